/*
 * recovery.h - the lists of in-doubt transactions that callers are given.
 *
 * The nodes belong to the handle.  A thread that asks again gets the nodes that it
 * had, linked anew, and loses only those whose transactions have been decided.
 */
#ifndef TDBM_TXN_TREE_RECOVERY_H
#define TDBM_TXN_TREE_RECOVERY_H

#include "txn/tree/database.h"

enum list_life { UNTIL_CLOSE, UNTIL_DECIDED };

/* The precommitted transactions that have no owner. */
DbmRc recovery_list(struct call *call, enum list_life life, DbmRecovery **list);

void recovery_free(Dbm *handle);

#endif
