/* round.h - one new database: workers, a fault and a verification, a few times over. */
#ifndef TDBM_TESTS_SOAK_ROUND_H
#define TDBM_TESTS_SOAK_ROUND_H

#include "tests/soak/disk.h"
#include "tests/soak/ledger.h"

enum fault { KILL, STOP, FULL, CUT, FAULT_COUNT };

struct round {
    unsigned number; /* with the seed, it decides all but the timing */
    enum backend backend;
    enum fault fault;
    unsigned most_calls; /* between two events */
    bool can_cut;

    /* Counted by round_run(). */
    unsigned kills, stops, cuts, refusals, snapshots, steps;
};

/*
 * `disk` is mounted at "disk".  False for a bad round: the ledger then has the
 * problem, and "evidence" the files as the last fault left them.
 */
bool round_run(struct round *round, const struct disk *disk);

#endif
