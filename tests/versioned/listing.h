/* listing.h - what an ordered table or an index should hold, and every way to read that. */
#ifndef TDBM_TESTS_VERSIONED_LISTING_H
#define TDBM_TESTS_VERSIONED_LISTING_H

#include "tests/support/support.h"

enum { LISTING_ROWS = 64 };

struct row {
    Datum key, value;
};

/* Start with zeros.  In the order of keys, and then of values. */
struct listing {
    int count;
    struct row rows[LISTING_ROWS];
};

/* A copy for free(), with no byte to spare. */
Datum datum_copy(Datum datum);

/* Copies both. */
void listing_add(struct listing *listing, Datum key, Datum value);

/*
 * Read the table with every call there is, and free the listing.  A wrong answer
 * fails the test; the first failure of a call is returned.
 */
DbmRc listing_verify(struct listing *listing, Dbm *dbm, Tid *tid, struct rng *rng);

#endif
