/*
 * model.h - what a database should hold.
 *
 * Keys and values are made from numbers, so a model is one number for each
 * key, and a copy of it is an assignment.
 */
#ifndef TDBM_TESTS_MODEL_H
#define TDBM_TESTS_MODEL_H

#include "tests/support/support.h"

enum { MODEL_KEYS = 600, MODEL_LARGEST = 20000 /* key or value */ };

struct model {
    uint32_t values[MODEL_KEYS]; /* 0: the key is absent */
};

/* Memory for one key or value. */
struct model_bytes {
    char bytes[MODEL_LARGEST];
};

/* While this is set, every key is a record number. */
extern bool model_keys_are_numbers;

/* Mostly short.  Key 0 is empty, and a few are larger than a page. */
Datum model_key(unsigned key, struct model_bytes *memory);
/* The number of a key, or -1 if model_key() does not make it. */
int model_key_number(Datum key);

/* Mostly short, some empty, some larger than a page; with every alignment.  `value` is not 0. */
Datum model_value(uint32_t value, struct model_bytes *memory);
/* Whether `found` has the bytes and `desc` of `value`. */
bool model_value_is(Datum found, uint32_t value);

/* A store of `value`, or with 0 a delete. */
struct model_change {
    unsigned key;
    uint32_t value;
};

/* One of the first `keys` keys; a delete `percent_deletes` times in a hundred. */
struct model_change model_random_change(struct rng *rng, unsigned keys, unsigned percent_deletes);

/* Make the change in the database.  Deleting an absent key gives DBM_OK. */
DbmRc model_make_change(Dbm *dbm, Tid *tid, struct model_change change);

/*
 * Fetch every key and walk the database.  DBM_OK with `*same` set, or the first
 * failure.  `*same` is false from the first wrong answer on.  Never asserts.
 */
DbmRc model_compare(Dbm *dbm, Tid *tid, const struct model *model, bool *same);

void assert_holds(Dbm *dbm, Tid *tid, const struct model *model);

#endif
