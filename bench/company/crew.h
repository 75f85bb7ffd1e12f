/*
 * crew.h - processes or threads that work beside the worker, for a set time.
 *
 * A member prepares, calls crew_ready(), works while crew_has_time(), calls
 * crew_done(), and tidies up.  So opening and closing stay out of the time.  Start
 * processes while no database is open: LMDB's handles must not cross a fork().
 */
#ifndef TDBM_BENCH_COMPANY_CREW_H
#define TDBM_BENCH_COMPANY_CREW_H

#include "bench/job.h"

struct crew;

enum crew_kind { CREW_PROCESSES, CREW_THREADS };

typedef void member_function(struct crew *crew, unsigned member, void *context);

/* Zeroed memory that a crew's processes share with the worker.  It lasts until exit. */
void *shared_allocate(size_t count, size_t size) __attribute__((returns_nonnull));

/* How long a row runs that is bounded by time: a second for 100,000 records. */
static inline double window_ns(const struct job *job)
{
    return (double)job->records * 1e4;
}

void sleep_ms(long ms);

/* ---- The worker's calls, in their order ---- */

/* Returns when every member is ready. */
struct crew *crew_start(enum crew_kind kind, unsigned count, member_function *body, void *context);

/* Let them work for `ns`, which may be INFINITY. */
void crew_go(struct crew *crew, double ns);

/* End their time early. */
void crew_stop(struct crew *crew);

/* Wait for them to end, and return the time from crew_go() until the last one was done. */
double crew_finish(struct crew *crew);

/* ---- A member's calls ---- */

void crew_ready(struct crew *crew);
bool crew_has_time(struct crew *crew); /* the worker may ask too */
void crew_idle(struct crew *crew);     /* sleep until the time is up */
void crew_done(struct crew *crew);

#endif
