/*
 * admit.h - letting new work start on the state.
 *
 * Other processes' commits can be replayed only while no transaction runs
 * here, so once there are any, newcomers are held back until the running ones
 * have ended.  The same happens, for a while, when another process has waited long
 * for the token.  A thread that itself has a running transaction is never held back: it
 * reads the state as it is, and cannot write if that is stale.
 */
#ifndef TDBM_TXN_ADMIT_H
#define TDBM_TXN_ADMIT_H

#include "txn/store.h"

enum admission {
    ADMIT_GLANCE,  /* a read that ends before the latch is unlocked, and checks the header itself */
    ADMIT_PAST,    /* the same, but it takes a stale state rather than wait */
    ADMIT_READER,  /* the image is kept from reuse until admit_release() */
    ADMIT_WRITER,  /* the token is held until admit_release() */
    ADMIT_RESOLVER /* the same, for an apply only, when the disk has no room for a session */
};

/* DBM_EXISTS, with nothing to release, if a relative has meanwhile bound the call's family. */
DbmRc admit(struct call *call, enum admission admission);

/* The token for a family that has already read.  DBM_DEADLOCK if what it read is stale. */
DbmRc admit_late_writer(struct call *call);

/* DBM_DEADLOCK if another process has committed under the running transactions, or is about to. */
DbmRc admit_check_current(struct call *call);

/* When a reader or writer is done, and no longer counts among the families. */
void admit_release(struct store *store, bool had_token);

static inline uint64_t admit_reader_byte(uint64_t generation)
{
    return BYTE_READERS + generation % READER_BYTES;
}

/* Lock a generation of the image against reuse by other processes, or unlock it. */
DbmRc admit_lock_generation(struct store *store, uint64_t generation);
void admit_unlock_generation(struct store *store, uint64_t generation);

/* Whether a transaction of any process may be reading an image older than the store's. */
DbmRc admit_has_older_readers(struct store *store, bool *any);

#endif
