/*
 * token.h - which process of a session may append and apply.
 *
 * The token is a shared word that names that process's slot: see session.h.  A
 * second word names a process that has waited long, to which the others defer.
 *
 * DBM_BUSY from these functions has no message, and means: try again.
 */
#ifndef TDBM_TXN_TOKEN_H
#define TDBM_TXN_TOKEN_H

#include "txn/store.h"

/* Take the token, starting or joining a session if need be, and refresh the state. */
DbmRc token_take(struct call *call);
/*
 * The same without starting a session: if there is none the gate stands in for
 * the token, the process has no slot, and it may only apply.
 */
DbmRc token_take_or_gate(struct call *call);
void token_release(struct store *store);

/* Whether another process has waited long for the token. */
bool token_is_wanted(const struct store *store);

/* Whether a live process has the token. */
DbmRc token_is_taken(const struct store *store, bool *is_taken);

#endif
