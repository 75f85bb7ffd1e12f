/*
 * sqlite.c - SQLite with a write-ahead log that is flushed at each commit.
 *
 * SQLite has one writer at a time.  So threads take turns on one connection,
 * which spares them the sleeps of a busy handler and keeps the cache valid.
 * A child is a savepoint.
 */
#include "bench/durable/adapter.h"

#include <inttypes.h>
#include <pthread.h>
#include <sqlite3.h>
#include <stdio.h>
#include <string.h>

enum statement { BEGIN, COMMIT, ROLLBACK, SAVEPOINT, RELEASE, UNDO, PUT, GET, STATEMENT_COUNT };

static const char *const sql[STATEMENT_COUNT] = {
    [BEGIN] = "BEGIN",
    [COMMIT] = "COMMIT",
    [ROLLBACK] = "ROLLBACK",
    [SAVEPOINT] = "SAVEPOINT child",
    [RELEASE] = "RELEASE child",
    [UNDO] = "ROLLBACK TO child",
    [PUT] = "INSERT INTO t VALUES (?1, ?2) ON CONFLICT DO UPDATE SET v = ?2",
    [GET] = "SELECT v FROM t WHERE k = ?1",
};

const char store_symbol[] = "sqlite3_open_v2";

static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER; /* guards the rest */
static sqlite3 *db;
static sqlite3_stmt *statements[STATEMENT_COUNT];
static unsigned children; /* that are running, one inside the other */

static void check(bool ok)
{
    if (!ok)
        die("%s", sqlite3_errmsg(db));
}

static void bind_bytes(enum statement which, int index, struct bytes bytes)
{
    check(sqlite3_bind_blob(statements[which], index, bytes.data, (int)bytes.size, SQLITE_STATIC) ==
          SQLITE_OK);
}

static void execute(enum statement which)
{
    check(sqlite3_step(statements[which]) == SQLITE_DONE);
    check(sqlite3_reset(statements[which]) == SQLITE_OK);
}

void database_open(const struct job *job, enum purpose purpose)
{
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    check(sqlite3_open_v2(job->path.text, &db, flags, NULL) == SQLITE_OK);
    char setup[320];
    snprintf(setup, sizeof setup,
             "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = %s; PRAGMA synchronous = FULL;"
             "PRAGMA temp_store = MEMORY; PRAGMA cache_size = -%" PRIu64 ";"
             "CREATE TABLE IF NOT EXISTS t (k BLOB PRIMARY KEY, v BLOB) WITHOUT ROWID",
             purpose == PURPOSE_LOAD ? "OFF" : "WAL", ample_bytes(job->records) / 1024);
    check(sqlite3_exec(db, setup, NULL, NULL, NULL) == SQLITE_OK);
    for (enum statement which = 0; which < STATEMENT_COUNT; which++)
        check(sqlite3_prepare_v2(db, sql[which], -1, &statements[which], NULL) == SQLITE_OK);
}

void database_close(void)
{
    for (enum statement which = 0; which < STATEMENT_COUNT; which++)
        check(sqlite3_finalize(statements[which]) == SQLITE_OK);
    check(sqlite3_close(db) == SQLITE_OK);
}

struct txn *txn_begin(struct txn *parent, enum intent intent)
{
    (void)intent;
    if (parent == NULL)
        pthread_mutex_lock(&turn);
    else
        children++;
    execute(parent == NULL ? BEGIN : SAVEPOINT);
    return (struct txn *)db;
}

static void finish(enum statement top_level)
{
    execute(children == 0 ? top_level : RELEASE);
    if (children == 0)
        pthread_mutex_unlock(&turn);
    else
        children--;
}

void txn_commit(struct txn *txn)
{
    (void)txn;
    finish(COMMIT);
}

void txn_abort(struct txn *txn)
{
    (void)txn;
    if (children > 0)
        execute(UNDO);
    finish(ROLLBACK);
}

enum outcome txn_put(struct txn *txn, struct bytes key, struct bytes value)
{
    (void)txn;
    bind_bytes(PUT, 1, key);
    bind_bytes(PUT, 2, value);
    execute(PUT);
    return OUTCOME_DONE;
}

enum outcome txn_get(struct txn *txn, struct bytes key, enum intent intent, struct value *space,
                     struct bytes *value)
{
    (void)txn, (void)intent;
    bind_bytes(GET, 1, key);
    int rc = sqlite3_step(statements[GET]);
    check(rc == SQLITE_ROW || rc == SQLITE_DONE);
    if (rc == SQLITE_ROW) {
        const void *data = sqlite3_column_blob(statements[GET], 0);
        size_t size = (size_t)sqlite3_column_bytes(statements[GET], 0);
        if (data == NULL || size > sizeof *space)
            die("a value has the wrong size");
        *value = (struct bytes){memcpy(space, data, size), size};
    }
    check(sqlite3_reset(statements[GET]) == SQLITE_OK);
    return rc == SQLITE_ROW ? OUTCOME_DONE : OUTCOME_ABSENT;
}
