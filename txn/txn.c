/* txn.c - the life of a transaction.  See txn.h. */
#include "txn/txn.h"

#include "txn/access.h"
#include "txn/admit.h"
#include "txn/apply.h"
#include "txn/durable.h"
#include "txn/lock.h"
#include "txn/precommit.h"
#include "txn/span.h"

#include <inttypes.h>

struct txn *txn_next_within(struct txn *txn, const struct txn *root)
{
    if (txn->children.first != NULL)
        return txn_at(txn->children.first);
    while (txn != root && txn->sibling.next == NULL)
        txn = txn->parent;
    return txn == root ? NULL : txn_at(txn->sibling.next);
}

DbmRc txn_has_ended(void)
{
    return error_set(DBM_INVALID, "the transaction has ended, or never began");
}

static DbmRc has_children(void)
{
    return error_set(DBM_INVALID, "the transaction has live children: commit or abort them first");
}

static DbmRc is_in_a_call(void)
{
    return error_set(DBM_INVALID, "another thread is using the transaction");
}

DbmRc txn_check_running(const struct txn *txn)
{
    if (txn->view.call != NULL || txn->joiner != NULL)
        return is_in_a_call();
    if (txn->phase == PHASE_PAST)
        return error_set(
            DBM_INVALID,
            "a transaction that reads the past can only read its own database, and end");
    if (txn->phase != PHASE_RUNNING)
        return error_set(DBM_INVALID, "a precommitted transaction can only commit or abort");
    return DBM_OK;
}

static void join_store(struct txn *txn, struct store *store)
{
    view_init(&txn->view, store, txn);
    if (txn->birth == 0)
        txn->birth = ++store->births;
    if (txn->joiner != NULL)
        sched_unpark(txn->joiner);
    txn->joiner = NULL;
    list_append(&store->txns, &txn->in_store);
    atomic_store_explicit(&txn->latch, store->latch, memory_order_release);
}

static void note_mode(struct txn *top, DbmCommitMode mode, bool to_write)
{
    static const int strengths[] = {[DBM_COMMIT_LAZY] = 1,
                                    [DBM_COMMIT_LOG] = 2,
                                    [DBM_COMMIT_SHADOW] = 3,
                                    [DBM_COMMIT_STRICT] = 4};
    top->has_durable_handle |= mode != DBM_COMMIT_LAZY;
    if (to_write && strengths[mode] > strengths[top->written_mode])
        top->written_mode = mode;
}

/* If the family has been unbound, with the inner latch locked as well. */
static void bind(struct txn *top, struct call *call)
{
    top->handle = handle_owner(call->handle);
    call->store->families++;
    for (struct txn *txn = top; txn != NULL; txn = txn_next_within(txn, top))
        join_store(txn, call->store);
}

/* With the latch of `store` locked, or if that is NULL the inner one. */
static DbmRc make(struct txn *parent, struct store *store, struct txn **made)
{
    struct txn *txn;
    DbmRc rc = store != NULL ? tid_alloc_in(store, &txn) : tid_alloc(latch_inner(), &txn);
    if (rc != DBM_OK)
        return rc;
    txn->top = txn;
    if (parent == NULL) {
        txn_note_user(txn);
    } else {
        if (txn_user(parent) == 0)
            txn_note_user(parent); /* it may come to hold locks through this child */
        txn_new_epoch(parent);
        txn->parent = parent;
        txn->top = parent->top;
        txn->depth = parent->depth + 1;
        txn->timeout_ms = parent->timeout_ms;
        txn->read_only = parent->read_only;
        txn->is_retry = parent->is_retry;
        txn->top->forks += parent->children.first != NULL;
        list_append(&parent->children, &txn->sibling);
    }
    *made = txn;
    return DBM_OK;
}

struct txn *txn_lock(const Tid *tid)
{
    struct txn *txn = tid_lock(tid);
    if (txn == NULL || txn->view.store == NULL || !txn->view.store->forked)
        return txn;
    struct store *store = txn->view.store;
    (void)store_wake(store); /* which ends it */
    latch_unlock(store->latch);
    return NULL;
}

DbmRc txn_begin(Tid *parent_tid, const DbmBeginOptions *options, Tid **child)
{
    struct txn *parent = parent_tid != NULL ? txn_lock(parent_tid) : NULL;
    if (parent_tid != NULL && parent == NULL)
        return txn_has_ended();
    struct store *store = parent != NULL ? parent->view.store : NULL;
    DbmRc rc =
        parent == NULL || parent->children.first != NULL ? DBM_OK : txn_check_running(parent);
    if (parent == NULL)
        latch_lock(latch_inner());

    struct txn *txn = NULL;
    if (rc == DBM_OK)
        rc = make(parent, store, &txn);
    if (rc == DBM_OK) {
        txn->commit_mode = options->commit_mode;
        txn->read_only |= options->read_only != 0;
        if (options->timeout_ms != 0)
            txn->timeout_ms = options->timeout_ms;
        if (store != NULL) {
            join_store(txn, store);
            txn->view.pager.hint = parent->view.pager.hint;
        }
        *child = txn_tid(txn);
    }
    latch_unlock(store != NULL ? store->latch : latch_inner());
    return rc;
}

