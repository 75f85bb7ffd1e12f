/*
 * precommit.h - two-phase commit.
 *
 * A precommit turns a running transaction into a record of prepared.h.  Its Tid
 * lives on as the right to decide it, and holds no page, no lock and no token.
 * The owner also locks a far byte of the database file, so that others can tell
 * a transaction whose owner has gone from one that is only between its phases.
 */
#ifndef TDBM_TXN_PRECOMMIT_H
#define TDBM_TXN_PRECOMMIT_H

#include "txn/txn.h"

/* For a top-level transaction that is ready.  Unless it is unbound, the call has begun. */
DbmRc precommit(struct call *call, struct txn *txn, const DbmPrecommitOptions *options);

/* Commit or abort a precommitted transaction, and end its Tid unless that gives DBM_INVALID. */
DbmRc precommit_decide(struct call *call, struct txn *txn, enum outcome outcome);

/*
 * The two phases for a part of a transaction on several databases.  Between them
 * it keeps its pages, its locks and the token.  If it ends in any other way, its
 * record stays, in doubt.
 */
DbmRc precommit_pledge(struct call *call, struct txn *txn, struct stored_name name,
                       enum prepared_role role, Datum files);
DbmRc precommit_keep_pledge(struct call *call, struct txn *txn, enum outcome outcome);
void precommit_drop_pledge(struct txn *txn);

struct stored_name precommit_new_name(void);

/* The failure for one who has met a lock of `holder`: see view_check_doubt(). */
DbmRc precommit_refuse(struct store *store, const struct prepared *holder);

/* End a Tid from precommit_recover(), and leave its transaction in doubt. */
void precommit_disown(struct txn *txn);

/* Whether any process has a Tid for it. */
DbmRc precommit_has_owner(struct store *store, struct stored_name name, bool *is_owned);

/* Become the owner of one that has none. */
DbmRc precommit_recover(struct call *call, DbmTidName name, Tid **tid);

/* End the Tids that `handle` has, or with NULL all, and leave their transactions in doubt. */
void precommit_abandon(struct store *store, const Dbm *handle);

#endif
