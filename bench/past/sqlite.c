/*
 * sqlite.c - SQLite with a history table, clustered on key and commit.
 *
 * That is the least that answers a read as of a commit: there is no table of
 * the present, no time and no index on commits, and the number of the last
 * commit is saved only at close.
 */
#include "bench/past/adapter.h"

#include <inttypes.h>
#include <sqlite3.h>
#include <stdio.h>

enum statement { BEGIN, COMMIT, LAST, PUT, GET, STATEMENT_COUNT };

static const char *const sql[STATEMENT_COUNT] = {
    [BEGIN] = "BEGIN",
    [COMMIT] = "COMMIT",
    [LAST] = "PRAGMA user_version",
    [PUT] = "INSERT INTO history VALUES (?1, ?2, ?3)",
    [GET] = "SELECT v FROM history WHERE k = ?1 AND c <= ?2 ORDER BY c DESC LIMIT 1",
};

const char store_symbol[] = "sqlite3_open_v2";

static sqlite3 *db;
static sqlite3_stmt *statements[STATEMENT_COUNT];
static uint64_t saved_commit;
static uint64_t last_commit;

static void check(bool ok)
{
    if (!ok)
        die("%s", sqlite3_errmsg(db));
}

static void reset(enum statement which)
{
    check(sqlite3_reset(statements[which]) == SQLITE_OK);
}

static void execute(enum statement which)
{
    check(sqlite3_step(statements[which]) == SQLITE_DONE);
    reset(which);
}

static void bind_bytes(enum statement which, int index, struct bytes bytes)
{
    check(sqlite3_bind_blob(statements[which], index, bytes.data, (int)bytes.size, SQLITE_STATIC) ==
          SQLITE_OK);
}

void past_open(const struct job *job, uint64_t versions, bool durable_commits)
{
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    check(sqlite3_open_v2(job->path.text, &db, flags, NULL) == SQLITE_OK);
    char setup[400];
    snprintf(setup, sizeof setup,
             "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = %s; PRAGMA synchronous = %s;"
             "PRAGMA cache_size = -%" PRIu64 "; PRAGMA mmap_size = %" PRIu64 ";"
             "CREATE TABLE IF NOT EXISTS history (k BLOB, c INTEGER, v BLOB, PRIMARY KEY (k, c))"
             " WITHOUT ROWID",
             durable_commits ? "WAL" : "OFF", durable_commits ? "FULL" : "OFF",
             ample_bytes(versions) / 1024, ample_bytes(versions));
    check(sqlite3_exec(db, setup, NULL, NULL, NULL) == SQLITE_OK);
    for (enum statement which = 0; which < STATEMENT_COUNT; which++)
        check(sqlite3_prepare_v2(db, sql[which], -1, &statements[which], NULL) == SQLITE_OK);
    check(sqlite3_step(statements[LAST]) == SQLITE_ROW);
    last_commit = saved_commit = (uint64_t)sqlite3_column_int64(statements[LAST], 0);
    reset(LAST);
}

void past_close(void)
{
    for (enum statement which = 0; which < STATEMENT_COUNT; which++)
        check(sqlite3_finalize(statements[which]) == SQLITE_OK);
    char save[48];
    snprintf(save, sizeof save, "PRAGMA user_version = %" PRIu64, last_commit);
    if (last_commit != saved_commit)
        check(sqlite3_exec(db, save, NULL, NULL, NULL) == SQLITE_OK);
    check(sqlite3_close(db) == SQLITE_OK);
}

uint64_t past_last_commit(void)
{
    return last_commit;
}

static void begin(enum statement which, uint64_t commit)
{
    execute(BEGIN);
    check(sqlite3_bind_int64(statements[which], 2, (sqlite3_int64)commit) == SQLITE_OK);
}

void past_begin_write(void)
{
    begin(PUT, ++last_commit);
}

void past_begin_read(void)
{
    begin(GET, last_commit);
}

void past_begin_as_of(uint64_t commit)
{
    begin(GET, commit);
}

void past_commit(void)
{
    reset(GET);
    execute(COMMIT);
}

void past_put(struct bytes key, struct bytes value)
{
    bind_bytes(PUT, 1, key);
    bind_bytes(PUT, 3, value);
    execute(PUT);
}

bool past_get(struct bytes key, struct bytes *value)
{
    reset(GET);
    bind_bytes(GET, 1, key);
    int rc = sqlite3_step(statements[GET]);
    check(rc == SQLITE_ROW || rc == SQLITE_DONE);
    if (rc == SQLITE_ROW) {
        value->data = sqlite3_column_blob(statements[GET], 0);
        value->size = (size_t)sqlite3_column_bytes(statements[GET], 0);
    }
    return rc == SQLITE_ROW;
}
