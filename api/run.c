/* run.c - DbmRun: a transaction that is run again until it wins. */
#include "api/api.h"

#include "txn/txn.h"

#include <errno.h>

/* A child that loses this often while no sibling commits is in a cycle through its ancestors. */
enum { FUTILE_LOSSES = 3 };

static DbmRc run_once(Dbm *dbm, Tid *parent, const DbmBeginOptions *options, DbmWorkFunction work,
                      void *context, uint64_t *birth)
{
    Tid *tid;
    DbmRc rc = DbmBeginWith(parent, options, &tid);
    if (rc != DBM_OK)
        return rc;
    if (*birth != 0)
        txn_swap_birth(tid, birth);
    rc = work(context, dbm, tid);
    if (rc == DBM_OK && (rc = DbmCommit(tid)) != DBM_INVALID)
        return rc;

    /* The failure to report is the work's. */
    int cause = errno;
    txn_swap_birth(tid, birth);
    txn_abort_descendants(tid);
    if (txn_finish(tid, ABORT) != DBM_OK && rc != DBM_INVALID)
        return error_publish(DBM_INVALID);
    errno = cause;
    return rc;
}

DbmRc DbmRun(Dbm *dbm, Tid *parent, const DbmBeginOptions *options, DbmWorkFunction work,
             void *context)
{
    DbmRc rc = work != NULL ? api_start(dbm) : api_null("function");
    if (rc != DBM_OK)
        return rc;
    uint64_t birth = 0; /* kept, so that it is the oldest in the end */
    uint64_t sibling_commits = 0;
    for (unsigned futile = 0;;) {
        rc = run_once(dbm, parent, options, work, context, &birth);
        if (rc != DBM_DEADLOCK)
            return rc;
        uint64_t before = sibling_commits;
        if (parent != NULL)
            sibling_commits = txn_child_commits(parent);
        futile = sibling_commits != before ? 0 : futile + 1;
        if (parent != NULL ? futile >= FUTILE_LOSSES : store_thread_is_in_the_way(dbm))
            return rc;
    }
}
