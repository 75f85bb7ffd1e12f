/* transaction.c - beginning and ending transactions. */
#include "api/api.h"

#include "txn/txn.h"

DbmRc DbmBeginWith(Tid *parent, const DbmBeginOptions *given, Tid **child)
{
    if (child == NULL)
        return api_null("place for the transaction");
    DbmBeginOptions options;
    DbmRc rc = api_options(given, sizeof options, &options, sizeof options);
    if (rc == DBM_OK)
        rc = api_commit_mode(options.commit_mode);
    if (rc == DBM_OK && options.timeout_ms < DBM_NO_WAIT)
        rc = error_set(DBM_INVALID, "the time-out %d is negative", options.timeout_ms);
    return api_return(rc == DBM_OK ? txn_begin(parent, &options, child) : rc);
}

DbmRc DbmBegin(Tid *parent, Tid **child)
{
    return DbmBeginWith(parent, NULL, child);
}

DbmRc DbmCommit(Tid *tid)
{
    return tid == NULL ? api_null("transaction") : api_return(txn_commit(tid));
}

DbmRc DbmAbort(Tid *tid)
{
    return tid == NULL ? api_null("transaction") : api_return(txn_abort(tid));
}
