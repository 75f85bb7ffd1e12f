/*
 * adapter.h - what the worker for durable transactions needs of a store.
 *
 * One database is open at a time, and threads share it.  A top-level commit
 * returns only once it would survive power loss.  An adapter that meets an
 * error calls die().  Under another `settings.guard` than transactions, which only
 * tdbm and Berkeley DB heed, a transaction is NULL, and its commit at most flushes.
 */
#ifndef TDBM_BENCH_DURABLE_ADAPTER_H
#define TDBM_BENCH_DURABLE_ADAPTER_H

#include "bench/job.h"
#include "bench/records.h"

/* Never defined: an adapter casts its library's own handle. */
struct txn;

enum purpose {
    PURPOSE_LOAD, /* create and fill; need not be durable before it is closed */
    PURPOSE_WORK  /* creates the database too, if need be */
};

enum outcome {
    OUTCOME_DONE,
    OUTCOME_ABSENT,
    OUTCOME_DEADLOCK /* abort, and try again */
};

enum intent { INTENT_READ, INTENT_WRITE };

void database_open(const struct job *job, enum purpose purpose);
void database_close(void);

/* `parent` may be NULL. */
struct txn *txn_begin(struct txn *parent, enum intent intent);
void txn_commit(struct txn *txn);
void txn_abort(struct txn *txn);

/* Inserts or replaces. */
enum outcome txn_put(struct txn *txn, struct bytes key, struct bytes value);

/*
 * `*value` lasts until the transaction's next call; a library that copies uses `space`.
 * tdbm also takes a NULL `txn`.
 */
enum outcome txn_get(struct txn *txn, struct bytes key, enum intent intent, struct value *space,
                     struct bytes *value);

#endif
