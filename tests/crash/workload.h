/* workload.h - the work that every kind of fault is tried on. */
#ifndef TDBM_TESTS_CRASH_WORKLOAD_H
#define TDBM_TESTS_CRASH_WORKLOAD_H

#include "tests/crash/recovery.h"
#include "tests/crash/script.h"

enum { MOST_ACTIONS = 16 };

struct workload {
    const char *name;
    struct settings settings;
    struct action before[MOST_ACTIONS];  /* without faults; they leave the database closed */
    bool starts_from_crash;              /* or rather, their process dies with it open */
    struct action actions[MOST_ACTIONS]; /* they end with a close */
    unsigned cost;                       /* of a recovery, if that is several times the usual */
    bool is_lean; /* a usual run has a smaller sample of all but I/O errors */

    /* What shows that it does what its name says. */
    unsigned least_checkpoints; /* by its last CHECK */
    bool spills, shrinks, vacuums;
    bool reuses; /* blocks between checkpoints, and stores them through the mapping */

    unsigned share; /* a usual run has one in so many of its plain cuts */
};

const struct workload *workload_named(const char *name);

/*
 * Empty the directory and do the `before` actions.  All that follows is the
 * same for the same `round` of a run.  The caller frees the script's ledger.
 */
struct script workload_prepare(const struct workload *workload, unsigned round);

/*
 * Run `test` on each workload that `is_wanted`, unless that is NULL, as a test of
 * its own whose state it is.  A workload that names no backend has variants: each
 * backend, the buffer pool and a mirror.  A long run tries all of them.  A usual
 * one tries them all with a share of the sample each, or else just one, which
 * differs from one workload and one test to the next.
 */
enum variants { ONE_VARIANT, EVERY_VARIANT };
#define WORKLOAD_TESTS(test, variants, is_wanted)                                                  \
    workload_run_tests(#test, test, variants, is_wanted)
int workload_run_tests(const char *promise, CMUnitTestFunction test, enum variants variants,
                       bool (*is_wanted)(const struct workload *));

bool workload_has_verb(const struct workload *workload, enum verb verb);

/* For sampling: `usual`, less in long runs, down to 1. */
unsigned one_in(unsigned usual);
/* The same, but more for a workload that is costly or lean. */
unsigned workload_one_in(const struct workload *workload, unsigned usual);

#endif
