/*
 * durable.h - flushing the intention file.
 *
 * A failure here is DBM_FAILED, and ends the store's use: after a failed flush
 * the kernel calls the pages clean, so a second one would prove nothing.
 */
#ifndef TDBM_TXN_DURABLE_H
#define TDBM_TXN_DURABLE_H

#include "txn/store.h"

/*
 * Flush, mark the file as the paper does, and flag it in the header as
 * required.  Once a session is enough.  Needs the token, or the gate alone.
 */
DbmRc durable_seal(struct store *store);

/* For larger flushes, writing every byte twice costs more than the first write's bookkeeping. */
#define PREWRITE_BELOW (32 * KILOBYTE)

/* Whether a lazy entry, too, is likely to be flushed soon, by DbmSync. */
static inline bool durable_is_frequent(const struct store *store)
{
    const struct log *log = &store->log;
    return log->flushed > LOG_START && log->end.offset - log->flushed < PREWRITE_BELOW;
}

/* With the token, before a durable entry of `size` bytes: make the flushes to come cheap. */
DbmRc durable_prepare(struct store *store, uint64_t size);

/* Whether the state rests on a durable commit that may not be on the disk yet. */
static inline bool durable_is_pending(const struct store *store)
{
    return !store->is_volatile &&
           (!store->header_flushed || store->log.durable_end > store->log.flushed);
}

/*
 * Wait until the durable commits in the state are on the disk.  One thread
 * flushes, without the latch, for all who wait.
 */
DbmRc durable_await(struct call *call);

/* Flush everything, lazy commits too, without the token. */
DbmRc durable_flush_all(struct store *store);

/*
 * The same for a thread that is inside another call: see sched_is_inside().  Every call that
 * has returned is in the files, so this only flushes them, with no lock and no memory.
 */
DbmRc durable_flush_unlatched(struct store *store);

/* Catch up, and flush everything. */
enum sync { SYNC_ONLY, SYNC_AND_SEAL };
DbmRc durable_sync(struct call *call, enum sync how);

#endif
