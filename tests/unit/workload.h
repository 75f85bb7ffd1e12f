/*
 * workload.h - random nested work in one thread, with every answer foretold by a model.
 *
 * Several families and their siblings take turns.  The model knows keys and not
 * pages, so a call must be refused if it conflicts over a key, must go through
 * if only its ancestors hold locks, and may do either in between.  All bytes
 * that a transaction has been handed are checked for as long as they should last.
 */
#ifndef TDBM_TESTS_UNIT_WORKLOAD_H
#define TDBM_TESTS_UNIT_WORKLOAD_H

#include "tests/unit/subject.h"

struct workload {
    DbmOpenOptions options;
    bool mixes_modes; /* each handle and transaction picks a commit mode */
    bool interleaves; /* otherwise the live transactions are one chain */
    unsigned steps;
};

struct tally {
    uint64_t commits, conflicts, applies, pointers_reused;
};

/* Runs in the working directory, and leaves it empty.  Adds to `tally`. */
void workload_run(const struct workload *workload, uint64_t stream, struct tally *tally);

#endif
