/*
 * switch.h - what places.py puts around each flush, lock and bounds check.
 *
 * Every file of a mutants' build starts with this one.  $TDBM_MUTANT is the id
 * of the mutant that is on.
 */
#ifndef TDBM_TESTS_MUTANTS_SWITCH_H
#define TDBM_TESTS_MUTANTS_SWITCH_H

#include <stdbool.h>
#include <stdint.h>

/* Whether it is on.  Ask only where it would make a difference: the test then counts for it. */
bool mutant(uint32_t id);

#define mutant_gives(id, code, other)                                                              \
    ({                                                                                             \
        __auto_type given = (code);                                                                \
        given != (other) && mutant(id) ? (other) : given;                                          \
    })

/* The probe finds no lock. */
#define mutant_probe(id, code, held)                                                               \
    ({                                                                                             \
        __auto_type probed = (code);                                                               \
        *(held) = mutant_gives(id, *(held), false);                                                \
        probed;                                                                                    \
    })

/* Whether to leave a latch alone.  Its unlock is then left out too, and a wait locks it first. */
struct latch;
bool mutant_skips(uint32_t id, struct latch *latch);
void mutant_latch_unlock(struct latch *latch);
void mutant_latch_unshare(struct latch *latch);
void mutant_sched_park(struct latch *latch, uint64_t deadline);

/* Runs cmocka's tests one by one: see switch.c. */
#define _cmocka_run_group_tests mutant_run_tests

#endif
