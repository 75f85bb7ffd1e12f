/* clock.c - which commit a time stands for, and whether the clock lets that be known. */
#include "backends/versioned/versioned.h"

#include "backends/versioned/series.h"
#include "txn/tree/stamp.h"

#include <inttypes.h>

#define LONGEST_YEAR (UINT64_C(366) * 86400 * 1000000)

static void keep_later(struct stamp *kept, struct stamp stamp)
{
    if (stamp.commit > kept->commit)
        *kept = stamp;
}

static DbmRc last_of_table(struct view *view, const struct table *table, DbmTime time,
                           struct stamp *last)
{
    struct floor floor;
    struct series log;
    struct change change;
    DbmRc rc = series_floor(&view->pager, table, &floor);
    if (rc != DBM_OK || floor.stamp.time > time)
        return rc;
    if ((rc = series_of_log(&log, &view->pager, table)) == DBM_OK &&
        (rc = series_search_log(&log, (struct stamp){UINT64_MAX, time}, &change)) == DBM_OK) {
        keep_later(last, floor.stamp);
        keep_later(last, change.stamp);
    }
    return rc;
}

/* The last commit whose time is no later than `time`; commit 0 if there is none. */
static DbmRc last_until(struct view *view, DbmTime time, struct stamp *last)
{
    const struct root *root = view_root(view);
    bool is_now = time >= root->last_time;
    bool is_any_versioned = false;
    uint32_t limit = 0;
    *last = is_now ? (struct stamp){root->commits, root->last_time} : (struct stamp){0, INT64_MIN};
    DbmRc rc = catalog_limit(view, LOCK_READ, &limit);
    for (uint32_t slot = 0; !error_is_failure(rc) && slot < limit; slot++) {
        struct stored_table stored;
        struct table table;
        rc = catalog_read(view, slot, LOCK_READ, &stored);
        if (rc != DBM_OK || stored.backend != DBM_BACKEND_VERSIONED)
            continue;
        is_any_versioned = true;
        if (!is_now && (rc = catalog_interpret(view, slot, &stored, &table)) == DBM_OK)
            rc = last_of_table(view, &table, time, last);
    }
    if (error_is_failure(rc))
        return rc;
    return is_any_versioned
               ? DBM_OK
               : error_set(DBM_INVALID,
                           "no table of the database is versioned, so its commits have no times");
}

struct question {
    struct task task; /* first */
    DbmTime time;
    struct stamp answer;
};

/*
 * At commit `commit` the clock showed `reading`, though an earlier one had about the time `until`.
 * The commits with times between those were made at any time from the last sure commit to that
 * reading.  Those that follow were made at any time up to `until`.
 */
static DbmRc check_setback(struct view *view, const struct question *question, uint64_t commit,
                           DbmTime reading, DbmTime until)
{
    DbmTime time = question->time;
    uint64_t distance = (uint64_t)until - (uint64_t)reading;
    if (time >= until)
        return DBM_OK;
    struct stamp sure;
    DbmRc rc = last_until(view, reading, &sure);
    if (rc != DBM_OK)
        return rc;
    /* A reading from long before the whole history is the wrong one. */
    bool was_unset = sure.commit == 0 && distance > LONGEST_YEAR;
    if (question->answer.commit < sure.commit || (was_unset && question->answer.commit > 0))
        return DBM_OK;

    struct stamp last = {.commit = commit - 1};
    uint64_t crept =
        min64(view_root(view)->commits - last.commit, (uint64_t)INT64_MAX - (uint64_t)until);
    if (time >= reading &&
        (rc = last_until(view, (DbmTime)((uint64_t)until + crept), &last)) != DBM_OK)
        return rc;
    return error_set(DBM_INVALID,
                     "the clock has gone back by %" PRIu64 ".%03u s, so the time could mean any "
                     "commit from %" PRIu64 " to %" PRIu64 ": ask for one by its number",
                     distance / 1000000, (unsigned)(distance / 1000 % 1000), sure.commit,
                     last.commit);
}

static DbmRc check_setbacks(struct view *view, const struct question *question)
{
    const struct root *root = view_root(view);
    const struct setback *list;
    size_t count;
    DbmRc rc = stamp_setbacks(view, LOCK_READ, &list, &count);
    for (size_t i = 0; rc == DBM_OK && i < count; i++)
        rc = check_setback(view, question, get64(list[i].commit), (DbmTime)get64(list[i].reading),
                           (DbmTime)get64(list[i].time));
    DbmTime now = (DbmTime)os_unix_microseconds(); /* no commit may have noticed yet */
    return rc == DBM_OK && stamp_is_setback(now, root->last_time)
               ? check_setback(view, question, root->commits + 1, now, root->last_time)
               : rc;
}

static DbmRc run_question(struct task *task, struct view *view)
{
    struct question *question = (struct question *)task;
    view->ignores_doubt = true;
    DbmRc rc = last_until(view, question->time, &question->answer);
    /* A commit's own time names it. */
    return rc == DBM_OK && question->answer.time != question->time ? check_setbacks(view, question)
                                                                   : rc;
}

DbmRc history_commit_at(Dbm *handle, DbmTime time, uint64_t *commit)
{
    struct question question = {.task = {run_question, TASK_READS, handle}, .time = time};
    DbmRc rc = access_run(&question.task, NULL);
    if (rc == DBM_OK)
        *commit = question.answer.commit;
    return rc;
}
