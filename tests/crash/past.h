/* past.h - the states that a versioned table has had, and the times of their commits. */
#ifndef TDBM_TESTS_CRASH_PAST_H
#define TDBM_TESTS_CRASH_PAST_H

#include "tests/crash/client.h"

/* In microseconds.  Each commit that failed at the same time makes the next one later by one. */
enum { MOMENT_APART = 1000000, MOMENT_SLACK = 100 };
enum { MOST_MOMENTS = 24 };

/* All zeros is a new table.  It has no padding. */
struct past {
    uint32_t count;
    struct moment {
        uint32_t commit; /* 0 if its call has not returned */
        uint32_t values[MAIN_KEYS];
    } moments[1 + MOST_MOMENTS]; /* the first is the empty table */
};

/*
 * The clock shows the time of moment 0 except during a commit or a vacuum, so a
 * recovery that read it would give a commit the wrong time.
 */
DbmTime past_time(uint32_t moment);

/* Add a moment for `model`, unless the main table is as at the last. */
void past_add(struct past *past, const struct model *model);

/*
 * Clear `*same` unless each state can be read as of its time, and the list of
 * changes has each once, with its commit's number and time.  Without an archive
 * any state but the last may be too old instead.
 */
DbmRc past_compare(const struct client *client, const struct past *past, bool *same);

#endif
