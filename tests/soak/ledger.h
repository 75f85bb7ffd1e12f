/*
 * ledger.h - a round's set-up and its oracle, in shared memory and so out of any fault's reach.
 *
 * Each writing thread has a lane: keys of its own, and the list of its steps, of
 * which each is one transaction.  A value starts with the stamp of its step, and
 * no stamp is used twice.  No step deletes what the lane stored last, so no two
 * prefixes of a lane give the same state.
 */
#ifndef TDBM_TESTS_SOAK_LEDGER_H
#define TDBM_TESTS_SOAK_LEDGER_H

#include "tests/support/support.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#define NDBM_NAME "disk/db"
#define DATABASE NDBM_NAME ".pag"

enum {
    MOST_PROCESSES = 3,
    MOST_THREADS = 3,
    MOST_LANES = MOST_PROCESSES * MOST_THREADS,
    LANE_KEYS = 400,
    LANE_STEPS = 8192,
    STEP_CHANGES = 8,
    LARGEST_VALUE = 400000
};

enum backend { HASH, BTREE, RECNO, VERSIONED, NDBM, BACKEND_COUNT };

struct setup {
    enum backend backend;
    DbmOpenOptions options;
    unsigned processes, threads;
    bool mixes_modes;  /* each transaction picks its commit mode */
    unsigned unlogged; /* of four opens, so many have DBM_OPEN_ONE_FILE */
    bool has_readers;  /* each process has a thread that holds snapshots */
    bool precommits;
    bool mirrors;         /* from the first verification on */
    bool copies;          /* after each, a reflink or a plain copy takes the database's place */
    bool copies_on_write; /* that copy does, so even its control block needs space */
};

struct change {
    uint16_t key;
    bool deletes;
};

struct step {
    _Atomic uint64_t began; /* by the clock, and set last; 0 if there is no such step */
    uint64_t returned;
    uint32_t stamp;
    bool is_durable; /* its commit, its precommit or a close has promised that */
    unsigned count;
    struct change changes[STEP_CHANGES];
};

struct lane {
    atomic_uint done; /* steps that have returned; the next may be under way */
    struct step steps[LANE_STEPS];
};

struct ledger {
    struct setup setup;
    _Atomic uint64_t clock;
    _Atomic uint64_t synced; /* steps that returned before this time are durable */
    atomic_uint calls, refusals, snapshots;
    atomic_bool is_full; /* DBM_NOSPACE is a fair answer */
    atomic_bool is_cut;  /* no answer counts any more */
    atomic_bool should_close;
    atomic_bool has_problem;
    char problem[1024];
    struct lane lanes[MOST_LANES];
};

extern struct ledger *ledger;

/* Replace the ledger with an empty one. */
void ledger_start(const struct setup *setup);
unsigned ledger_lanes(void);
uint64_t ledger_tick(void);
void ledger_print(FILE *file);

/* Keep the round's first problem.  The second is for a child, and ends it. */
__attribute__((format(printf, 1, 2))) void ledger_complain(const char *format, ...);
#define give_up(...) (ledger_complain(__VA_ARGS__), _Exit(1))
#define expect_ok(call) expect_rc(call, #call)
void expect_rc(DbmRc rc, const char *call);
/* Whether a call worked; gives up if it had no reason to fail.  Ends the process after a cut. */
#define worked(call) judge_rc(call, #call)
bool judge_rc(DbmRc rc, const char *call);

/* ---- States and records ---- */

/* The stamp of each key of a lane, or 0 if it is absent. */
struct state {
    uint32_t stamps[LANE_KEYS];
};

void state_advance(struct state *state, const struct step *step);

struct key_bytes {
    DbmRecno number;
    char padding[40];
};

Datum record_key(unsigned lane, unsigned key, struct key_bytes *memory);
/* `memory` has LARGEST_VALUE bytes. */
Datum record_value(uint32_t stamp, unsigned key, char *memory);
/* Gives up unless the value is whole, and one of that key's. */
uint32_t record_stamp(unsigned key, Datum value, char *memory);

/* Walk the table, checking every record. */
DbmRc records_read(Dbm *dbm, Tid *tid, struct state states[MOST_LANES], char *memory);

#endif
