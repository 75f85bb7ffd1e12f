/* lock.c - see lock.h. */
#include "txn/lock.h"

#include "sys/mem.h"
#include "txn/span.h"

/*
 * Among top-level transactions a cycle can form only when one starts to wait.
 * Within families it can also form as locks are granted and inherited, so
 * besides the search at a grant, a child that has waited this long looks again.
 */
#define SECOND_LOOK (1000 * MILLISECOND)

static struct store *store_of(const struct txn *txn)
{
    return txn->view.store;
}

static struct version *top_version(const struct store *store, page_id id)
{
    const struct page_slot *slot = versions_find(&store->versions, id);
    return slot == NULL ? NULL : slot->top;
}

struct txn *lock_next_blocker(struct blockers *blockers)
{
    const struct waiter *waiter = blockers->waiter;
    const struct txn *txn = waiter->txn;
    const struct store *store = store_of(txn);
    if (store->families == 1 && txn->top->forks == 0)
        return NULL; /* all others are its ancestors */

    if (!blockers->started) {
        blockers->started = true;
        blockers->next_reader = waiter->to_write ? store->readers.first : NULL;
        struct version *top = top_version(store, waiter->id);
        if (top != NULL && !txn_is_within(txn, top->owner))
            return top->owner; /* the owners below are its ancestors */
    }
    while (blockers->next_reader != NULL) {
        struct txn *other = LIST_ITEM(blockers->next_reader, struct txn, in_readers);
        blockers->next_reader = blockers->next_reader->next;
        if (readset_has(&other->reads, waiter->id) && !txn_is_within(txn, other))
            return other;
    }
    return NULL;
}

struct txn *lock_branch(struct txn *txn, const struct txn *other)
{
    if (txn->top != other->top)
        return txn->top;
    while (other->depth > txn->depth)
        other = other->parent;
    while (txn->depth > other->depth + 1)
        txn = txn->parent;
    if (txn->parent == other)
        return txn;
    if (txn->depth > other->depth)
        txn = txn->parent;
    for (; txn->parent != other->parent; txn = txn->parent)
        other = other->parent;
    return txn;
}

/* Whether `earlier` cannot have its lock before `txn`, or some relative of it, has ended. */
static bool waits_for_branch(const struct waiter *earlier, struct txn *txn)
{
    struct txn *branch = lock_branch(txn, earlier->txn);
    const struct version *top = top_version(store_of(txn), earlier->id);
    if (top != NULL && txn_is_within(top->owner, branch))
        return true;
    for (txn = branch; earlier->to_write && txn != NULL; txn = txn_next_within(txn, branch))
        if (readset_has(&txn->reads, earlier->id))
            return true;
    return false;
}

struct waiter *lock_ahead_of(const struct waiter *waiter, struct link *before)
{
    struct link *link = before != NULL ? before->previous : store_of(waiter->txn)->waiters.last;
    for (; link != NULL; link = link->previous) {
        struct waiter *earlier = waiter_at(link);
        if (earlier->id == waiter->id && (earlier->to_write || waiter->to_write) &&
            !waits_for_branch(earlier, waiter->txn))
            return earlier;
    }
    return NULL;
}

static bool may_have(const struct waiter *request, struct link *place_in_queue)
{
    struct blockers blockers = {.waiter = request};
    if (request->id == 0)
        return request->txn->children.first == NULL;
    /* Whichever is the quicker to say no: a reader has one possible blocker, a writer many. */
    if (!request->to_write)
        return lock_next_blocker(&blockers) == NULL &&
               lock_ahead_of(request, place_in_queue) == NULL;
    return lock_ahead_of(request, place_in_queue) == NULL && lock_next_blocker(&blockers) == NULL;
}

static bool is_reader(const struct txn *txn)
{
    return txn->reads.words != NULL;
}

/* After a change to its read set. */
static void relist_reader(struct txn *txn, bool was_reader)
{
    if (is_reader(txn) && !was_reader)
        list_append(&store_of(txn)->readers, &txn->in_readers);
    else if (was_reader && !is_reader(txn))
        list_remove(&store_of(txn)->readers, &txn->in_readers);
}

void lock_drop_reads(struct txn *txn)
{
    if (is_reader(txn)) {
        readset_clear(&txn->reads);
        relist_reader(txn, true);
    }
}

