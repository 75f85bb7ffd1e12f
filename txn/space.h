/*
 * space.h - when to apply, and the disk space that the files take.
 *
 * Like an apply, all of this needs the token, or the gate and no live writer.
 */
#ifndef TDBM_TXN_SPACE_H
#define TDBM_TXN_SPACE_H

#include "txn/store.h"

/* What a commit adds to the pages that the next apply must write. */
struct growth {
    uint64_t page_bytes;
    bool only_deletes; /* it may use the last of the disk, since it makes room */
    bool is_vacuum;    /* applies come sooner, to bound its heap */
};

/*
 * Before a commit: apply if the limits say so, and have disk space for its
 * entry, for applying it, and for the outcomes of the precommitted transactions.
 */
DbmRc space_make_room(struct store *store, uint64_t entry_size, struct growth growth);

/* Cut the file to `size` bytes, but keep the space that an apply and deletes will need. */
void space_cut(struct store *store, uint64_t size);

/* Cut the file at the image's end if nobody may have more mapped; give back what is reserved. */
void space_trim(struct store *store);

/* At close: compact first, if that is safe and worth the time. */
void space_shrink(struct store *store);

/* DbmCompact. */
DbmRc space_compact(struct store *store);

#endif
