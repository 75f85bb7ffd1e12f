/* recall.c - holding the database against the model.  See chronicle.h. */
#include "tests/versioned/chronicle.h"

#include "tests/versioned/listing.h"

#include <string.h>

enum { ALL_KEYS = KEYS, LONGEST_INTERVAL = 30 };

static const struct state *last_state(const struct site *site)
{
    return &site->chronicle->states[site->chronicle->count - 1];
}

static const struct state *state_as_of(const struct site *site, uint64_t commit)
{
    const struct state *state = last_state(site);
    while (state->commit > commit)
        state--;
    return state;
}

/* A question about `commit` has its answer or, if a vacuum may have dropped that, DBM_TOOOLD. */
static void judge(const struct site *site, unsigned table, uint64_t commit, DbmRc rc)
{
    const struct chronicle *chronicle = site->chronicle;
    bool is_too_old = commit < chronicle->gone_before[table] ||
                      (commit < chronicle->kept_from[table] && rc == DBM_TOOOLD);
    assert_rc(rc, is_too_old ? DBM_TOOOLD : DBM_OK);
}

/* ---- States ---- */

DbmRc recall_state(struct site *site, unsigned table, Tid *tid, const struct state *state)
{
    struct listing records = {0};
    struct listing entries = {0};
    for (unsigned key = 0; key < KEYS; key++) {
        if (state->values[table][key] == 0)
            continue;
        Datum value = chronicle_value(state->values[table][key]);
        listing_add(&records, chronicle_key(key), value);
        if (value.dsize > 0)
            listing_add(&entries, (Datum){value.dptr, 1, ALIGN0}, chronicle_key(key));
    }
    DbmRc rc = listing_verify(&records, site->tables[table], tid, &site->rng);
    DbmRc of_index = listing_verify(&entries, site->indexes[table], tid, &site->rng);
    return of_index != DBM_OK && (rc == DBM_OK || rc == DBM_TOOOLD) ? of_index : rc;
}

static DbmRc recall_as_of(struct site *site, unsigned table, uint64_t commit,
                          const struct state *state)
{
    Tid *tid = begin_as_of(site->tables[table], commit);
    DbmRc rc = recall_state(site, table, tid, state);
    assert_ok(DbmAbort(tid));
    return rc;
}

static void recall_time(struct site *site, unsigned table, DbmTime time)
{
    const struct state *state = last_state(site);
    uint64_t commit;
    while (state->time > time)
        state--;
    DbmRc rc = DbmHistoryCommitAt(site->tables[table], time, &commit);
    /* The clock goes back now and then, but the time of a commit that is kept is never in doubt. */
    bool is_kept = true;
    for (unsigned other = 0; other < TABLES; other++)
        is_kept &= state->commit >= info_of(site->tables[other]).oldest_commit;
    if (rc == DBM_INVALID && (state->time != time || !is_kept)) {
        assert_non_null(strstr(DbmErrorMessage(), "the clock has gone back"));
        return;
    }
    assert_ok(rc);
    judge(site, table, state->commit, recall_as_of(site, table, commit, state));
}

static bool changes(const struct state *state, unsigned table)
{
    return memcmp(state->values[table], state[-1].values[table], sizeof state->values[table]) != 0;
}

static void recall_next_commit(const struct site *site, unsigned table, uint64_t after)
{
    uint64_t commit = 0;
    DbmTime time = 0;
    DbmRc rc = DbmHistoryCommitAfter(site->tables[table], after, &commit, &time);
    const struct state *state = state_as_of(site, after) + 1;
    while (state <= last_state(site) &&
           (!changes(state, table) ||
            (state->commit < commit && state->commit < site->chronicle->kept_from[table])))
        state++;
    assert_rc(rc, state <= last_state(site) ? DBM_OK : DBM_NOTFOUND);
    assert_true(rc != DBM_OK || (commit == state->commit && time == state->time));
}

/* ---- Versions ---- */