static DbmRc grant_read(struct txn *txn, page_id id)
{
    bool was_reader = is_reader(txn);
    DbmRc rc = readset_add(&txn->reads, id);
    relist_reader(txn, was_reader);
    return rc;
}

static DbmRc grant(const struct waiter *request)
{
    struct txn *txn = request->txn;
    struct versions *table = &store_of(txn)->versions;
    if (!request->to_write)
        return request->id == 0 ? DBM_OK : grant_read(txn, request->id);

    DbmRc rc = versions_reserve(table);
    struct version *version = rc == DBM_OK ? mem_resize(NULL, sizeof *version) : NULL;
    if (version == NULL)
        return error_memory();
    struct page_slot *slot = versions_claim(table, request->id);
    *version = (struct version){request->id, txn, NULL, slot->top, txn->versions};
    slot->top = txn->versions = version;
    return DBM_OK;
}

static void decide(struct waiter *waiter, DbmRc verdict)
{
    list_remove(&store_of(waiter->txn)->waiters, &waiter->link);
    waiter->txn->waiter = NULL;
    waiter->is_decided = true;
    waiter->verdict = verdict;
    store_of(waiter->txn)->deadlocks += verdict == DBM_DEADLOCK;
    sched_unpark(waiter->thread);
}

static bool break_cycles(struct waiter *waiter)
{
    bool broke = false;
    for (struct waiter *victim; !waiter->is_decided && (victim = deadlock_victim(waiter)) != NULL;
         broke = true)
        decide(victim, DBM_DEADLOCK);
    return broke;
}

/*
 * Whoever waits for the page that a child has just got now waits for the
 * child's relatives too, and they may be waiting already.
 */
static bool break_cycles_behind(const struct waiter *granted)
{
    struct store *store = store_of(granted->txn);
    for (struct link *link = store->waiters.first; granted->txn->parent != NULL && link != NULL;
         link = link->next)
        if (waiter_at(link)->id == granted->id)
            return break_cycles(waiter_at(link));
    return false;
}

void lock_grant_waiters(struct store *store)
{
    for (struct link *link = store->waiters.first; link != NULL;) {
        struct waiter *waiter = waiter_at(link);
        link = link->next;
        if (call_is_closing(waiter->call)) {
            decide(waiter, DBM_INVALID);
        } else if (may_have(waiter, &waiter->link)) {
            decide(waiter, grant(waiter));
            if (break_cycles_behind(waiter))
                link = store->waiters.first;
        }
    }
}

static DbmRc wait_for(struct waiter *waiter)
{
    struct store *store = store_of(waiter->txn);
    uint64_t deadline = call_deadline(waiter->call, WAIT_THREAD);
    if (call_is_closing(waiter->call))
        return call_check_open(waiter->call);
    waiter->thread = sched_self();
    waiter->txn->waiter = waiter;
    list_append(&store->waiters, &waiter->link);
    store->lock_waits++;
    call_leaves(waiter->call);

    for (uint64_t next_look = 0; !waiter->is_decided;) {
        uint64_t now = os_monotonic_ns();
        /* A sibling may have taken the family into another database meanwhile. */
        uint64_t patience = waiter->txn->top->yields && waiter->id != 0
                                ? waiter->call->first_wait + SPAN_PATIENCE
                                : SCHED_FOREVER;
        if (now >= min64(deadline, patience)) {
            decide(waiter, now >= deadline ? DBM_BUSY : DBM_DEADLOCK);
            lock_grant_waiters(store);
        } else if (now >= next_look) {
            next_look = waiter->txn->parent == NULL ? SCHED_FOREVER
                                                    : now + SECOND_LOOK + call_waited(waiter->call);
            if (break_cycles(waiter))
                lock_grant_waiters(store);
        } else {
            sched_park(store->latch, min64(min64(deadline, patience), next_look));
        }
    }

    call_returns(waiter->call);
    const char *what = waiter->id == 0 ? "the transaction's children" : "a page lock";
    if (call_is_closing(waiter->call))
        return call_check_open(waiter->call);
    if (waiter->verdict == DBM_DEADLOCK)
        return error_set(DBM_DEADLOCK, "waiting for %s would never end", what);
    if (waiter->verdict == DBM_BUSY)
        return error_set(DBM_BUSY, "timed out waiting for %s", what);
    return waiter->verdict;
}

