/*
 * durable.h - flushing the intention file, which makes a durable commit visible.
 *
 * A failure here is DBM_FAILED, and ends the store's use.
 */
#ifndef TDBM_TXN_STORE_DURABLE_H
#define TDBM_TXN_STORE_DURABLE_H

#include "txn/store/call.h"

/* For larger flushes, writing every byte twice costs more than the first write's bookkeeping. */
#define PREWRITE_BELOW (32 * KILOBYTE)

/* ---- With the write lock, and the log at the head's end ---- */

/* Before an entry of `size` bytes that is likely to be flushed: make the flushes to come cheap. */
DbmRc durable_prepare(struct store *store, uint64_t size);

/*
 * Flush all entries and make the head visible.  The first time also marks the file as the
 * paper does, and flags it in the header as required.
 */
DbmRc durable_seal(struct store *store);

/* ---- At any time ---- */

/* Wait until a root that was the head is visible.  One thread flushes for all who wait. */
DbmRc durable_await(struct call *call, uint64_t serial, uint64_t durable_serial);

/* That for a root that has been read, which may be one whose flush has failed. */
DbmRc durable_await_read(struct call *call, uint64_t serial, uint64_t durable_serial);

/* That for the head. */
DbmRc durable_await_head(struct call *call);

/*
 * DbmSync.  With `wants_one_file` it is a checkpoint, after which the intention file is not needed.
 */
DbmRc durable_sync(struct call *call, bool wants_one_file);

/*
 * The same for a thread that is inside another call: see sched_is_inside().  Every call that
 * has returned is in the files, so this only flushes them, with no lock and no memory.
 */
DbmRc durable_flush_unlatched(struct store *store);

#endif
