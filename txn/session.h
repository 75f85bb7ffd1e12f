/*
 * session.h - the processes that write: their slots and the gate.
 *
 * A session lasts from the first write by any process until the last writer
 * closes.  Each writer has a slot: a number, and a lock on that far byte, which
 * shows that it lives.  One of them at a time writes: see token.h.  The gate is
 * a lock on the database file.
 *
 *  N1. A process gets a slot only while it holds the gate.
 *  N2. So whoever holds the gate and finds no live slot is alone, and may write
 *      as if it had the token.  It trusts no control word: it applies what
 *      verifies, which is recovery, and removes the file.
 *
 * DBM_BUSY from these functions has no message, and means: try again.
 */
#ifndef TDBM_TXN_SESSION_H
#define TDBM_TXN_SESSION_H

#include "txn/store.h"

/* Open `store->locks`, unless it is open. */
DbmRc session_open_locks(struct store *store);

/*
 * A lasting lock on the database file itself would block a program that locks
 * that whole file with fcntl().  So it is on the directory, at the inode's number.
 */
static inline uint64_t session_presence_byte(struct os_id id)
{
    return id.inode % LOCKFILE_FAR;
}

/* Let other processes know that this one may map the files. */
DbmRc session_announce(struct store *store);
bool session_others_may_map(struct store *store);

/* ---- The gate ---- */

DbmRc session_enter_gate(struct call *call);
/* Returns `rc`. */
DbmRc session_leave_gate(struct store *store, DbmRc rc);

/* DBM_VERSION if the database has a feature that lets this library only read it. */
DbmRc session_check_writable(const struct store *store);

/* Within the gate: refresh, and see whether any writer lives.  If none does, the state is final. */
DbmRc session_look_around(struct store *store, bool *live);

/* Alone within the gate: leave a database that is one file; or only remove the intention file. */
DbmRc session_recover(struct store *store);
void session_remove_log(struct store *store);

/* On success the caller is within the gate; and if no writer lives, the database is one file. */
DbmRc session_enter_and_recover(struct call *call, bool *live);

/* ---- Slots ---- */

#define SLOT_MAX (UINT32_MAX - 1)

/* Get a slot, in a new session if no writer lives. */
DbmRc session_join(struct call *call);
/* Give up the slot, if there is one. */
void session_leave(struct store *store);

/* Take back this slot's request for the token, if it has made one. */
void session_stop_waiting(struct store *store);

/* The file on which the slots are locked. */
const struct lockfile *session_slot_locks(const struct store *store);

/* ---- tidy.c: opening and closing ---- */

/* For a new writable handle: create the database if it is unborn, and recover it. */
DbmRc session_prepare(struct call *call);

/* Empty the database, whatever the file holds. */
DbmRc session_truncate(struct call *call);

/*
 * Apply, leave the session and, if it was the last writer's, remove the
 * intention file.  Whatever of that fails, what has been committed is made
 * durable.  No transaction has the token.
 */
enum session_end { END_FOR_NOW, END_AND_SHRINK };
DbmRc session_end(struct call *call, enum session_end how);

#endif
