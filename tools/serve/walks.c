/*
 * walks.c - SCAN, RANGE and DBSIZE.
 *
 * A position in the table is a key, but clients take SCAN's cursor for a number, and may
 * bring it to another connection.  So the service keeps the positions of the latest scans:
 * for each its newest cursor, and the one before in case that step is repeated.
 */
#include "tools/serve/commands.h"
#include "tools/serve/glob.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    MOST_SCANS = 1024,
    LONGEST_POSITION = 4096, /* a step does not stop at a longer key */
    USUAL_COUNT = 10,
    FULL_STEP = 1024 * 1024 /* bytes of reply */
};

struct position {
    int64_t cursor; /* a serial number times MOST_SCANS, plus the scan's place; or 0 */
    Datum key;
};

struct scans {
    int64_t serial;
    struct scan {
        struct position newest, previous;
    } all[MOST_SCANS];
};

static void forget_scan(struct scan *scan)
{
    free(scan->newest.key.dptr);
    free(scan->previous.key.dptr);
    *scan = (struct scan){0};
}

void scans_free(struct scans *scans)
{
    for (size_t i = 0; scans != NULL && i < MOST_SCANS; i++)
        forget_scan(&scans->all[i]);
    free(scans);
}

static struct position *position_of(struct scans *scans, int64_t cursor)
{
    if (scans == NULL || cursor == 0)
        return NULL;
    struct scan *scan = &scans->all[cursor % MOST_SCANS];
    return scan->newest.cursor == cursor     ? &scan->newest
           : scan->previous.cursor == cursor ? &scan->previous
                                             : NULL;
}

/* A cursor for `key`, which a step from `cursor` has reached; 0 without memory. */
static int64_t remember(struct service *service, int64_t cursor, Datum key)
{
    if (service->scans == NULL) {
        service->scans = calloc(1, sizeof *service->scans);
        if (service->scans == NULL)
            return 0;
        /* So that an earlier server's cursors are refused, and all fit in a double. */
        struct timespec now;
        clock_gettime(CLOCK_REALTIME, &now);
        service->scans->serial = (int64_t)(now.tv_sec % 1000000) * 1000000 + now.tv_nsec / 1000 + 1;
    }
    struct scans *scans = service->scans;
    struct position *from = position_of(scans, cursor);
    struct scan stepped = {.newest.key = word_copy(key)};
    if (stepped.newest.key.dptr == NULL)
        return 0;

    int64_t place = cursor % MOST_SCANS;
    if (from != NULL) {
        stepped.previous = *from;
        from->key.dptr = NULL;
    } else {
        for (int64_t i = 0; i < MOST_SCANS; i++)
            if (scans->all[i].newest.cursor < scans->all[place].newest.cursor)
                place = i;
    }
    stepped.newest.cursor = scans->serial++ * MOST_SCANS + place;
    forget_scan(&scans->all[place]);
    scans->all[place] = stepped;
    return stepped.newest.cursor;
}

/* ---- SCAN ---- */

struct step {
    int64_t cursor, count;
    const Datum *pattern;
    bool wants_strings;
    Datum after; /* a copy: other threads may run during the step */
};

static DbmRc read_step(const struct call *call, struct step *step)
{
    *step = (struct step){.count = USUAL_COUNT, .wants_strings = true};
    for (size_t i = 2; i < call->count; i += 2) {
        Datum option = call->words[i];
        const Datum *value = i + 1 < call->count ? &call->words[i + 1] : NULL;
        if (value != NULL && word_is(option, "match"))
            step->pattern = value;
        else if (value != NULL && word_is(option, "type"))
            step->wants_strings = word_is(*value, "string");
        else if (value == NULL || !word_is(option, "count"))
            return refuse_option(call, option);
        else if (take_integer(call, *value, INT64_MIN, &step->count) != DBM_OK)
            return REFUSED;
        else if (step->count < 1)
            return refuse(call->client, "ERR syntax error: COUNT must be at least 1");
    }
    if (step->pattern != NULL && step->pattern->dsize > LONGEST_PATTERN)
        return refuse(call->client, "LIMIT a pattern may have up to %d bytes", LONGEST_PATTERN);

    bool is_number = word_to_integer(call->words[1], &step->cursor) && step->cursor >= 0;
    if (is_number && step->cursor == 0)
        return DBM_OK;
    const struct position *from =
        is_number ? position_of(call->client->service->scans, step->cursor) : NULL;
    if (from == NULL)
        return refuse(call->client, "ERR invalid cursor, or one that has expired; start from 0");
    step->after = word_copy(from->key);
    return step->after.dptr != NULL ? DBM_OK : refuse_memory(call->client);
}

