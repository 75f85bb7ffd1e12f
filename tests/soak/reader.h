/* reader.h - a thread that holds snapshots while the others write. */
#ifndef TDBM_TESTS_SOAK_READER_H
#define TDBM_TESTS_SOAK_READER_H

#include "tests/support/support.h"

/* Until the workers should close.  Each snapshot must be fresh when it begins, and never change. */
void reader_run(struct rng *rng);

#endif