DbmRc txn_begin_within(struct call *call, struct txn **txn)
{
    DbmRc rc = make(NULL, call->store, txn);
    if (rc == DBM_OK) {
        bind(*txn, call);
        note_mode(*txn, call->handle->commit_mode, true);
    }
    return rc;
}

DbmRc txn_begin_step(struct txn *parent, struct txn **child)
{
    DbmRc rc = make(parent, parent->view.store, child);
    if (rc == DBM_OK) {
        (*child)->birth = parent->birth;
        txn_note_user(*child);
        join_store(*child, parent->view.store);
    }
    return rc;
}

DbmRc txn_new_owner(struct call *call, struct txn **txn)
{
    DbmRc rc = make(NULL, call->store, txn);
    if (rc == DBM_OK) {
        (*txn)->view.store = call->store;
        (*txn)->handle = handle_owner(call->handle);
    }
    return rc;
}

DbmRc txn_begin_past(struct call *call, uint64_t commit, Tid **tid)
{
    struct store *store = call->store;
    struct txn *txn;
    DbmRc rc = admit(call, ADMIT_PAST);
    if (rc == DBM_OK && commit != DBM_LATEST && commit > store->commits)
        rc = admit(call, ADMIT_GLANCE); /* it may be another process's */
    commit = commit == DBM_LATEST ? store->commits : commit;
    if (rc == DBM_OK && commit > store->commits)
        rc = error_set(DBM_INVALID, "commit %" PRIu64 " has yet to come: the last is %" PRIu64,
                       commit, store->commits);
    if (rc == DBM_OK && call->handle->commit_mode != DBM_COMMIT_LAZY)
        rc = durable_await(call);
    if (rc != DBM_OK || (rc = txn_new_owner(call, &txn)) != DBM_OK)
        return rc;
    txn->phase = PHASE_PAST;
    txn->read_only = true;
    txn->as_of = commit;
    txn->database_id = store->image->header.id;
    list_append(&store->owners, &txn->in_store);
    *tid = txn_tid(txn);
    return DBM_OK;
}

DbmRc txn_check_use(struct call *call, const struct txn *txn, bool to_write)
{
    if (txn->children.first != NULL)
        return has_children();
    DbmRc rc = to_write && txn->phase == PHASE_PAST ? DBM_OK : txn_check_running(txn);
    if (rc != DBM_OK)
        return rc;
    if (to_write && txn->read_only)
        return error_set(DBM_READONLY, "cannot write in a read-only transaction");
    if (txn->timeout_ms != 0)
        call->timeout_ms = txn->timeout_ms;
    return DBM_OK;
}

/* Admission may wait, and meanwhile a sibling may bind the family, so all is checked again. */
static DbmRc bind_family(struct call *call, const Tid *tid, bool to_write)
{
    struct thread *self = sched_self();
    latch_lock(latch_inner());
    struct txn *txn = tid_under(tid, latch_inner());
    DbmRc rc = txn != NULL ? txn_check_use(call, txn, to_write) : DBM_OK;
    bool with_token = txn != NULL && !call->handle->read_only && !txn->top->read_only &&
                      (to_write || self->token_first);
    latch_unlock(latch_inner());
    if (rc != DBM_OK || txn == NULL)
        return rc;

    bool token_first = self->token_first;
    self->token_first = false;
    call->binds = tid;
    rc = admit(call, with_token ? ADMIT_WRITER : ADMIT_READER);
    call->binds = NULL;
    if (rc != DBM_OK)
        return rc == DBM_EXISTS ? DBM_OK : rc;
    latch_lock(latch_inner());
    txn = tid_under(tid, latch_inner());
    if (txn != NULL && txn->phase != PHASE_RUNNING)
        txn = NULL;
    if (txn != NULL) {
        bind(txn->top, call);
        txn->top->has_token = with_token;
        txn->top->took_token_first = token_first;
    }
    latch_unlock(latch_inner());
    if (txn == NULL)
        admit_release(call->store, with_token);
    return DBM_OK;
}

bool txn_is_unbound(const Tid *tid, bool *yields)
{
    latch_lock(latch_inner());
    const struct txn *txn = tid_under(tid, latch_inner());
    *yields = txn != NULL && txn->top->yields;
    latch_unlock(latch_inner());
    return txn != NULL;
}

