/* worker.h - a process whose threads each change one lane at random, and read it back. */
#ifndef TDBM_TESTS_SOAK_WORKER_H
#define TDBM_TESTS_SOAK_WORKER_H

#include <stdint.h>

/* In a child.  Returns once the ledger says to close, and every thread has made a step or tried. */
void worker_run(unsigned process, uint64_t seed);

#endif
