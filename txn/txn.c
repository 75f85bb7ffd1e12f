/* txn.c - the life of a transaction.  See txn.h. */
#include "txn/txn.h"

#include "sys/buffer.h"
#include "txn/admit.h"
#include "txn/apply.h"
#include "txn/commit.h"
#include "txn/lock.h"

static struct txn *txn_at(struct link *sibling)
{
    return LIST_ITEM(sibling, struct txn, sibling);
}

struct txn *txn_next_within(struct txn *txn, const struct txn *root)
{
    if (txn->children.first != NULL)
        return txn_at(txn->children.first);
    while (txn != root && txn->sibling.next == NULL)
        txn = txn->parent;
    return txn == root ? NULL : txn_at(txn->sibling.next);
}

static DbmRc has_ended(void)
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

static void join_store(struct txn *txn, struct store *store)
{
    view_init(&txn->view, store, txn);
    txn->birth = ++store->births;
    txn->journal.overflowed = store->is_volatile;
    list_append(&store->txns, &txn->in_store);
    atomic_store_explicit(&txn->latch, store->latch, memory_order_release);
}

/* With the inner latch locked as well. */
static void bind(struct txn *top, struct call *call)
{
    top->handle = call->handle;
    call->store->families++;
    for (struct txn *txn = top; txn != NULL; txn = txn_next_within(txn, top))
        join_store(txn, call->store);
}

static DbmRc make(struct txn *parent, struct latch *latch, struct txn **made)
{
    struct txn *txn;
    DbmRc rc = tid_alloc(latch, &txn);
    if (rc != DBM_OK)
        return rc;
    txn->top = txn;
    txn->user = sched_self()->serial;
    if (parent != NULL) {
        txn->parent = parent;
        txn->top = parent->top;
        txn->depth = parent->depth + 1;
        txn->timeout_ms = parent->timeout_ms;
        txn->read_only = parent->read_only;
        txn->top->forks += parent->children.first != NULL;
        list_append(&parent->children, &txn->sibling);
    }
    *made = txn;
    return DBM_OK;
}

/* The transaction of `tid`, with its latch locked; or NULL. */
static struct txn *lock_txn(const Tid *tid)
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
    struct txn *parent = parent_tid != NULL ? lock_txn(parent_tid) : NULL;
    if (parent_tid != NULL && parent == NULL)
        return has_ended();
    struct store *store = parent != NULL ? parent->view.store : NULL;
    if (store != NULL && parent->view.call != NULL) {
        latch_unlock(store->latch);
        return is_in_a_call();
    }
    if (parent == NULL || store != NULL)
        latch_lock(latch_inner());

    struct txn *txn;
    DbmRc rc = make(parent, store != NULL ? store->latch : latch_inner(), &txn);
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
    latch_unlock(latch_inner());
    if (store != NULL)
        latch_unlock(store->latch);
    return rc;
}

DbmRc txn_begin_within(struct call *call, struct txn **txn)
{
    latch_lock(latch_inner());
    DbmRc rc = make(NULL, call->store->latch, txn);
    if (rc == DBM_OK)
        bind(*txn, call);
    latch_unlock(latch_inner());
    return rc;
}

static DbmRc check_use(struct call *call, const struct txn *txn, bool to_write)
{
    if (txn->children.first != NULL)
        return has_children();
    if (txn->view.call != NULL)
        return is_in_a_call();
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
    DbmRc rc = txn != NULL ? check_use(call, txn, to_write) : DBM_OK;
    bool with_token = txn != NULL && !call->handle->read_only && !txn->top->read_only &&
                      (to_write || self->token_first);
    latch_unlock(latch_inner());
    if (rc != DBM_OK || txn == NULL)
        return rc;

    self->token_first = false;
    rc = admit(call, with_token ? ADMIT_WRITER : ADMIT_READER);
    if (rc != DBM_OK)
        return rc;
    latch_lock(latch_inner());
    txn = tid_under(tid, latch_inner());
    if (txn != NULL) {
        bind(txn->top, call);
        txn->top->has_token = with_token;
    }
    latch_unlock(latch_inner());
    if (txn == NULL)
        admit_release(call->store, with_token);
    return DBM_OK;
}

