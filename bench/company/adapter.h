/*
 * adapter.h - what the rows in company need of a store.
 *
 * A process has one database open at a time; its threads share that, and other
 * processes may have it open too.  A call with a NULL `txn` is a transaction of
 * its own.  An adapter that meets an error calls die().
 */
#ifndef TDBM_BENCH_COMPANY_ADAPTER_H
#define TDBM_BENCH_COMPANY_ADAPTER_H

#include "bench/job.h"
#include "bench/records.h"

/* Never defined: an adapter casts its library's own handle. */
struct txn;

/* A writer creates the database if need be. */
enum role {
    ROLE_READER,
    ROLE_LAZY_WRITER,   /* a commit survives the death of the process */
    ROLE_DURABLE_WRITER /* a commit survives power loss; through ndbm, once it is closed */
};

void database_open(const struct job *job, enum role role);
void database_close(void);

/* Ask after each batch of lazy commits.  True if a checkpoint is near, or if there is no log. */
bool database_log_is_full(void);

/* NULL through ndbm, which has no transactions. */
struct txn *txn_begin(bool read_only);
void txn_commit(struct txn *txn);

/* Inserts or replaces. */
void txn_put(struct txn *txn, struct bytes key, struct bytes value);

/* The key must be there.  The result lasts until the thread's next call, and may be in `space`. */
struct bytes txn_get(struct txn *txn, struct bytes key, struct value *space);

#endif
