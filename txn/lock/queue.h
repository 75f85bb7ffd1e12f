/* queue.h - who is in the way of a waiter: the edges of the waits-for graph. */
#ifndef TDBM_TXN_LOCK_QUEUE_H
#define TDBM_TXN_LOCK_QUEUE_H

#include "txn/lock/lock.h"

static inline struct version *queue_top_version(const struct lock_table *table, page_id id)
{
    const struct page_slot *slot = versions_find(&table->versions, id);
    return slot == NULL ? NULL : slot->top;
}

/* Iterates over the holders whose locks keep `waiter` waiting.  Start with the rest zero. */
struct blockers {
    const struct waiter *waiter;
    struct link *next_reader;
    bool started;
};
struct locker *queue_next_blocker(struct blockers *blockers);

/* The nearest waiter that `waiter` queues behind, of those before `before`; or NULL. */
struct waiter *queue_ahead_of(const struct waiter *waiter, struct link *before);

/* The ancestor of `locker`, or itself, whose end hands its locks to an ancestor of `other`. */
struct locker *queue_branch(struct locker *locker, const struct locker *other);

/* ---- deadlock.c ---- */

/*
 * The youngest waiter of a cycle through `waiter`, or NULL.  `tables` as for lock_break_cycles().
 */
struct waiter *deadlock_victim(struct waiter *waiter, const struct list *tables);

#endif
