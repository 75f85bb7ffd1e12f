/* verify.h - holding the database against the ledger, in a child, once no worker lives. */
#ifndef TDBM_TESTS_SOAK_VERIFY_H
#define TDBM_TESTS_SOAK_VERIFY_H

#include "tests/support/support.h"

/* Which steps must have survived. */
enum promise { ALL_THAT_RETURNED, ALL_THAT_ARE_DURABLE };

/*
 * Commit what is in doubt, and give up unless the database is sound and holds a
 * prefix of the steps that keeps the promise.  Then cut the ledger to that prefix.
 */
void verify(enum promise promise, struct rng *rng);

#endif
