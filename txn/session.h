/*
 * session.h - the processes that write: slots, the token and the gate.
 *
 * A session lasts from the first write by any process until the last writer
 * closes.  Each writer has a slot: a number, and a lock on that far byte, which
 * shows that it lives.  The token is a shared word that names the one slot that
 * may append and apply.  The gate is a lock on the database file.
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

/* Take the token, starting or joining a session if need be, and refresh the state. */
DbmRc session_take_token(struct call *call);
/*
 * The same without starting a session: if there is none the gate stands in for
 * the token, the process has no slot, and it may only apply.
 */
DbmRc session_take_gate(struct call *call);
void session_release_token(struct store *store);

/* Whether another process has waited long for the token; and stop being that process. */
bool session_token_is_wanted(const struct store *store);
void session_stop_waiting(struct store *store);

/* Whether a live process has the token. */
DbmRc session_token_is_taken(const struct store *store, bool *is_taken);

/* Give up the slot, if there is one. */
void session_leave(struct store *store);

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
