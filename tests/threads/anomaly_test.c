/* anomaly_test.c - the classic anomalies, between strangers, siblings and processes. */
#include "tests/threads/actor.h"
#include "tests/threads/suites.h"

static enum relation {
    STRANGERS,
    HANDLES, /* strangers with a handle each */
    SIBLINGS,
    PROCESSES
} strangers = STRANGERS,
  handles = HANDLES, siblings = SIBLINGS, processes = PROCESSES;

/* Both have begun.  Threads wait for each other's locks; a process reads the state that it met. */
struct pair {
    Dbm *dbm, *second_dbm;
    Tid *parent;
    struct actor *a, *b;
    bool share_locks;
};

static struct pair pair_up(void **state)
{
    enum relation relation = *(enum relation *)*state;
    struct pair pair = {.dbm = stage_create(), .share_locks = relation != PROCESSES};
    if (relation == PROCESSES) {
        pair.a = actor_process();
        pair.b = actor_process();
        does(pair.a, BEGIN);
        does(pair.b, BEGIN);
        return pair;
    }
    pair.parent = relation == SIBLINGS ? begin(NULL) : NULL;
    pair.second_dbm = relation == HANDLES ? stage_open(STAGE, NULL) : NULL;
    pair.a = actor_within(pair.dbm, pair.parent);
    pair.b = actor_within(relation == HANDLES ? pair.second_dbm : pair.dbm, pair.parent);
    return pair;
}

/* Both have ended. */
static void pair_ends_with(struct pair pair, int x, int y, int records)
{
    if (pair.parent != NULL)
        assert_ok(DbmCommit(pair.parent));
    assert_int_equal(value_of(pair.dbm, NULL, X), x);
    assert_int_equal(value_of(pair.dbm, NULL, Y), y);
    assert_int_equal(stats_of(pair.dbm).records, records);
    if (pair.second_dbm != NULL)
        assert_ok(DbmClose(pair.second_dbm));
    curtain(pair.dbm);
}

/* Each has read what the other now writes.  Only `a` gets to commit; `b` begins again. */
static void only_one_may_write(struct pair pair, struct step of_a, struct step of_b)
{
    actor_start(pair.a, of_a);
    assert_int_equal(actor_sleeps(pair.a), pair.share_locks);
    actor_start(pair.b, of_b);
    assert_int_equal(actor_sleeps(pair.b), !pair.share_locks);
    if (!pair.share_locks) {
        finishes(pair.a, DBM_OK);
        does(pair.a, COMMIT);
    }
    finishes(pair.b, DBM_DEADLOCK);
    does(pair.b, ABORT);
    if (pair.share_locks) {
        finishes(pair.a, DBM_OK);
        does(pair.a, COMMIT);
    }
    does(pair.b, BEGIN);
}

static void an_aborted_write_is_never_read(void **state)
{
    struct pair pair = pair_up(state);
    does(pair.a, WRITE, X, 1);
    assert_int_equal(value_of(pair.dbm, NULL, X), 0);
    starts(pair.b, READ, X);
    assert_int_equal(actor_sleeps(pair.b), pair.share_locks);
    does(pair.a, ABORT);
    finishes(pair.b, DBM_OK);
    assert_int_equal(pair.b->value, 0);
    does(pair.b, COMMIT);
    pair_ends_with(pair, 0, 0, STAGE_KEYS);
}

static void an_intermediate_write_is_never_read(void **state)
{
    struct pair pair = pair_up(state);
    does(pair.a, WRITE, X, 1);
    starts(pair.b, READ, X);
    assert_int_equal(actor_sleeps(pair.b), pair.share_locks);
    does(pair.a, WRITE, X, 2);
    does(pair.a, WRITE, Y, 2);
    does(pair.a, COMMIT);
    finishes(pair.b, DBM_OK);
    int expected = pair.share_locks ? 2 : 0;
    assert_int_equal(pair.b->value, expected);
    sees(pair.b, expected, READ, Y);
    does(pair.b, COMMIT);
    pair_ends_with(pair, 2, 2, STAGE_KEYS);
}

static void blind_writes_do_not_interleave(void **state)
{
    struct pair pair = pair_up(state);
    does(pair.a, WRITE, X, 1);
    blocks(pair.b, WRITE, X, 2);
    does(pair.a, WRITE, Y, 1);
    does(pair.a, COMMIT);
    finishes(pair.b, DBM_OK);
    does(pair.b, WRITE, Y, 2);
    does(pair.b, COMMIT);
    pair_ends_with(pair, 2, 2, STAGE_KEYS);
}

static void no_update_is_lost(void **state)
{
    struct pair pair = pair_up(state);
    sees(pair.a, 0, READ, X);
    sees(pair.b, 0, READ, X);
    only_one_may_write(pair, STEP(WRITE, X, 1), STEP(WRITE, X, 10));
    sees(pair.b, 1, READ, X);
    does(pair.b, WRITE, X, 11);
    does(pair.b, COMMIT);
    pair_ends_with(pair, 11, 0, STAGE_KEYS);
}