DbmRc lock_in_doubt(const struct txn *txn)
{
    for (struct link *link = store_of(txn)->waiters.first; link != NULL; link = link->next) {
        struct blockers blockers = {.waiter = waiter_at(link)};
        for (const struct txn *holder; waiter_at(link)->txn->birth == BIRTH_OF_OUTCOME &&
                                       (holder = lock_next_blocker(&blockers)) != NULL;)
            if (holder->top == txn->top)
                return error_set(DBM_DEADLOCK, "the key is in doubt, and the commit that would "
                                               "free it is waiting for this transaction");
    }
    return DBM_INDOUBT;
}

DbmRc lock_await_children(struct txn *txn, struct call *call)
{
    struct waiter waiter = {.txn = txn, .call = call};
    txn->view.call = call;
    DbmRc rc = wait_for(&waiter);
    txn->view.call = NULL;
    return rc;
}

DbmRc lock_acquire(struct txn *txn, page_id id, enum page_lock lock, struct call *call,
                   bool *waited)
{
    struct store *store = store_of(txn);
    if (lock == LOCK_READ && readset_has(&txn->reads, id))
        return DBM_OK;
    const struct version *top = top_version(store, id);
    if (top != NULL && top->owner == txn)
        return DBM_OK;

    struct waiter request = {.txn = txn, .id = id, .to_write = lock != LOCK_READ, .call = call};
    if (call == NULL && (store->waiters.first != NULL || !is_reader(txn)))
        return DBM_BUSY;
    if (may_have(&request, NULL)) {
        DbmRc rc = grant(&request);
        if (call != NULL && break_cycles_behind(&request))
            lock_grant_waiters(store);
        return rc;
    }
    if (call == NULL || lock == LOCK_WRITE_IF_FREE)
        return DBM_BUSY;
    *waited = true;
    return wait_for(&request);
}

/* Take `version`, which is on top, off its page. */
static void pop(struct store *store, struct version *version)
{
    struct page_slot *slot = versions_find(&store->versions, version->id);
    assert(slot->top == version);
    slot->top = version->below;
    mem_free(version);
}

static struct version *next_version(struct txn *txn)
{
    struct version *version = txn->versions;
    if (version != NULL)
        txn->versions = version->next_of_owner;
    return version;
}

void lock_give_back(struct txn *txn, page_id id, enum page_lock lock)
{
    assert(lock == LOCK_READ || (txn->versions->id == id && txn->versions->frame == NULL));
    if (lock == LOCK_READ)
        readset_remove(&txn->reads, id);
    else
        pop(store_of(txn), next_version(txn));
    lock_grant_waiters(store_of(txn));
}

DbmRc lock_inherit(struct txn *child)
{
    struct txn *parent = child->parent;
    struct store *store = store_of(child);
    bool were_readers[] = {is_reader(parent), is_reader(child)};
    DbmRc rc = readset_merge(&parent->reads, &child->reads);
    relist_reader(parent, were_readers[0]);
    relist_reader(child, were_readers[1]);
    for (struct version *version; rc == DBM_OK && (version = next_version(child)) != NULL;) {
        struct version *below = version->below;
        if (frame_has_bytes(version->frame) && version->frame->lent)
            version->frame->lent = false;
        if (below == NULL || below->owner != parent) {
            version->owner = parent;
            version->next_of_owner = parent->versions;
            parent->versions = version;
            continue;
        }
        if (version->frame != NULL) {
            if (frame_has_bytes(below->frame) &&
                (below->frame->listed || (parent->pins && below->frame->lent)))
                view_discard(&parent->view, below->frame);
            else
                pool_free(&store->pool, below->frame);
            below->frame = version->frame;
        }
        pop(store, version);
    }
    return rc;
}

void lock_commit_versions(struct txn *txn)
{
    struct store *store = store_of(txn);
    for (struct version *version; (version = next_version(txn)) != NULL;) {
        if (version->frame != NULL)
            pool_free(&store->pool, store_commit_page(store, version->id, version->frame));
        pop(store, version);
    }
    store->committed.pager.records += txn->view.pager.records;
    store->commits++;
}

void lock_drop_versions(struct txn *txn)
{
    struct store *store = store_of(txn);
    for (struct version *version; (version = next_version(txn)) != NULL;) {
        pool_free(&store->pool, version->frame);
        pop(store, version);
    }
}
