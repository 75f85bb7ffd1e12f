/*
 * follow.h - keeping up with the files: recovery, and other processes' commits.
 *
 * Both are the same thing: read the header, then replay the entries that verify
 * into this process's memory.  That takes no lock and writes nothing, so any of
 * it may be out of date or torn.  The header's change counter, read again
 * afterwards, tells; nothing is reported before that, not even an error.
 */
#ifndef TDBM_TXN_FOLLOW_H
#define TDBM_TXN_FOLLOW_H

#include "txn/store.h"

/* Whether a read of the image can be trusted, if it was complete before this call. */
DbmRc follow_header_is_same(struct store *store, bool *same);

static inline bool follow_log_is_same(const struct store *store)
{
    return !log_is_open(&store->log) ||
           (store->log_scanned && atomic_load_explicit(&store->log.file.control->serial,
                                                       memory_order_acquire) == store->serial_seen);
}

/* Whether reading the state changes nothing in the store, so that a shared latch is enough. */
static inline bool follow_is_shareable(const struct store *store)
{
    return !store->forked && !store->failed &&
           (store->is_volatile ||
            (store->image->map != NULL && store->header_known &&
             store->header_state == HEADER_FIRST && store->image->header.mirror[0] == '\0'));
}

/* For a shareable store: follow_header_is_same(), without a system call. */
static inline bool follow_mapped_header_is_same(const struct store *store)
{
    return store->is_volatile ||
           image_mapped_sequence(store->image) == store->image->header.sequence;
}

/*
 * Bring the state up to date.  If that would change it while transactions run,
 * give DBM_DEADLOCK, without a message, instead.
 */
DbmRc follow_refresh(struct store *store);

/* The same, unless the state is known to be the newest. */
static inline DbmRc follow_catch_up(struct store *store)
{
    return store->is_volatile || store->writers > 0 ? DBM_OK : follow_refresh(store);
}

/* Drop the committed versions, to be replayed by the next refresh.  No transaction runs. */
void follow_forget(struct store *store);

/* Make `image` the state, with nothing on top of it.  The caller has taken the old one. */
void follow_adopt(struct store *store, struct image *image);

/* What the header stores for the store's hash function. */
uint64_t follow_hash_check(const struct store *store);

#endif
