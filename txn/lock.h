/*
 * lock.h - strict two-phase page locks, with Moss's inheritance.
 *
 * A write lock is a private version in the store's table, and a read lock a bit
 * in its transaction's read set.
 *
 *  L1. If T holds a write lock, every other holder is T's ancestor or descendant.
 *  L2. A finished transaction holds nothing: commit gives its locks to the
 *      parent, and abort drops them without touching an ancestor's.
 *  L3. Waiters are served in order of arrival, except that nobody queues behind
 *      a waiter that is waiting for it.
 *  L4. The waits-for graph has no cycle: when one forms, its youngest waiter
 *      gets DBM_DEADLOCK.
 */
#ifndef TDBM_TXN_LOCK_H
#define TDBM_TXN_LOCK_H

#include "txn/txn.h"

/*
 * Lock a page.  Without a `call`, or with LOCK_WRITE_IF_FREE, a wait is DBM_BUSY
 * without a message; and a read lock then needs only a shared latch.
 */
DbmRc lock_acquire(struct txn *txn, page_id id, enum page_lock lock, struct call *call,
                   bool *waited);

/* Undo the last lock_acquire(), which had to wait, and under which nothing has been read. */
void lock_give_back(struct txn *txn, page_id id, enum page_lock lock);

/* DbmJoin.  It is a wait like any other, so that it counts in the search for cycles. */
DbmRc lock_await_children(struct txn *txn, struct call *call);

/* Give a child's versions and locks to its parent.  A failure gives none. */
DbmRc lock_inherit(struct txn *child);

/* Make a top-level transaction's versions the committed ones. */
void lock_commit_versions(struct txn *txn);
void lock_drop_versions(struct txn *txn);
void lock_drop_reads(struct txn *txn);

/*
 * For a transaction that has met DBM_INDOUBT: that, or DBM_DEADLOCK if the commit
 * of a precommitted transaction is waiting for one of its family's locks.
 */
DbmRc lock_in_doubt(const struct txn *txn);

/* After locks have gone or moved, or a handle has begun to close. */
void lock_grant_waiters(struct store *store);

/* ---- Shared with deadlock.c ---- */

struct waiter {
    struct link link;
    struct txn *txn;
    page_id id; /* 0: it waits for its children */
    bool to_write;
    struct call *call;
    struct thread *thread;
    bool is_decided;
    DbmRc verdict;

    /* For the search for cycles. */
    uint64_t visit;
    bool is_bystander; /* the one behind it would wait for the same locks without it */
    struct waiter *reached_from, *next_to_visit;
};

static inline struct waiter *waiter_at(struct link *link)
{
    return LIST_ITEM(link, struct waiter, link);
}

/* Iterates over the holders whose locks keep `waiter` waiting.  Start with the rest zero. */
struct blockers {
    const struct waiter *waiter;
    struct link *next_reader;
    bool started;
};
struct txn *lock_next_blocker(struct blockers *blockers);

/* The nearest waiter that `waiter` queues behind, of those before `before`; or NULL. */
struct waiter *lock_ahead_of(const struct waiter *waiter, struct link *before);

/* The ancestor of `txn`, or itself, whose end hands its locks to an ancestor of `other`. */
struct txn *lock_branch(struct txn *txn, const struct txn *other);

/* The youngest waiter of a cycle through `waiter`, or NULL. */
struct waiter *deadlock_victim(struct waiter *waiter);

#endif
