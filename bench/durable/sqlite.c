/*
 * sqlite.c - SQLite with a write-ahead log that is flushed at each commit.
 *
 * SQLite has one writer at a time.  So threads take turns on one connection,
 * which spares them the sleeps of a busy handler and keeps the cache valid.
 * A child is a savepoint.
 */
#include "bench/durable/tables.h"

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

enum table_statement { ROW_PUT, ROW_GET, ROW_APPEND, ROW_RANGE, TABLE_STATEMENT_COUNT };

const char store_symbol[] = "sqlite3_open_v2";

static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER; /* guards the rest */
static sqlite3 *db;
static sqlite3_stmt *statements[STATEMENT_COUNT];
static sqlite3_stmt *tables[MAX_TABLES][TABLE_STATEMENT_COUNT];
static unsigned children; /* that are running, one inside the other */

static void check(bool ok)
{
    if (!ok)
        die("%s", sqlite3_errmsg(db));
}

static void bind_bytes(sqlite3_stmt *statement, int index, struct bytes bytes)
{
    check(sqlite3_bind_blob(statement, index, bytes.data, (int)bytes.size, SQLITE_STATIC) ==
          SQLITE_OK);
}

static void run(sqlite3_stmt *statement)
{
    check(sqlite3_step(statement) == SQLITE_DONE);
    check(sqlite3_reset(statement) == SQLITE_OK);
}

static void execute(enum statement which)
{
    run(statements[which]);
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
    for (sqlite3_stmt *statement; (statement = sqlite3_next_stmt(db, NULL)) != NULL;)
        check(sqlite3_finalize(statement) == SQLITE_OK);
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
    bind_bytes(statements[PUT], 1, key);
    bind_bytes(statements[PUT], 2, value);
    execute(PUT);
    return OUTCOME_DONE;
}

static enum outcome fetch(sqlite3_stmt *statement, struct value *space, struct bytes *value)
{
    int rc = sqlite3_step(statement);
    check(rc == SQLITE_ROW || rc == SQLITE_DONE);
    if (rc == SQLITE_ROW) {
        const void *data = sqlite3_column_blob(statement, 0);
        size_t size = (size_t)sqlite3_column_bytes(statement, 0);
        if (data == NULL || size > sizeof *space)
            die("a value has the wrong size");
        *value = (struct bytes){memcpy(space, data, size), size};
    }
    check(sqlite3_reset(statement) == SQLITE_OK);
    return rc == SQLITE_ROW ? OUTCOME_DONE : OUTCOME_ABSENT;
}

enum outcome txn_get(struct txn *txn, struct bytes key, enum intent intent, struct value *space,
                     struct bytes *value)
{
    (void)txn, (void)intent;
    bind_bytes(statements[GET], 1, key);
    return fetch(statements[GET], space, value);
}

/* ---- Named tables, keyed by their row numbers ---- */

static sqlite3_stmt *prepare(const char *before, const char *table, const char *after)
{
    char text[160];
    sqlite3_stmt *statement;
    snprintf(text, sizeof text, "%s %s %s", before, table, after);
    check(sqlite3_prepare_v2(db, text, -1, &statement, NULL) == SQLITE_OK);
    return statement;
}

void table_open(unsigned table, struct table_plan plan)
{
    const char *name = plan.name;
    run(prepare("CREATE TABLE IF NOT EXISTS", name, "(id INTEGER PRIMARY KEY, v BLOB)"));
    sqlite3_stmt **own = tables[table];
    own[ROW_PUT] = prepare("INSERT INTO", name, "VALUES (?1, ?2) ON CONFLICT DO UPDATE SET v = ?2");
    own[ROW_GET] = prepare("SELECT v FROM", name, "WHERE id = ?1");
    own[ROW_APPEND] = prepare("INSERT INTO", name, "(v) VALUES (?1)");
    own[ROW_RANGE] = prepare("SELECT id FROM", name, "WHERE id >= ?1 AND id < ?2 ORDER BY id");
}

static void bind_id(sqlite3_stmt *statement, int index, uint64_t id)
{
    check(sqlite3_bind_int64(statement, index, (sqlite3_int64)id) == SQLITE_OK);
}

enum outcome table_put(struct txn *txn, unsigned table, uint64_t id, struct bytes value)
{
    (void)txn;
    bind_id(tables[table][ROW_PUT], 1, id);
    bind_bytes(tables[table][ROW_PUT], 2, value);
    run(tables[table][ROW_PUT]);
    return OUTCOME_DONE;
}

enum outcome table_get(struct txn *txn, unsigned table, uint64_t id, enum intent intent,
                       struct value *space, struct bytes *value)
{
    (void)txn, (void)intent;
    bind_id(tables[table][ROW_GET], 1, id);
    return fetch(tables[table][ROW_GET], space, value);
}

enum outcome table_append(struct txn *txn, unsigned table, struct bytes value, uint64_t *id)
{
    (void)txn;
    bind_bytes(tables[table][ROW_APPEND], 1, value);
    run(tables[table][ROW_APPEND]);
    *id = (uint64_t)sqlite3_last_insert_rowid(db);
    return OUTCOME_DONE;
}

size_t table_range(struct txn *txn, unsigned table, uint64_t first, uint64_t end, uint64_t *ids,
                   size_t room)
{
    (void)txn;
    sqlite3_stmt *statement = tables[table][ROW_RANGE];
    size_t count = 0;
    bind_id(statement, 1, first);
    bind_id(statement, 2, end);
    while (count < room && sqlite3_step(statement) == SQLITE_ROW)
        ids[count++] = (uint64_t)sqlite3_column_int64(statement, 0);
    check(sqlite3_reset(statement) == SQLITE_OK); /* which reports a step's error */
    return count;
}
