/*
 * span.h - one transaction on several databases.
 *
 * A family lives in the store that it first used.  In each further one it has a
 * twin: a family of the same shape, made as far as it is needed, whose Tids the
 * caller never sees.  A transaction's branches name its twins, which end with it.
 *
 * The commit first checks that what it has only read is still current.  If it has
 * written to several files, each of those gets a prepare entry of one name, while
 * the transaction keeps its locks:
 *
 *  X1. The coordinator is prepared last, and its prepare entry is the commit point.
 *  X2. It is also committed last.  So a participant that is in doubt commits if the
 *      coordinator still has the record, and otherwise aborts.
 *
 * No search for deadlocks spans stores or processes.  But stores have an order,
 * and a cycle through several has a transaction that waits in a lower one than
 * another that it has used.  Such a family `yields` after SPAN_PATIENCE.
 */
#ifndef TDBM_TXN_SPAN_H
#define TDBM_TXN_SPAN_H

#include "txn/txn.h"

#define SPAN_PATIENCE (200 * MILLISECOND)

/* DBM_DEADLOCK. */
DbmRc span_yield(void);

/* After DBM_ELSEWHERE: the twin of `tid` in the handle's store. */
DbmRc span_twin(Dbm *handle, const Tid *tid, const Tid **twin);

/* txn_finish() for a transaction that has branches.  It ends the call. */
DbmRc span_finish(struct call *call, struct txn *txn, enum outcome outcome);

/* Hand the branches of a transaction that is ending to its store, for call_end() to abort. */
void span_orphan(struct txn *txn);
void span_abort(struct list *branches);
/* In a forked child. */
void span_forget(struct list *branches);

/* ---- settle.c: after a crash ---- */

/* A prepare entry's data is these, one after the other: the coordinator, or the participants. */
struct span_file {
    le64 database_id;
    char name[]; /* with a NUL; absolute, or in the same directory */
};

/* The name of the file that `prepared` waits for. */
const char *span_needs(const struct prepared *prepared);

/* Decide the transactions that a dead process left, as far as their other files can be opened. */
void span_settle(Dbm *handle);

#endif
