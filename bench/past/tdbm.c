/* tdbm.c - tdbm's versioned backend, or for comparison its plain B-tree. */
#include "bench/past/adapter.h"

#include "bench/tdbm_calls.h"

const char store_symbol[] = "DbmOpenWith";

static Dbm *dbm;
static Tid *tid;

void past_open(const struct job *job, uint64_t versions, bool durable_commits)
{
    (void)versions;
    DbmOpenOptions options = {.size = sizeof options};
    options.backend = settings.btree ? DBM_BACKEND_BTREE : DBM_BACKEND_VERSIONED;
    options.commit_mode = durable_commits ? DBM_COMMIT_DEFAULT : DBM_COMMIT_LAZY;
    check(DbmOpenWith(job->path.text, &options, &dbm, NULL));
}

void past_close(void)
{
    check(DbmClose(dbm));
}

uint64_t past_last_commit(void)
{
    return statistics_of(dbm).commits;
}

void past_begin_write(void)
{
    check(DbmBegin(NULL, &tid));
}

void past_begin_read(void)
{
    DbmBeginOptions options = {.size = sizeof options, .read_only = 1};
    check(DbmBeginWith(NULL, &options, &tid));
}

void past_begin_as_of(uint64_t commit)
{
    check(DbmBeginAsOf(dbm, commit, &tid));
}

void past_commit(void)
{
    check(DbmCommit(tid));
}

void past_put(struct bytes key, struct bytes value)
{
    check(DbmStore(dbm, tid, to_datum(key), to_datum(value), DBM_REPLACE));
}

bool past_get(struct bytes key, struct bytes *value)
{
    Datum item;
    if (!found(DbmFetch(dbm, tid, to_datum(key), &item)))
        return false;
    *value = from_datum(item);
    return true;
}
