/* tdbm.c - tdbm through tdbm.h, with its defaults but for lazy commits. */
#include "bench/company/adapter.h"

#include "bench/tdbm_calls.h"

const char store_symbol[] = "DbmOpenWith";

static Dbm *dbm;
static struct log_watch watch;

void database_open(const struct job *job, enum role role)
{
    DbmOpenOptions options = {.size = sizeof options};
    options.backend = settings.btree ? DBM_BACKEND_BTREE : DBM_BACKEND_HASH;
    options.flags = role == ROLE_READER ? DBM_OPEN_READONLY : 0;
    if (role == ROLE_LAZY_WRITER) {
        options.commit_mode = DBM_COMMIT_LAZY;
        options.intention_limit = trial_intention_limit(job->records);
    }
    check(DbmOpenWith(job->path.text, &options, &dbm, NULL));
    watch = (struct log_watch){0};
}

void database_close(void)
{
    check(DbmClose(dbm));
}

bool database_log_is_full(void)
{
    return log_is_full(&watch, dbm);
}

struct txn *txn_begin(bool read_only)
{
    Tid *tid;
    DbmBeginOptions options = {.size = sizeof options, .read_only = read_only};
    check(DbmBeginWith(NULL, &options, &tid));
    return (struct txn *)tid;
}

void txn_commit(struct txn *txn)
{
    check(DbmCommit((Tid *)txn));
}

void txn_put(struct txn *txn, struct bytes key, struct bytes value)
{
    check(DbmStore(dbm, (Tid *)txn, to_datum(key), to_datum(value), DBM_REPLACE));
}

struct bytes txn_get(struct txn *txn, struct bytes key, struct value *space)
{
    (void)space;
    Datum value;
    check(DbmFetch(dbm, (Tid *)txn, to_datum(key), &value));
    return from_datum(value);
}