static void fetches_for_update_take_turns(void **state)
{
    struct pair pair = pair_up(state);
    sees(pair.a, 0, READ_FOR_UPDATE, X);
    blocks(pair.b, READ_FOR_UPDATE, X);
    does(pair.a, WRITE, X, 1);
    does(pair.a, COMMIT);
    finishes(pair.b, DBM_OK);
    assert_int_equal(pair.b->value, 1);
    does(pair.b, WRITE, X, 11);
    does(pair.b, COMMIT);
    pair_ends_with(pair, 11, 0, STAGE_KEYS);
}

static void there_is_no_write_skew(void **state)
{
    struct pair pair = pair_up(state);
    sees(pair.a, 0, READ, Y);
    sees(pair.b, 0, READ, X);
    only_one_may_write(pair, STEP(WRITE, X, 1), STEP(WRITE, Y, 1));
    sees(pair.b, 1, READ, X);
    does(pair.b, COMMIT);
    pair_ends_with(pair, 1, 0, STAGE_KEYS);
}

static void two_who_have_walked_cannot_both_insert(void **state)
{
    struct pair pair = pair_up(state);
    sees(pair.a, STAGE_KEYS, COUNT);
    sees(pair.b, STAGE_KEYS, COUNT);
    only_one_may_write(pair, STEP(WRITE, NEW_KEY), STEP(WRITE, OTHER_NEW_KEY));
    sees(pair.b, STAGE_KEYS + 1, COUNT);
    does(pair.b, COMMIT);
    pair_ends_with(pair, 0, 0, STAGE_KEYS + 1);
}

static void two_who_missed_a_key_cannot_both_insert_it(void **state)
{
    struct pair pair = pair_up(state);
    meets(pair.a, DBM_NOTFOUND, READ, NEW_KEY);
    meets(pair.b, DBM_NOTFOUND, READ, NEW_KEY);
    only_one_may_write(pair, STEP(WRITE, NEW_KEY, 1), STEP(WRITE, NEW_KEY, 2));
    sees(pair.b, 1, READ, NEW_KEY);
    does(pair.b, COMMIT);
    pair_ends_with(pair, 0, 0, STAGE_KEYS + 1);
}

/* `a` looks twice, and in between `b` goes as far with `change` as it may. */
static void look_twice(struct pair pair, struct step look, int expected, struct step change)
{
    sees(pair.a, expected, look.verb, look.key);
    actor_start(pair.b, change);
    assert_int_equal(actor_sleeps(pair.b), pair.share_locks);
    if (!pair.share_locks) {
        finishes(pair.b, DBM_OK);
        does(pair.b, COMMIT);
    }
    sees(pair.a, expected, look.verb, look.key);
    does(pair.a, COMMIT);
    finishes(pair.b, DBM_OK);
    if (pair.share_locks)
        does(pair.b, COMMIT);
}

static void a_read_is_repeatable(void **state)
{
    struct pair pair = pair_up(state);
    look_twice(pair, STEP(READ, X), 0, STEP(WRITE, X, 1));
    pair_ends_with(pair, 1, 0, STAGE_KEYS);
}

static void no_phantom_appears(void **state)
{
    struct pair pair = pair_up(state);
    look_twice(pair, STEP(COUNT), STAGE_KEYS, STEP(WRITE, NEW_KEY));
    pair_ends_with(pair, 0, 0, STAGE_KEYS + 1);
}

static void no_phantom_vanishes(void **state)
{
    struct pair pair = pair_up(state);
    look_twice(pair, STEP(COUNT), STAGE_KEYS, STEP(DELETE, X));
    pair_ends_with(pair, ABSENT, 0, STAGE_KEYS - 1);
}

#define for_each_relation(test)                                                                    \
    variant_test(test, strangers), variant_test(test, handles), variant_test(test, siblings),      \
        variant_test(test, processes)

void anomaly_suite(void)
{
    const struct CMUnitTest tests[] = {
        for_each_relation(an_aborted_write_is_never_read),
        for_each_relation(an_intermediate_write_is_never_read),
        for_each_relation(blind_writes_do_not_interleave),
        for_each_relation(no_update_is_lost),
        for_each_relation(fetches_for_update_take_turns),
        for_each_relation(there_is_no_write_skew),
        for_each_relation(two_who_have_walked_cannot_both_insert),
        for_each_relation(two_who_missed_a_key_cannot_both_insert_it),
        for_each_relation(a_read_is_repeatable),
        for_each_relation(no_phantom_appears),
        for_each_relation(no_phantom_vanishes),
    };
    RUN_SUITE_ON(tests, ANY_TABLE);
}
