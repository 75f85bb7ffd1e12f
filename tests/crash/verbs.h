/* verbs.h - what script.c and verbs.c, which has two-phase commit, snapshots and upkeep, share. */
#ifndef TDBM_TESTS_CRASH_VERBS_H
#define TDBM_TESTS_CRASH_VERBS_H

#include "tests/crash/script.h"

/* A transaction, and what it should see. */
struct work {
    Tid *tid;
    struct model model;
    bool wrote;
};

/* ---- In script.c ---- */

uint32_t value_of_size(struct rng *rng, int least, int most);

void before_call(struct script *script);
/* Whether the call since before_call() succeeded.  A failure without a cause is a problem. */
bool went_well(const struct script *script, DbmRc rc, const char *call);
/* After a call has given `rc`.  Half the time the next call meets the handle as it was left. */
void carry_on(struct script *script, DbmRc rc);
/* Have the database open. */
bool get_ready(struct script *script, bool to_write);

bool begin_work(struct script *script, const struct work *parent, DbmCommitMode mode,
                struct work *work);
/* The transaction outlives a failure, and goes on without that change. */
bool change_within(struct script *script, struct work *work, struct model_change change);
/* Just before the call that makes the ledger's last state. */
void before_commit(struct script *script);
/* The call that followed before_commit() has given `rc`. */
void end_commit(struct script *script, DbmRc rc, DbmCommitMode mode);

/* ---- In verbs.c ---- */

void do_precommit(struct script *script, const struct action *action);
void do_outcome(struct script *script, const struct action *action);
void do_compact(struct script *script);
void do_backup(struct script *script);
void do_vacuum(struct script *script, const struct action *action);
void do_mirror(struct script *script);
void do_restore(struct script *script);
void do_swap(struct script *script);
void do_snapshot(struct script *script);
void do_read_snapshot(struct script *script);

#endif
