/* tdbm.c - tdbm with its defaults, but for the commit mode.  Linked to both libraries. */
#include "bench/durable/tables.h"

#include "bench/tdbm_calls.h"

const char store_symbol[] = "DbmOpenWith";

static Dbm *dbm;
static Dbm *tables[MAX_TABLES];

static enum outcome outcome_of(DbmRc rc)
{
    if (rc == DBM_NOTFOUND)
        return OUTCOME_ABSENT;
    if (rc == DBM_DEADLOCK)
        return OUTCOME_DEADLOCK;
    check(rc);
    return OUTCOME_DONE;
}

void database_open(const struct job *job, enum purpose purpose)
{
    DbmOpenOptions options = {.size = sizeof options};
    options.backend = settings.btree ? DBM_BACKEND_BTREE : DBM_BACKEND_HASH;
    if (purpose == PURPOSE_LOAD || settings.guard != GUARD_TRANSACTION)
        options.commit_mode = DBM_COMMIT_LAZY;
    else if (!settings.btree)
        options.commit_mode = settings.log ? DBM_COMMIT_LOG : DBM_COMMIT_SHADOW;
    check(DbmOpenWith(job->path.text, &options, &dbm, NULL));
}

void database_close(void)
{
    for (unsigned table = 0; table < MAX_TABLES; table++) {
        if (tables[table] != NULL)
            check(DbmClose(tables[table]));
        tables[table] = NULL;
    }
    check(DbmClose(dbm));
}

struct txn *txn_begin(struct txn *parent, enum intent intent)
{
    if (settings.guard != GUARD_TRANSACTION)
        return NULL;
    Tid *tid;
    DbmBeginOptions options = {.size = sizeof options, .read_only = intent == INTENT_READ};
    check(DbmBeginWith((Tid *)parent, &options, &tid));
    return (struct txn *)tid;
}

void txn_commit(struct txn *txn)
{
    if (settings.guard == GUARD_TRANSACTION)
        check(DbmCommit((Tid *)txn));
    else if (settings.guard == GUARD_FSYNC)
        check(DbmSync(dbm));
}

void txn_abort(struct txn *txn)
{
    check(DbmAbort((Tid *)txn));
}

enum outcome txn_put(struct txn *txn, struct bytes key, struct bytes value)
{
    return outcome_of(DbmStore(dbm, (Tid *)txn, to_datum(key), to_datum(value), DBM_REPLACE));
}

static enum outcome fetch(Dbm *table, Tid *tid, Datum key, enum intent intent, struct bytes *value)
{
    Datum item = {0};
    DbmRc rc = intent == INTENT_WRITE ? DbmFetchForUpdate(table, tid, key, &item)
                                      : DbmFetch(table, tid, key, &item);
    *value = from_datum(item);
    return outcome_of(rc);
}

enum outcome txn_get(struct txn *txn, struct bytes key, enum intent intent, struct value *space,
                     struct bytes *value)
{
    (void)space;
    return fetch(dbm, (Tid *)txn, to_datum(key), intent, value);
}

/* ---- Named tables.  The B-trees take the keys of recno too. ---- */

void table_open(unsigned table, struct table_plan plan)
{
    DbmTableOptions options = {.size = sizeof options, .record_size = (int)plan.record_size};
    options.backend = plan.record_size != 0 ? DBM_BACKEND_RECNO : DBM_BACKEND_BTREE;
    DbmRc rc = DbmTableCreate(dbm, NULL, plan.name, &options);
    if (rc != DBM_EXISTS)
        check(rc);
    check(DbmTableOpen(dbm, plan.name, &tables[table]));
}

enum outcome table_put(struct txn *txn, unsigned table, uint64_t id, struct bytes value)
{
    DbmRecno key;
    return outcome_of(
        DbmStore(tables[table], (Tid *)txn, DbmRecnoKey(id, &key), to_datum(value), DBM_REPLACE));
}

enum outcome table_get(struct txn *txn, unsigned table, uint64_t id, enum intent intent,
                       struct value *space, struct bytes *value)
{
    (void)space;
    DbmRecno key;
    return fetch(tables[table], (Tid *)txn, DbmRecnoKey(id, &key), intent, value);
}

enum outcome table_append(struct txn *txn, unsigned table, struct bytes value, uint64_t *id)
{
    return outcome_of(DbmAppend(tables[table], (Tid *)txn, to_datum(value), id));
}

size_t table_range(struct txn *txn, unsigned table, uint64_t first, uint64_t end, uint64_t *ids,
                   size_t room)
{
    DbmCursor *cursor;
    DbmRecno from;
    Datum key;
    size_t count = 0;
    check(DbmCursorOpen(tables[table], (Tid *)txn, &cursor));
    DbmRc rc = DbmCursorSeek(cursor, DbmRecnoKey(first, &from), &key, NULL);
    while (found(rc) && count < room && (ids[count] = DbmRecnoNumber(key)) < end) {
        count++;
        rc = DbmCursorNext(cursor, &key, NULL);
    }
    DbmCursorClose(cursor);
    return count;
}
