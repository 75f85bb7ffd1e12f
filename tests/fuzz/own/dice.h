/* dice.h - choices that follow from a seed. */
#ifndef TDBM_TESTS_FUZZ_DICE_H
#define TDBM_TESTS_FUZZ_DICE_H

#include "sys/hash.h"

#include <stdbool.h>

struct dice {
    uint64_t seed, rolls;
};

static inline uint64_t dice_next(struct dice *dice)
{
    return hash_number(++dice->rolls, dice->seed);
}

/* Below `limit`, unless that is 0. */
static inline uint32_t dice_below(struct dice *dice, uint64_t limit)
{
    return limit == 0 ? 0 : (uint32_t)(dice_next(dice) % limit);
}

static inline bool dice_one_in(struct dice *dice, uint32_t times)
{
    return dice_below(dice, times) == 0;
}

#define dice_pick(dice, array) ((array)[dice_below(dice, sizeof(array) / sizeof *(array))])

#endif
