/*
 * family.h - which state a family reads, and when it moves on.
 *
 * A read-only family is a snapshot: it stays at the state where it began, and takes no
 * page locks.  Any other starts at a pinned state too, and waits for no other process.  Its
 * page locks keep this process's commits from changing what it has read; one that began
 * through a read-only handle only notes its reads.  It moves to a later state if no page
 * that it has read is different there.  It must at its first write, which takes the write
 * lock; otherwise it loses.
 */
#ifndef TDBM_TXN_TREE_FAMILY_H
#define TDBM_TXN_TREE_FAMILY_H

#include "txn/tree/txn.h"

/* Whether this process has committed since the family's state, which its next read must see. */
static inline bool family_is_behind(const struct txn *top)
{
    const struct family *family = &top->family;
    return family->state != NULL && !family->is_snapshot && !top->locker.is_silent &&
           !family->is_stale && family->state->root.serial < top->view.db->store.writing.own_serial;
}

/* Move on if so, or become stale.  It has just locked the page `unread`, unless that is 0. */
DbmRc family_catch_up(struct call *call, struct txn *top, page_id unread);

/* The call has the write lock, and gives its hold to the family.  DBM_DEADLOCK if that loses. */
DbmRc family_start_writing(struct call *call, struct txn *top);
/* That DBM_DEADLOCK. */
DbmRc family_lose(const struct store *store);

/*
 * For one that only reads here: DBM_DEADLOCK unless its reads hold in the head, from now on locked.
 */
DbmRc family_check_current(struct call *call, struct txn *top);

/* Unpin `state`, or with NULL let go of the write lock. */
void family_drop_hold(struct store *store, struct state *state);
/* It has no members or page locks left. */
void family_end(struct txn *top);

/* Before blocks move: keep the head's for as long as the running families may point into them. */
DbmRc family_keep_pages(struct database *db);
void family_release_kept(struct database *db);

#endif