/* The history's next versions must be those of `keys`, a set of bits, in `state`; in any order. */
static DbmRc expect(DbmHistory *history, unsigned table, const struct state *state, unsigned keys)
{
    while (keys != 0) {
        DbmVersion version;
        DbmRc rc = DbmHistoryNext(history, &version);
        if (rc != DBM_OK)
            return rc;
        unsigned key = 0;
        while (key < KEYS - 1 && !datum_equal(version.key, chronicle_key(key)))
            key++;
        assert_true(datum_equal(version.key, chronicle_key(key)) && (keys >> key & 1));
        keys ^= 1U << key;
        uint32_t number = state->values[table][key];
        Datum value = number != 0 ? chronicle_value(number) : text("");
        assert_int_equal(version.commit, state->commit);
        assert_int_equal(version.time, state->time);
        assert_int_equal(version.is_delete, number == 0);
        assert_true(datum_equal(version.value, value));
        assert_int_equal(version.value.desc, value.desc);
    }
    return DBM_OK;
}

static DbmRc expect_all(const struct site *site, DbmHistory *history, unsigned table, unsigned key,
                        uint64_t from, uint64_t to)
{
    const struct state *state = state_as_of(site, from);
    DbmRc rc = DBM_OK;
    if (key != ALL_KEYS && state->values[table][key] != 0) {
        const struct state *made = state;
        while (made[-1].values[table][key] == state->values[table][key])
            made--;
        rc = expect(history, table, made, 1U << key);
    }
    for (state++; rc == DBM_OK && state <= last_state(site) && state->commit <= to; state++) {
        unsigned keys = 0;
        for (unsigned i = 0; i < KEYS; i++)
            if ((key == i || key == ALL_KEYS) &&
                state->values[table][i] != state[-1].values[table][i])
                keys |= 1U << i;
        rc = expect(history, table, state, keys);
    }
    if (rc != DBM_OK)
        return rc;
    rc = DbmHistoryNext(history, &(DbmVersion){0});
    assert_int_not_equal(rc, DBM_OK);
    return rc == DBM_NOTFOUND ? DBM_OK : rc;
}

static void recall_versions(const struct site *site, unsigned table, unsigned key, uint64_t from,
                            uint64_t to)
{
    Dbm *dbm = site->tables[table];
    DbmHistory *history = NULL;
    DbmRc rc = key == ALL_KEYS ? DbmHistoryOpenAll(dbm, from, to, &history)
                               : DbmHistoryOpen(dbm, chronicle_key(key), from, to, &history);
    if (rc == DBM_OK)
        rc = expect_all(site, history, table, key, from, to);
    DbmHistoryClose(history);
    judge(site, table, from, rc);
}

/* ---- Choosing what to ask ---- */

void recall_some(struct site *site)
{
    struct rng *rng = &site->rng;
    unsigned table = (unsigned)rng_below(rng, TABLES);
    uint64_t last = stats_of(site->tables[0]).commits;
    uint64_t span = last - site->chronicle->states[0].commit + 1;
    if (span > LONGEST_INTERVAL && rng_below(rng, 2) == 0)
        span = LONGEST_INTERVAL; /* around the vacuum's horizon */
    uint64_t from = last - rng_below(rng, span);
    uint64_t to = from + rng_below(rng, LONGEST_INTERVAL);
    const struct state *state = state_as_of(site, from);
    if (rng_below(rng, 2) == 0)
        judge(site, table, from, recall_as_of(site, table, from, state));
    else
        recall_time(site, table,
                    state->time -
                        (state->time > site->chronicle->states[0].time && rng_below(rng, 2) == 0));
    recall_next_commit(site, table, from);
    recall_versions(site, table, ALL_KEYS, from, to > last ? DBM_LATEST : to);
    recall_versions(site, table, (unsigned)rng_below(rng, KEYS), from, to > last ? last : to);
}

void recall_all(struct site *site)
{
    for (unsigned table = 0; table < TABLES; table++) {
        uint64_t from = site->chronicle->kept_from[table];
        from = from != 0 ? from : site->chronicle->states[0].commit;
        for (unsigned key = 0; key <= ALL_KEYS; key++)
            recall_versions(site, table, key, from, DBM_LATEST);
        assert_ok(recall_as_of(site, table, from, state_as_of(site, from)));
        assert_ok(recall_state(site, table, NULL, last_state(site)));
    }
}
