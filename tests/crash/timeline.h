/*
 * timeline.h - when each tree of tests/threads/forest.h precommitted and ended,
 * and what that allows a power cut to leave.  Link with $(timeline_wraps).
 */
#ifndef TDBM_TESTS_CRASH_TIMELINE_H
#define TDBM_TESTS_CRASH_TIMELINE_H

#include "tests/support/support.h"

enum { TIMELINE_TREES = 64 };

struct timeline;

/* Positions of the trace: that of what happens next, and the same for a promise. */
struct timeline_clock {
    uint32_t (*now)(void), (*promise)(void);
};

/* Create and plant the database.  `options` name a commit mode. */
struct timeline *timeline_new(const DbmOpenOptions *options, struct timeline_clock clock);
void timeline_free(struct timeline *timeline);

/* Open the database, have so many tasks grow so many trees each, and close it. */
void timeline_grow(struct timeline *timeline, unsigned tasks, unsigned trees, uint64_t stream);

/* How many durable commits of writers were under way from before `first` until after `last`. */
unsigned timeline_commits_around(const struct timeline *timeline, uint32_t first, uint32_t last);

/*
 * The two halves of a judge of power.h, whose context is the timeline.
 *
 * A precommit that has returned must be in doubt until its outcome begins, and
 * not once that has returned.  Those in doubt are given their outcomes.  Then
 * the database must be the end of a serializable history that has
 *
 *  - no commit that had not begun;
 *  - every durable commit that had returned, and all that it read;
 *  - every lazy commit that had returned before one of those began; and
 *  - what a returned durable reader saw of durable commits.
 */
int timeline_recover(void *context, uint32_t position);
void timeline_review(void *context, uint32_t position, int outcome);

/* How many in-doubt transactions timeline_recover() has decided. */
unsigned timeline_decided(const struct timeline *timeline);

#endif
