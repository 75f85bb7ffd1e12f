/* finish.c - the calls that name only a Tid: commit, abort, precommit and join.  See txn.h. */
#include "txn/txn.h"

#include "txn/commit.h"
#include "txn/lock.h"
#include "txn/precommit.h"
#include "txn/span.h"

struct txn *txn_call_begin(struct call *call, const Tid *tid)
{
    struct txn *txn = txn_lock(tid);
    if (txn == NULL)
        return NULL;
    Dbm *handle = txn->top->handle;
    *call =
        (struct call){.store = txn->view.store, .handle = handle, .timeout_ms = txn->timeout_ms};
    if (call->store != NULL) {
        call->store->caller = handle;
        if (call->timeout_ms == 0)
            call->timeout_ms = handle->timeout_ms;
    }
    return txn;
}

DbmRc txn_call_end(struct call *call, DbmRc rc)
{
    if (call->store != NULL)
        return call_end(call, rc);
    latch_unlock(latch_inner());
    return rc;
}

DbmRc txn_finish(Tid *tid, enum outcome outcome)
{
    struct call call;
    struct txn *txn = txn_call_begin(&call, tid);
    if (txn == NULL)
        return txn_has_ended();
    bool is_precommitted = txn->phase != PHASE_RUNNING && txn->view.call == NULL;
    DbmRc rc = is_precommitted ? DBM_OK : txn_check_use(&call, txn, false);
    if (rc != DBM_OK)
        return txn_call_end(&call, rc);

    if (txn->branches.first != NULL || (txn->is_doomed && outcome == COMMIT))
        return span_finish(&call, txn, outcome);

    if (is_precommitted && call.store != NULL)
        rc = precommit_decide(&call, txn, outcome);
    else if (txn->pledge != NULL)
        rc = precommit_keep_pledge(&call, txn, outcome);
    else if (outcome == ABORT || call.store == NULL)
        txn_abort_running(txn); /* one that is unbound has nothing to commit */
    else
        rc = txn->parent != NULL ? txn_commit_child(txn) : commit_family(&call, txn);
    return txn_call_end(&call, rc);
}

DbmRc txn_precommit(Tid *tid, const DbmPrecommitOptions *options, DbmTidName *name)
{
    struct call call;
    struct txn *txn = txn_call_begin(&call, tid);
    if (txn == NULL)
        return txn_has_ended();
    DbmRc rc = txn_check_use(&call, txn, false);
    if (rc == DBM_OK && txn->parent != NULL)
        rc = error_set(DBM_INVALID, "only a top-level transaction can precommit");
    if (rc == DBM_OK && txn->branches.first != NULL)
        rc = error_set(DBM_INVALID, "a transaction on several databases cannot precommit");
    if (rc == DBM_OK)
        rc = precommit(&call, txn, options);
    if (rc == DBM_OK && name != NULL)
        *name = prepared_load_name(txn->prepared_name);
    return txn_call_end(&call, rc);
}

/* Until its children have gone, or one of them binds the family. */
static DbmRc join_unbound(struct call *call, struct txn *txn, const Tid *tid)
{
    uint64_t deadline = call_deadline(call, WAIT_THREAD);
    if (os_monotonic_ns() >= deadline)
        return error_set(DBM_BUSY, "timed out waiting for the transaction's children");
    txn->joiner = sched_self();
    sched_park(latch_inner(), deadline);
    if (tid_under(tid, latch_inner()) != NULL)
        txn->joiner = NULL;
    return DBM_OK;
}

DbmRc txn_join(Tid *tid)
{
    for (uint64_t first_wait = 0;;) {
        struct call call;
        struct txn *txn = txn_call_begin(&call, tid);
        if (txn == NULL)
            return txn_has_ended();
        call.first_wait = first_wait;
        DbmRc rc = txn_check_running(txn);
        if (rc != DBM_OK || txn->children.first == NULL)
            return txn_call_end(&call, rc);
        txn_note_user(txn);
        if (call.store != NULL)
            return txn_call_end(&call, lock_await_children(txn, &call));
        rc = txn_call_end(&call, join_unbound(&call, txn, tid));
        if (rc != DBM_OK)
            return rc;
        first_wait = call.first_wait;
    }
}

/* ---- For DbmRun ---- */

void txn_abort_descendants(const Tid *tid)
{
    struct call call;
    struct txn *root = txn_call_begin(&call, tid);
    if (root == NULL)
        return;
    for (struct txn *txn = root; root->children.first != NULL;) {
        while (txn->children.first != NULL)
            txn = txn_at(txn->children.first);
        if (txn_check_running(txn) != DBM_OK)
            break;
        struct txn *parent = txn->parent;
        txn_abort_running(txn);
        txn = parent;
    }
    txn_call_end(&call, DBM_OK);
}

void txn_swap_birth(const Tid *tid, uint64_t *birth)
{
    struct call call;
    struct txn *txn = txn_call_begin(&call, tid);
    if (txn == NULL)
        return;
    txn->is_retry = *birth != 0;
    if (txn->is_retry)
        txn->birth = *birth;
    *birth = txn->birth;
    txn_call_end(&call, DBM_OK);
}

uint64_t txn_child_commits(const Tid *tid)
{
    struct call call;
    const struct txn *txn = txn_call_begin(&call, tid);
    if (txn == NULL)
        return 0;
    uint64_t commits = txn->child_commits;
    txn_call_end(&call, DBM_OK);
    return commits;
}
