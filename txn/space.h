/*
 * space.h - when to apply, and the disk space that the files take.
 *
 * Like an apply, all of this needs the token, or the gate and no live writer.
 */
#ifndef TDBM_TXN_SPACE_H
#define TDBM_TXN_SPACE_H

#include "txn/store.h"

/*
 * Before a commit: apply if the limits say so, and have disk space for an entry
 * of `entry_size` bytes, for applying `page_bytes` more of pages, and for the
 * outcomes of the precommitted transactions.
 */
DbmRc space_make_room(struct store *store, uint64_t entry_size, uint64_t page_bytes);

/* Cut the file at the image's end if nobody may have more mapped; give back what is reserved. */
void space_trim(struct store *store);

/* At close: compact first, if that is safe and worth the time. */
void space_shrink(struct store *store);

/* DbmCompact. */
DbmRc space_compact(struct store *store);

#endif