DbmRc txn_enter(struct call *call, const Tid *tid, bool to_write, struct txn **entered)
{
    struct latch *latch = call->store->latch;
    struct txn *txn = tid_under(tid, latch);
    DbmRc rc = txn == NULL ? bind_family(call, tid, to_write) : DBM_OK;
    if (rc != DBM_OK)
        return rc;
    if (txn == NULL)
        txn = tid_under(tid, latch);
    if (txn == NULL)
        return DBM_ELSEWHERE;
    rc = txn_check_use(call, txn, to_write);
    if (rc != DBM_OK)
        return rc;

    call->family_handle = txn->top->handle;
    call->yields = &txn->top->yields;
    txn_note_user(txn);
    note_mode(txn->top, call->handle->commit_mode, to_write);
    if (to_write && !txn->top->has_token) {
        txn->view.call = call;
        rc = admit_late_writer(call);
        txn->view.call = NULL;
        if (rc == DBM_OK && txn->top->has_token)
            admit_release(call->store, true); /* a sibling got there first */
        txn->top->has_token |= rc == DBM_OK;
    }
    *entered = txn;
    return rc;
}

static void leave_parent(struct txn *txn)
{
    struct txn *parent = txn->parent;
    if (parent == NULL)
        return;
    list_remove(&parent->children, &txn->sibling);
    txn->top->forks -= parent->children.first != NULL;
    if (parent->joiner != NULL && parent->children.first == NULL)
        sched_unpark(parent->joiner);
}

void txn_free(struct txn *txn)
{
    view_forget_tables(&txn->view);
    if (txn->position_handle != NULL)
        position_free(&txn->position);
    if (txn->branches.first != NULL)
        span_orphan(txn);
    tid_free_in(txn->view.store, txn);
}

void txn_stop(struct txn *txn)
{
    struct store *store = txn->view.store;
    assert(txn->children.first == NULL);
    txn_new_epoch(txn);
    view_sweep(&txn->view);
    lock_drop_versions(txn);
    lock_drop_reads(txn);
    journal_clear(&txn->journal, &store->pool);
    journal_clear(&txn->view.touched, &store->pool);
    if (txn->pledge != NULL)
        precommit_drop_pledge(txn);
    list_remove(&store->txns, &txn->in_store);
    leave_parent(txn);
    store->committed.pager.hint = txn->view.pager.hint;

    store->families -= txn->parent == NULL;
    lock_grant_waiters(store);
    apply_free_eras(store);
    if (txn->parent == NULL) {
        admit_release(store, txn->has_token);
        pool_trim(&store->pool);
    }
}

void txn_end(struct txn *txn)
{
    txn_stop(txn);
    txn_free(txn);
}

void txn_abort_running(struct txn *txn)
{
    if (txn->view.store != NULL) {
        txn_end(txn);
    } else {
        leave_parent(txn);
        tid_free(txn);
    }
}

DbmRc txn_commit_child(struct txn *txn)
{
    struct txn *parent = txn->parent;
    view_sweep(&txn->view); /* a failed write leaves frames listed */
    DbmRc rc = lock_inherit(txn);
    if (rc == DBM_OK) {
        journal_merge(&parent->journal, &txn->view.store->pool, &txn->journal);
        journal_merge(&parent->view.touched, &txn->view.store->pool, &txn->view.touched);
        parent->view.pager.records += txn->view.pager.records;
        parent->view.pager.hint = txn->view.pager.hint;
        view_forget_tables(&parent->view);
        parent->child_commits++;
    }
    txn_end(txn);
    return rc;
}

static struct txn *txn_in_store(struct link *link)
{
    return LIST_ITEM(link, struct txn, in_store);
}

/* Children come after their parents in the store's list, so going backwards meets them first. */
void txn_abort_families(struct store *store, const Dbm *handle)
{
    for (struct txn *txn = txn_in_store(store->txns.last), *before; txn != NULL; txn = before) {
        before = txn_in_store(txn->in_store.previous);
        if (txn->top->handle == handle)
            txn_end(txn);
    }
}

void txn_disown_all(struct store *store)
{
    while (store->txns.last != NULL) {
        struct txn *txn = txn_in_store(store->txns.last);
        if (store->is_volatile) {
            view_sweep(&txn->view);
            journal_clear(&txn->journal, &store->pool);
            journal_clear(&txn->view.touched, &store->pool);
        } else {
            for (struct version *each = txn->versions; each != NULL; each = each->next_of_owner)
                each->frame = NULL;
        }
        lock_drop_versions(txn);
        lock_drop_reads(txn);
        list_remove(&store->txns, &txn->in_store);
        txn_free(txn);
    }
    store->families = store->writers = 0;
}

bool txn_thread_has_one(const struct store *store)
{
    unsigned self = (unsigned)sched_self()->serial;
    for (struct link *link = store->txns.first; link != NULL; link = link->next)
        if (txn_user(txn_in_store(link)) == self)
            return true;
    return false;
}