static DbmRc take_step(const struct call *call, const struct step *step, DbmCursor *cursor)
{
    uint64_t start = reply_position(call->out);
    size_t found = 0;
    int64_t next = 0;
    Datum key;
    DbmRc rc = step->cursor == 0 ? DbmCursorFirst(cursor, &key, NULL)
                                 : DbmCursorAfter(cursor, step->after, &key, NULL);
    for (int64_t seen = 1; rc == DBM_OK; seen++) {
        if (step->wants_strings && (step->pattern == NULL || glob_matches(*step->pattern, key))) {
            if (answer_bytes(call, key) != DBM_OK)
                return REFUSED;
            found++;
        }
        if ((seen >= step->count || reply_position(call->out) - start >= FULL_STEP) &&
            key.dsize <= LONGEST_POSITION) {
            next = remember(call->client->service, step->cursor, key);
            rc = next != 0 ? DBM_OK : refuse_memory(call->client);
            break;
        }
        client_breathe(call->client);
        rc = DbmCursorNext(cursor, &key, NULL);
    }

    char digits[sizeof "9223372036854775807"];
    snprintf(digits, sizeof digits, "%" PRId64, next);
    uint64_t middle = reply_position(call->out);
    reply_array(call->out, 2);
    reply_text(call->out, digits);
    reply_array(call->out, found);
    reply_move_back(call->out, start, middle);
    return rc == DBM_NOTFOUND ? DBM_OK : rc;
}

DbmRc run_scan(const struct call *call)
{
    struct step step;
    DbmCursor *cursor = NULL;
    DbmRc rc = read_step(call, &step);
    if (rc == DBM_OK)
        rc = DbmCursorOpen(call->dbm, call->tid, &cursor);
    if (rc == DBM_OK)
        rc = take_step(call, &step, cursor);
    DbmCursorClose(cursor);
    free(step.after.dptr);
    return rc;
}

/* ---- RANGE ---- */

struct range {
    Datum from, to; /* an empty `to` is no bound */
    bool is_reversed;
    int64_t limit;
};

static bool is_before(Datum a, Datum b)
{
    int common = a.dsize < b.dsize ? a.dsize : b.dsize;
    int order = common == 0 ? 0 : memcmp(a.dptr, b.dptr, (size_t)common);
    return order != 0 ? order < 0 : a.dsize < b.dsize;
}

static DbmRc walk_range(const struct call *call, const struct range *range, DbmCursor *cursor)
{
    uint64_t start = reply_position(call->out);
    Datum key;
    Datum value;
    DbmRc rc = !range->is_reversed    ? DbmCursorSeek(cursor, range->from, &key, &value)
               : range->to.dsize == 0 ? DbmCursorLast(cursor, &key, &value)
                                      : DbmCursorBefore(cursor, range->to, &key, &value);
    int64_t found = 0;
    while (rc == DBM_OK && !is_before(key, range->from) &&
           (range->to.dsize == 0 || is_before(key, range->to))) {
        if (answer_bytes(call, key) != DBM_OK || answer_bytes(call, value) != DBM_OK)
            return REFUSED;
        if (++found == range->limit)
            break;
        client_breathe(call->client);
        rc = (range->is_reversed ? DbmCursorPrev : DbmCursorNext)(cursor, &key, &value);
    }
    uint64_t middle = reply_position(call->out);
    reply_array(call->out, 2 * (size_t)found);
    reply_move_back(call->out, start, middle);
    return rc == DBM_NOTFOUND ? DBM_OK : rc;
}

DbmRc run_range(const struct call *call)
{
    struct range range = {call->words[1], call->words[2], false, INT64_MAX};
    for (size_t i = 3; i < call->count; i++) {
        if (word_is(call->words[i], "rev"))
            range.is_reversed = true;
        else if (!word_is(call->words[i], "limit") || i + 1 == call->count)
            return refuse_option(call, call->words[i]);
        else if (take_integer(call, call->words[++i], 1, &range.limit) != DBM_OK)
            return REFUSED;
    }
    DbmCursor *cursor = NULL;
    DbmRc rc = DbmCursorOpen(call->dbm, call->tid, &cursor);
    if (rc == DBM_OK)
        rc = walk_range(call, &range, cursor);
    DbmCursorClose(cursor);
    return rc;
}

/* ---- DBSIZE ---- */

static DbmRc count_by_walking(const struct call *call, uint64_t *count)
{
    DbmCursor *cursor = NULL;
    DbmRc rc = DbmCursorOpen(call->dbm, call->tid, &cursor);
    while (rc == DBM_OK && (rc = DbmCursorNext(cursor, NULL, NULL)) == DBM_OK) {
        ++*count;
        client_breathe(call->client);
    }
    DbmCursorClose(cursor);
    return rc == DBM_NOTFOUND ? DBM_OK : rc;
}

/* The library's count knows nothing of a transaction's own changes. */
DbmRc run_dbsize(const struct call *call)
{
    DbmStatistics stats = {.size = sizeof stats};
    DbmRc rc =
        call->tid == NULL ? DbmStats(call->dbm, &stats) : count_by_walking(call, &stats.records);
    reply_integer(call->out, (int64_t)stats.records);
    return rc;
}
