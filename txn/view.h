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

#include "txn/journal.h"

struct call;
struct store;
struct txn;

/* The named tables that a transaction has found and locked, by their slots. */
enum { OPENED_TABLES = 8 };
struct opened_table {
    uint64_t handle; /* its serial, or 0 */
    struct table table;
};

struct view {
    struct pager pager; /* first */
    struct store *store;
    struct txn *txn;   /* or NULL */
    struct call *call; /* the one in progress, if it may wait; otherwise a wait is DBM_BUSY */
    const struct table *table; /* and the record that the call is about to write to it; or NULL */
    const struct item *record;
    struct journal touched; /* the keys of versioned tables that it has changed: see stamp.h */
    page_id unindexed; /* the root of a table that a transaction has found to have no index, or 0 */
    unsigned lookups;  /* of tables; after a few it is worth having: */
    struct opened_table *opened; /* OPENED_TABLES of them, or NULL */
    bool ignores_doubt;          /* precommitted transactions' locks do not stop it */
    struct frame *to_sweep;
    bool changed; /* a page has been put */
};

void view_init(struct view *view, struct store *store, struct txn *txn);

/*
 * DBM_INDOUBT if a precommitted transaction has written a key from `first` to
 * `last`, either of which may be NULL for no bound.  DBM_DEADLOCK instead if that
 * is only another process in the middle of a commit on several databases.
 */
DbmRc view_check_doubt(const struct view *view, const struct table *table, const struct item *first,
                       const struct item *last);

/* Free `frame` at the next sweep, since the caller may still hold a pointer into it. */
void view_discard(struct view *view, struct frame *frame);

/* Drop what it has learnt of tables, which a child may have changed; or at its end. */
void view_forget_tables(struct view *view);

/* After a write: free the frames that were replaced, or allocated and not put; and rest. */
void view_sweep(struct view *view);

#endif
