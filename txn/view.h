/*
 * view.h - the pager that an access method is handed: shadow pages.
 *
 * A transaction's view shows the first of these that exists: its own version
 * of a page, its nearest ancestor's, the committed one, the database file's.
 * Its changes become its own versions.  A view without a transaction takes no
 * locks and changes the committed versions in place: it serves single reads,
 * replay, and single writes while no transaction runs.
 */
#ifndef TDBM_TXN_VIEW_H
#define TDBM_TXN_VIEW_H

#include "txn/pool.h"

struct call;
struct store;
struct txn;

struct view {
    struct pager pager; /* first */
    struct store *store;
    struct txn *txn;     /* or NULL */
    struct call *call;   /* the one in progress, if it may wait; otherwise a wait is DBM_BUSY */
    const uint32_t *tag; /* of the key that the call is about to write, or NULL */
    struct frame *to_sweep;
    bool changed; /* a page has been put */
};

void view_init(struct view *view, struct store *store, struct txn *txn);

/* Free `frame` at the next sweep, since the caller may still hold a pointer into it. */
void view_discard(struct view *view, struct frame *frame);

/* After a write: free the frames that were replaced, or allocated and not put. */
void view_sweep(struct view *view);

#endif
