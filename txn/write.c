/* write.c - stores and deletes.  See access.h. */
#include "txn/access.h"

#include "txn/admit.h"
#include "txn/apply.h"
#include "txn/commit.h"
#include "txn/lock.h"

DbmRc access_refuse_write(const Dbm *handle)
{
    error_about(handle->path);
    return error_set(DBM_READONLY, "cannot write through a read-only handle");
}

/* DBM_INDOUBT if a precommitted transaction has the tag. */
static DbmRc set_tag(const struct store *store, struct operation *operation)
{
    uint32_t tag = store->method->tag(&store->tagger, &operation->record.key);
    operation->record.tag = tag;
    return prepared_check(&store->prepared, tag, tag);
}

static DbmRc write_within(struct call *call, struct txn *txn, struct operation *operation,
                          DbmStoreMode mode)
{
    struct store *store = call->store;
    DbmRc rc = set_tag(store, operation);
    /* The operation may point into the very item that it overwrites, so it is copied first. */
    if (rc == DBM_OK)
        rc = journal_stage(&txn->journal, &store->pool, operation);
    if (rc != DBM_OK)
        return rc;
    txn->view.call = call;
    txn->view.tag = &operation->record.tag;
    rc = operation_run(store->method, &txn->view.pager, operation, mode);
    txn->view.call = NULL;
    txn->view.tag = NULL;
    if (rc != DBM_OK)
        return rc; /* and what it has fetched stays readable */
    journal_add(&txn->journal, &store->pool, operation);
    view_sweep(&txn->view);
    txn->pins = false;
    if (store->retired != NULL)
        apply_free_eras(store);
    return DBM_OK;
}

static DbmRc write_once(struct call *call, struct operation *operation, DbmStoreMode mode)
{
    DbmRc rc = admit(call, ADMIT_WRITER);
    if (rc != DBM_OK)
        return rc;
    bool is_alone = commit_can_go_alone(call, operation);
    struct txn *txn = NULL;
    rc = is_alone ? set_tag(call->store, operation) : txn_begin_within(call, &txn);
    if (rc == DBM_OK && is_alone)
        return commit_alone(call, operation, mode);
    if (rc != DBM_OK) {
        admit_release(call->store, true);
        return rc;
    }
    txn->has_token = true;
    rc = write_within(call, txn, operation, mode);
    if (error_is_failure(rc)) {
        txn_end(txn);
        return rc;
    }
    DbmRc committed = commit_family(call, txn);
    return committed != DBM_OK ? committed : rc;
}

DbmRc access_write(Dbm *handle, const Tid *tid, struct operation *operation, DbmStoreMode mode)
{
    if (handle->read_only)
        return access_refuse_write(handle);
    struct call call;
    struct txn *txn;
    DbmRc rc = call_begin(&call, handle);
    if (rc == DBM_OK && tid == NULL) {
        do /* the caller has no transaction to run again */
            rc = write_once(&call, operation, mode);
        while (rc == DBM_DEADLOCK && !txn_thread_has_one(call.store));
    } else if (rc == DBM_OK && (rc = txn_enter(&call, tid, true, &txn)) == DBM_OK) {
        rc = write_within(&call, txn, operation, mode);
        if (rc == DBM_INDOUBT)
            rc = lock_in_doubt(txn);
    }
    return call_end(&call, rc);
}
