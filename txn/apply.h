/*
 * apply.h - bringing the database file up to date.
 *
 * An apply writes the committed pages to free space, flushes, and then
 * overwrites the header, whose new salt voids the intention file's entries.  A
 * crash leaves the old header with its entries, or the new one.  Every function
 * here needs the token, or the gate and no live writer.  DBM_FAILED means that a
 * flush failed; any other failure changes nothing.
 */
#ifndef TDBM_TXN_APPLY_H
#define TDBM_TXN_APPLY_H

#include "txn/store.h"

struct apply_plan {
    struct txn *txn;   /* a top-level transaction that this apply commits, or NULL */
    bool ends_session; /* the header names no intention file afterwards */
    bool compact;
};

DbmRc apply(struct store *store, struct apply_plan plan);

/* Change only what the header says of the intention file. */
DbmRc apply_link(struct store *store, const struct log_link *link);

/* Make the database a new, empty one.  No transaction runs. */
enum apply_blank { BLANK_ALONE, BLANK_IN_SESSION };
DbmRc apply_blank(struct store *store, enum apply_blank how);

/* Before anything is overwritten: finish a header that another process may have left unflushed. */
DbmRc apply_settle_header(struct store *store);

/*
 * Before a commit: apply if the limits say so, and have disk space for an
 * entry of `entry_size` bytes and for applying `page_bytes` more of pages.
 */
DbmRc apply_make_room(struct store *store, uint64_t entry_size, uint64_t page_bytes);

/* Give unused space back to the file system, as far as that is safe and worth the time. */
void apply_shrink(struct store *store);

/* Free the retired eras that no transaction points into.  Needs only the latch. */
void apply_free_eras(struct store *store);

#endif
