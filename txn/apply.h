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

#include "page/writer.h"
#include "txn/store.h"

struct apply_plan {
    struct txn *txn;                 /* a top-level transaction that this apply commits, or NULL */
    bool ends_session;               /* the header names no intention file afterwards */
    const struct prepared *resolves; /* a precommitted transaction that it leaves out, or NULL */
    enum compaction compaction;
    bool is_requested; /* by DbmCompact */
};

DbmRc apply(struct store *store, struct apply_plan plan);

/* The first half of that, for any file: `pages` says where, and `*next` is the image's header. */
DbmRc apply_write_pages(struct store *store, struct apply_plan plan, struct image *image,
                        struct write_plan pages, struct header *next);

/* Change only what the header says of the intention file. */
DbmRc apply_link(struct store *store, const struct log_link *link);

/* Make the database a new, empty one.  No transaction runs. */
enum apply_blank { BLANK_ALONE, BLANK_IN_SESSION };
DbmRc apply_blank(struct store *store, enum apply_blank how);

/* Before anything is overwritten: finish a header that another process may have left unflushed. */
DbmRc apply_settle_header(struct store *store);

/* Free the retired eras that no transaction points into.  Needs only the latch. */
void apply_free_eras(struct store *store);

#endif
