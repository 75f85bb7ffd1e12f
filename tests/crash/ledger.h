/*
 * ledger.h - the states that a database has gone through, one for each commit,
 * precommit and outcome, and at which positions of the trace a power cut may
 * leave each of them.
 *
 * It is in shared memory, so a parent carries on from a child that died.  The
 * caller makes one commit at a time.
 */
#ifndef TDBM_TESTS_CRASH_LEDGER_H
#define TDBM_TESTS_CRASH_LEDGER_H

#include "tests/crash/prepared.h"

enum { LEDGER_STATES = 256, NO_STATE = -1 };
#define FOR_EVER UINT32_MAX

struct ledger_state {
    struct contents contents;
    uint32_t from, until; /* from the start of its commit, until it is refused or left behind */
    uint32_t left_behind;
};

struct ledger {
    int count;
    int current; /* what the database holds.  Any later state's commit has an unknown outcome */
    int backup_state;    /* what BACKUP_FILE holds if it is there, or NO_STATE */
    uint32_t backup_due; /* the position from which it must be there */
    uint32_t mirror_due; /* likewise for MIRROR_FILE */
    struct ledger_state states[LEDGER_STATES];
};

struct ledger *ledger_new(const struct contents *first);
void ledger_free(struct ledger *ledger);

static inline const struct contents *ledger_contents(const struct ledger *ledger)
{
    return &ledger->states[ledger->current].contents;
}

static inline const struct model *ledger_model(const struct ledger *ledger)
{
    return &ledger_contents(ledger)->model;
}

/* A commit begins that leads to `next`.  The caller may still change its state. */
struct contents *ledger_begin(struct ledger *ledger, const struct model *next);
/* It has taken effect. */
void ledger_confirm(struct ledger *ledger);
/* The commits after the current state have not, and never will. */
void ledger_refuse(struct ledger *ledger);
/* The commits up to `state` must survive from now on. */
void ledger_make_durable(struct ledger *ledger, int state);

/* An entry goes to the mirror first, which may keep it until the next durable commit. */
enum copy { IN_DATABASE, IN_MIRROR };
bool ledger_allows(const struct ledger *ledger, int state, uint32_t position, enum copy copy);
bool ledger_is_refused(const struct ledger *ledger, int state);

#endif
