/*
 * chronicle.h - a model that keeps every state of a database.
 *
 * The database has two versioned tables, the main one and a named one, in opposite
 * archive modes; an index of each on its values' first byte; and a hash, whose
 * commits take numbers and leave no versions.  Each value is made from a number
 * that is used once, so a key has a new version wherever two states differ.
 */
#ifndef TDBM_TESTS_VERSIONED_CHRONICLE_H
#define TDBM_TESTS_VERSIONED_CHRONICLE_H

#include "tests/versioned/fixture.h"

enum { TABLES = 2, KEYS = 16 };

struct state {
    uint64_t commit;
    DbmTime time;
    uint32_t values[TABLES][KEYS]; /* 0: the key is absent */
};

/* What a transaction sees. */
struct draft {
    struct state state;
    bool has_written;
};

/* In memory that forked children share. */
struct chronicle {
    DbmArchiveMode modes[TABLES];
    unsigned percent_bulky; /* of new values: large and unlike any other */
    uint32_t last_value;
    DbmTime last_time, highest_clock;
    /* Reads as of earlier commits must be too old; and may be. */
    uint64_t gone_before[TABLES], kept_from[TABLES];
    struct draft pending; /* a kill may come before its commit or after */
    size_t count, capacity;
    struct state states[];
};

/* One process's handles. */
struct site {
    struct chronicle *chronicle;
    struct rng rng;
    DbmOpenOptions options;
    Dbm *tables[TABLES], *indexes[TABLES], *plain;
};

/* They last until the next call. */
Datum chronicle_key(unsigned key);
Datum chronicle_value(uint32_t value);

/* Create "db" with `options`, for up to `commits` changes, and leave it closed. */
struct site site_create(const DbmOpenOptions *options, size_t commits, uint64_t stream);
void site_open(struct site *site, const char *path);
void site_close(struct site *site);
/* Verify all of it, close it, and free the model. */
void site_finish(struct site *site);

/* Move the clock, either way, and run one random transaction. */
void site_work(struct site *site);
/* After a kill and an open: find out how the pending transaction ended, or end it. */
void site_settle(struct site *site);

/* Tell the model that a vacuum as far as `horizon` is about to start, or has got to its end. */
void site_expect_vacuum(struct site *site, DbmTime horizon, bool is_done);
/* A vacuum of a random age. */
void site_vacuum(struct site *site);

/* ---- recall.c: holding the database against the model ---- */

/* The table as `tid` sees it, and its index.  As listing_verify(). */
DbmRc recall_state(struct site *site, unsigned table, Tid *tid, const struct state *state);
/* Ask each kind of question about a random point or interval. */
void recall_some(struct site *site);
/* Every version that is kept, and the present. */
void recall_all(struct site *site);

#endif
