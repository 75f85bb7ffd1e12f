/* tdbm.c - tdbm with its defaults, but for the commit mode.  Linked to both libraries. */
#include "bench/durable/adapter.h"

#include "tdbm.h"

const char store_symbol[] = "DbmOpenWith";

static Dbm *dbm;

static void check(DbmRc rc)
{
    if (rc != DBM_OK)
        die("%s: %s", DbmErrorString(rc), DbmErrorMessage());
}

static enum outcome outcome_of(DbmRc rc)
{
    if (rc == DBM_NOTFOUND)
        return OUTCOME_ABSENT;
    if (rc == DBM_DEADLOCK)
        return OUTCOME_DEADLOCK;
    check(rc);
    return OUTCOME_DONE;
}

static Datum to_datum(struct bytes bytes)
{
    return (Datum){(char *)bytes.data, (int)bytes.size, ALIGN0};
}

void database_open(const struct job *job, enum purpose purpose)
{
    DbmOptions options = {.size = sizeof options};
    if (purpose == PURPOSE_LOAD)
        options.commit_mode = DBM_COMMIT_LAZY;
    else
        options.commit_mode = settings.log ? DBM_COMMIT_LOG : DBM_COMMIT_SHADOW;
    check(DbmOpenWith(job->path.text, &options, &dbm, NULL));
}

void database_close(void)
{
    check(DbmClose(dbm));
}

struct txn *txn_begin(struct txn *parent, enum intent intent)
{
    Tid *tid;
    DbmBeginOptions options = {.size = sizeof options, .read_only = intent == INTENT_READ};
    check(DbmBeginWith((Tid *)parent, &options, &tid));
    return (struct txn *)tid;
}

void txn_commit(struct txn *txn)
{
    check(DbmCommit((Tid *)txn));
}

void txn_abort(struct txn *txn)
{
    check(DbmAbort((Tid *)txn));
}

enum outcome txn_put(struct txn *txn, struct bytes key, struct bytes value)
{
    return outcome_of(DbmStore(dbm, (Tid *)txn, to_datum(key), to_datum(value), DBM_REPLACE));
}

enum outcome txn_get(struct txn *txn, struct bytes key, enum intent intent, struct value *space,
                     struct bytes *value)
{
    (void)space;
    Datum item = {0};
    DbmRc rc = intent == INTENT_WRITE ? DbmFetchForUpdate(dbm, (Tid *)txn, to_datum(key), &item)
                                      : DbmFetch(dbm, (Tid *)txn, to_datum(key), &item);
    *value = (struct bytes){item.dptr, (size_t)item.dsize};
    return outcome_of(rc);
}
