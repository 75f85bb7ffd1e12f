/*
 * deadlock.c - the search for cycles among the waiters.
 *
 * A lock in the way goes only when its holder's whole branch has ended: the
 * ancestor just below the one in common, and all that one's descendants.  So a
 * waiter waits for every waiter in that branch, and for every waiting thread
 * that was the last to use a transaction in it.  The graph is not kept, but
 * worked out as a breadth-first search goes along.
 */
#include "txn/lock.h"

struct search {
    struct store *store;
    struct waiter *start;
    struct waiter *last; /* of the queue of those to visit */
    uint64_t visit;
    struct waiter *closer; /* the one that waits for `start`, once it is found */
};

static void reach(struct search *search, struct waiter *from, struct waiter *to)
{
    if (to == search->start && search->closer == NULL)
        search->closer = from;
    if (to == NULL || to->visit == search->visit)
        return;
    to->visit = search->visit;
    to->reached_from = from;
    to->is_bystander = false;
    to->next_to_visit = NULL;
    search->last->next_to_visit = to;
    search->last = to;
}

static struct waiter *waiter_of_thread(const struct store *store, unsigned serial)
{
    for (struct link *link = store->waiters.first; serial != 0 && link != NULL; link = link->next)
        if ((unsigned)waiter_at(link)->thread->serial == serial)
            return waiter_at(link);
    return NULL;
}

/* `first` and all that follow it within `branch`. */
static void reach_all(struct search *search, struct waiter *from, struct txn *first,
                      const struct txn *branch)
{
    for (struct txn *txn = first; txn != NULL; txn = txn_next_within(txn, branch))
        reach(search, from,
              txn->waiter != NULL ? txn->waiter : waiter_of_thread(search->store, txn_user(txn)));
}

static void reach_branch(struct search *search, struct waiter *from, struct txn *holder)
{
    struct txn *branch = lock_branch(holder, from->txn);
    reach_all(search, from, branch, branch);
}

static void visit(struct search *search, struct waiter *waiter)
{
    if (waiter->id == 0) {
        reach_all(search, waiter, txn_next_within(waiter->txn, waiter->txn), waiter->txn);
        return;
    }
    /* A reader that no holder blocks waits only for the queue. */
    bool waits_anyway =
        waiter->to_write || lock_next_blocker(&(struct blockers){.waiter = waiter}) != NULL;
    for (struct waiter *ahead = lock_ahead_of(waiter, &waiter->link); ahead != NULL;
         ahead = lock_ahead_of(waiter, &ahead->link)) {
        bool was_reached = ahead->visit == search->visit;
        reach_branch(search, waiter, ahead->txn);
        if (!was_reached)
            ahead->is_bystander = waits_anyway;
        /*
         * A writer waits for every holder but its ancestors, which are ours too
         * or have just been reached.  So a long queue is walked once.
         */
        if (ahead->to_write)
            return;
    }
    struct blockers blockers = {.waiter = waiter};
    for (struct txn *holder; search->closer == NULL && (holder = lock_next_blocker(&blockers));)
        reach_branch(search, waiter, holder);
}

static bool is_younger(const struct txn *txn, const struct txn *other)
{
    return txn->top != other->top ? txn->top->birth > other->top->birth : txn->birth > other->birth;
}

/* A bystander's abort would break nothing, and one that waits for its children cannot abort. */
static bool is_better_victim(const struct waiter *waiter, const struct waiter *other)
{
    if (waiter->is_bystander != other->is_bystander)
        return other->is_bystander;
    if ((waiter->id == 0) != (other->id == 0))
        return other->id == 0;
    return is_younger(waiter->txn, other->txn);
}

struct waiter *deadlock_victim(struct waiter *waiter)
{
    struct store *store = waiter->txn->view.store;
    struct search search = {store, waiter, waiter, ++store->births, NULL};
    waiter->visit = search.visit;
    waiter->is_bystander = false;
    waiter->reached_from = waiter->next_to_visit = NULL;
    for (struct waiter *next = waiter; next != NULL && search.closer == NULL;
         next = next->next_to_visit)
        visit(&search, next);

    struct waiter *victim = search.closer;
    for (struct waiter *each = victim; each != NULL; each = each->reached_from)
        if (is_better_victim(each, victim))
            victim = each;
    return victim;
}
