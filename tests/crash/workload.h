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
    bool is_lean; /* a usual run has a smaller sample of all but plain cuts and I/O errors */

    /* What shows that it does what its name says. */
    unsigned least_applies; /* by its last CHECK */
    bool spills, shrinks;
};

extern const struct workload workloads[];
extern const size_t workload_count;
const struct workload *workload_named(const char *name);

/*
 * Empty the directory and do the `before` actions.  All that follows is the
 * same for the same `round` of a run.  The caller frees the script's ledger.
 */
struct script workload_prepare(const struct workload *workload, unsigned round);

/* Run `test` on each workload, which is its state, as a test of its own. */
#define WORKLOAD_TESTS(test) workload_run_tests(#test, test, END)
/* The same for those whose actions have `verb`. */
#define WORKLOAD_TESTS_WITH(verb, test) workload_run_tests(#test, test, verb)
int workload_run_tests(const char *promise, CMUnitTestFunction test, enum verb verb);

/* For sampling: `usual`, less in long runs, down to 1. */
unsigned one_in(unsigned usual);
/* The same, but more for a workload that is costly or lean. */
unsigned workload_one_in(const struct workload *workload, unsigned usual);

#endif
