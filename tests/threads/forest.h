/*
 * forest.h - random trees of transactions, whose siblings run in parallel.
 *
 * A slot of history.h is a pair of keys of which exactly one exists, and a write
 * may move it to the other.  So inserts, deletes and walks all show in the
 * history.  Values vary in size, so that pages split and join.
 */
#ifndef TDBM_TESTS_THREADS_FOREST_H
#define TDBM_TESTS_THREADS_FOREST_H

#include "tests/support/support.h"
#include "tests/threads/history.h"

#include <stdatomic.h>

/* Start with zeros and a history.  In shared memory, several processes can use it. */
struct forest {
    struct history *history;
    atomic_uint clock;
    atomic_uint commits, child_commits, precommits, walks, conflicts;
    atomic_uint problems; /* wrong answers and unexpected failures; each is printed */
};

/* Tables that share the slots out among them. */
enum { MOST_PLOTS = 4 };
struct plots {
    Dbm *dbms[MOST_PLOTS];
    unsigned count;
    bool are_in_one_file;
};

/* Give every slot of an empty database version 0. */
DbmRc forest_plant(Dbm *dbm);

/* Run one top-level transaction, in a random commit mode, and record it if it commits. */
void forest_grow_tree(struct forest *forest, Dbm *dbm, struct rng *rng);

/* Walk the database.  DBM_CORRUPT unless each slot is there once, with an intact value. */
DbmRc forest_survey(Dbm *dbm, Tid *tid, uint32_t versions[HISTORY_SLOTS]);

/* The same three, on several tables. */
DbmRc forest_plant_plots(const struct plots *plots);
void forest_grow_across(struct forest *forest, const struct plots *plots, struct rng *rng);
DbmRc forest_survey_plots(const struct plots *plots, Tid *tid, uint32_t versions[HISTORY_SLOTS]);

#endif