DbmRc txn_enter(struct call *call, const Tid *tid, bool to_write, struct txn **entered)
{
    struct latch *latch = call->store->latch;
    DbmRc rc = tid_under(tid, latch) == NULL ? bind_family(call, tid, to_write) : DBM_OK;
    if (rc != DBM_OK)
        return rc;
    struct txn *txn = tid_under(tid, latch);
    if (txn == NULL)
        return error_set(DBM_INVALID, "the transaction has ended, or belongs to another database");
    rc = check_use(call, txn, to_write);
    if (rc != DBM_OK)
        return rc;

    call->family_handle = txn->top->handle;
    txn->user = sched_self()->serial;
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

/* With the inner latch locked. */
static void unmake(struct txn *txn)
{
    struct txn *parent = txn->parent;
    if (parent != NULL) {
        list_remove(&parent->children, &txn->sibling);
        txn->top->forks -= parent->children.first != NULL;
    }
    readset_clear(&txn->reads);
    buffer_free(&txn->position.key);
    tid_free(txn);
}

void txn_end(struct txn *txn)
{
    struct store *store = txn->view.store;
    bool is_top = txn->parent == NULL;
    bool had_token = txn->has_token;
    assert(txn->children.first == NULL);

    lock_drop_versions(txn);
    view_sweep(&txn->view);
    journal_clear(&txn->journal, &store->pool);
    list_remove(&store->txns, &txn->in_store);
    store->committed.pager.hint = txn->view.pager.hint;
    latch_lock(latch_inner());
    unmake(txn);
    latch_unlock(latch_inner());

    lock_grant_waiters(store);
    apply_free_eras(store);
    if (is_top) {
        store->families--;
        admit_release(store, had_token);
        pool_trim(&store->pool);
    }
}

static DbmRc commit_child(struct txn *txn)
{
    struct txn *parent = txn->parent;
    DbmRc rc = lock_inherit(txn);
    if (rc == DBM_OK) {
        journal_merge(&parent->journal, &txn->view.store->pool, &txn->journal);
        parent->view.pager.records += txn->view.pager.records;
        parent->view.pager.hint = txn->view.pager.hint;
    }
    txn_end(txn);
    return rc;
}

enum outcome { ABORT, COMMIT };

static DbmRc finish(Tid *tid, enum outcome outcome)
{
    struct txn *txn = lock_txn(tid);
    if (txn == NULL)
        return has_ended();
    struct call call = {.store = txn->view.store, .handle = txn->top->handle};
    DbmRc rc = check_use(&call, txn, false);
    if (call.store == NULL) {
        if (rc == DBM_OK)
            unmake(txn);
        latch_unlock(latch_inner());
        return rc;
    }

    if (rc == DBM_OK && outcome == ABORT)
        txn_end(txn);
    else if (rc == DBM_OK)
        rc = txn->parent != NULL ? commit_child(txn) : commit_family(&call, txn);
    return call_end(&call, rc);
}

DbmRc txn_commit(Tid *tid)
{
    return finish(tid, COMMIT);
}

DbmRc txn_abort(Tid *tid)
{
    return finish(tid, ABORT);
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
    latch_lock(latch_inner());
    while (store->txns.last != NULL) {
        struct txn *txn = txn_in_store(store->txns.last);
        if (store->is_volatile) {
            view_sweep(&txn->view);
        } else {
            for (struct version *each = txn->versions; each != NULL; each = each->next_of_owner)
                each->frame = NULL;
        }
        lock_drop_versions(txn);
        list_remove(&store->txns, &txn->in_store);
        unmake(txn);
    }
    latch_unlock(latch_inner());
    store->families = store->writers = 0;
}

bool txn_thread_has_one(const struct store *store)
{
    uint64_t self = sched_self()->serial;
    for (struct link *link = store->txns.first; link != NULL; link = link->next)
        if (txn_in_store(link)->user == self)
            return true;
    return false;
}
