/* prepared.h - what a database should hold, its precommitted transactions included. */
#ifndef TDBM_TESTS_CRASH_PREPARED_H
#define TDBM_TESTS_CRASH_PREPARED_H

#include "tests/crash/past.h"

/* Each slot has its own keys, from PREPARED_KEY on. */
enum { PREPARED_CHANGES = 3, PREPARED_KEY = MAIN_KEYS - PREPARED_SLOTS * PREPARED_CHANGES };

/* All zeros is none. */
struct prepared_model {
    uint32_t label;  /* its global id, and the number of the value that is its data */
    DbmTidName name; /* zeros if its precommit has not returned */
    uint32_t count;
    struct model_change changes[PREPARED_CHANGES];
};

/* It has no padding. */
struct contents {
    struct model model;
    struct prepared_model prepared[PREPARED_SLOTS];
    struct past past; /* if the table is versioned */
};

bool contents_equal(const struct contents *a, const struct contents *b);

/* They point into both arguments. */
DbmPrecommitOptions prepared_options(const struct prepared_model *prepared,
                                     struct model_bytes *memory);

/* Its node in `list`, or NULL. */
DbmRecovery *prepared_listed(const struct prepared_model *prepared, DbmRecovery *list);

/*
 * As client_compare().  Also, exactly the keys of the precommitted transactions
 * must be locked, and exactly those without a Tid in `client` be in doubt.
 * Under a NULL `tid` a versioned table's past is compared too.
 */
DbmRc contents_compare(struct client *client, Tid *tid, const struct contents *contents,
                       bool *same);

/* For a snapshot: only the records, and which of them are locked. */
DbmRc contents_compare_old(const struct client *client, Tid *tid, const struct contents *contents,
                           bool *same);

#endif
