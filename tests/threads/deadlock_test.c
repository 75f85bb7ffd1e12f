/* deadlock_test.c - a cycle is found as it forms, and has one victim: the youngest. */
#include "tests/threads/actor.h"
#include "tests/threads/suites.h"

#include <errno.h>

/* Start the step that closes a cycle.  By the time that it sleeps, the victim has been chosen. */
static void closes_cycle(struct actor *closer, struct step step, struct actor *victim)
{
    uint64_t before = stats_of(closer->dbm).deadlocks;
    actor_start(closer, step);
    (void)actor_sleeps(closer);
    assert_int_equal(stats_of(closer->dbm).deadlocks, before + 1);
    finishes(victim, DBM_DEADLOCK);
    assert_int_equal(victim->error, EDEADLK);
}

static struct ring {
    int size;
    bool are_siblings;
} two_strangers = {2, false}, three_strangers = {3, false}, two_siblings = {2, true},
  three_siblings = {3, true};

/* Each holds one key and wants the next one's. */
static void the_youngest_loses_whoever_closes_the_ring(void **state)
{
    const struct ring *ring = *state;
    const int youngest = ring->size - 1;
    Dbm *dbm = stage_create();
    for (int closer = 0; closer < ring->size; closer++) {
        Tid *parent = ring->are_siblings ? begin(NULL) : NULL;
        struct actor *actors[W + 1] = {0};
        for (int i = 0; i <= youngest; i++) {
            actors[i] = actor_within(dbm, parent);
            does(actors[i], WRITE, i, 1);
        }
        for (int i = 0; i <= youngest; i++)
            if (i != closer)
                blocks(actors[i], WRITE, (i + 1) % ring->size, 2);
        closes_cycle(actors[closer], STEP(WRITE, (closer + 1) % ring->size, 2), actors[youngest]);
        assert_int_equal(stats_of(dbm).waiting, ring->size - 1);
        does(actors[youngest], ABORT);
        for (int i = youngest - 1; i >= 0; i--) {
            finishes(actors[i], DBM_OK);
            does(actors[i], COMMIT);
        }
        if (parent != NULL)
            assert_ok(DbmCommit(parent));
        assert_int_equal(stats_of(dbm).deadlocks, closer + 1);
        actors_quit();
    }
    curtain(dbm);
}

static void a_younger_bystander_is_spared(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    struct actor *old = actor_within(dbm, NULL);
    struct actor *young = actor_within(dbm, NULL);
    struct actor *bystander = actor_within(dbm, NULL);
    does(old, WRITE, X, 1);
    does(young, WRITE, Y, 2);
    does(young, WRITE, Z, 2);
    blocks(bystander, READ, Z);
    blocks(young, READ, X);
    closes_cycle(old, STEP(READ, Y), young);
    does(young, ABORT);
    finishes(old, DBM_OK);
    finishes(bystander, DBM_OK);
    does(old, COMMIT);
    does(bystander, COMMIT);
    curtain(dbm);
}

static struct queue {
    enum verb of_bystanders, of_victim;
} writer_behind_writers = {WRITE, WRITE}, writer_behind_readers = {READ, WRITE},
  reader_behind_writers = {WRITE, READ};

/* They are the youngest, and the victim stands behind them, but it would wait without them too. */
static void bystanders_in_the_queue_are_spared(void **state)
{
    enum { BYSTANDERS = 5 };
    const struct queue *queue = *state;
    Dbm *dbm = stage_create();
    struct actor *old = actor_within(dbm, NULL);
    struct actor *young = actor_within(dbm, NULL);
    struct actor *bystanders[BYSTANDERS];
    does(old, WRITE, X, 1);
    does(young, WRITE, Y, 2);
    for (int i = 0; i < BYSTANDERS; i++) {
        bystanders[i] = actor_within(dbm, NULL);
        blocks(bystanders[i], queue->of_bystanders, X, 3);
    }
    blocks(young, queue->of_victim, X, 2);
    closes_cycle(old, STEP(WRITE, Y, 1), young);
    does(young, ABORT);
    finishes(old, DBM_OK);
    does(old, COMMIT);
    for (int i = 0; i < BYSTANDERS; i++) {
        finishes(bystanders[i], DBM_OK);
        does(bystanders[i], COMMIT);
    }
    curtain(dbm);
}

/* The youngest holds nothing that is wanted, but stands in a queue in front of the oldest. */
static void a_cycle_may_pass_through_a_queue(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    struct actor *a = actor_within(dbm, NULL);
    struct actor *b = actor_within(dbm, NULL);
    struct actor *queued = actor_within(dbm, NULL);
    does(a, WRITE, Y, 1);
    does(b, READ, X);
    blocks(queued, WRITE, X, 1);
    blocks(a, READ, X);
    closes_cycle(b, STEP(READ, Y), queued);
    finishes(a, DBM_OK);
    does(queued, ABORT);
    does(a, COMMIT);
    finishes(b, DBM_OK);
    does(b, COMMIT);
    curtain(dbm);
}

static void a_cycle_may_pass_through_parents(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    Tid *old = begin(NULL);
    Tid *young = begin(NULL);
    assert_ok(put(dbm, old, X, 1));
    assert_ok(put(dbm, young, Y, 2));
    struct actor *of_young = actor_within(dbm, young);
    struct actor *of_old = actor_within(dbm, begin(old));
    blocks(of_young, READ, X);
    closes_cycle(of_old, STEP(READ, Y), of_young);
    does(of_young, ABORT);
    assert_int_equal(stats_of(dbm).waiting, 1);
    assert_ok(DbmAbort(young));
    finishes(of_old, DBM_OK);
    does(of_old, COMMIT);
    assert_ok(DbmCommit(of_old->parent));
    assert_ok(DbmCommit(old));
    curtain(dbm);
}

/* The holder could commit, but its lock would go to a parent that cannot. */
static void a_cycle_may_pass_through_the_holders_sibling(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    struct actor *stranger = actor_within(dbm, NULL);
    does(stranger, WRITE, Y, 1);
    Tid *parent = begin(NULL);
    struct actor *holder = actor_within(dbm, parent);
    struct actor *sibling = actor_within(dbm, parent);
    does(holder, WRITE, X, 2);
    blocks(sibling, READ, Y);
    closes_cycle(stranger, STEP(READ, X), sibling);
    does(sibling, ABORT);
    does(holder, COMMIT);
    assert_ok(DbmCommit(parent));
    finishes(stranger, DBM_OK);
    assert_int_equal(stranger->value, 2);
    does(stranger, COMMIT);
    curtain(dbm);
}

/* A thread has a transaction that holds X, and joins a child that wants X: in either order. */
static void a_cycle_may_pass_through_a_join(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    for (int join_is_last = 0; join_is_last < 2; join_is_last++) {
        struct actor *joiner = actor_within(dbm, NULL);
        Tid *holder = joiner->tid;
        does(joiner, WRITE, X, 1);
        does(joiner, BEGIN);
        struct actor *child = actor_within(dbm, joiner->tid);
        does(child, READ, Y);
        if (join_is_last) {
            blocks(child, READ, X);
            closes_cycle(joiner, STEP(JOIN), child);
        } else {
            blocks(joiner, JOIN);
            closes_cycle(child, STEP(READ, X), child);
        }
        does(child, ABORT);
        finishes(joiner, DBM_OK);
        does(joiner, COMMIT);
        assert_ok(DbmCommit(holder));
    }
    curtain(dbm);
}

static void joining_a_child_of_the_same_thread_is_a_deadlock(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    Tid *top = begin(NULL);
    Tid *child = begin(top);
    Tid *grandchild = begin(child);
    assert_ok(put(dbm, grandchild, X, 1));
    assert_rc(DbmJoin(child), DBM_DEADLOCK);
    assert_rc(DbmJoin(top), DBM_DEADLOCK);
    assert_ok(DbmCommit(grandchild));
    assert_ok(DbmCommit(child));
    assert_ok(DbmJoin(top));
    assert_ok(DbmCommit(top));
    assert_int_equal(value_of(dbm, NULL, X), 1);
    curtain(dbm);
}

static void a_thread_does_not_wait_for_itself(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    Tid *parent = begin(NULL);
    Tid *holder = begin(parent);
    Tid *sibling = begin(parent);
    Tid *stranger = begin(NULL);
    assert_ok(put(dbm, holder, X, 1));
    assert_rc(put(dbm, sibling, X, 2), DBM_DEADLOCK);
    assert_rc(put(dbm, stranger, X, 2), DBM_DEADLOCK);
    assert_rc(put(dbm, NULL, X, 2), DBM_DEADLOCK);
    assert_ok(DbmAbort(stranger));
    assert_ok(DbmAbort(sibling));
    assert_ok(DbmCommit(holder));
    assert_ok(DbmCommit(parent));
    assert_int_equal(value_of(dbm, NULL, X), 1);
    curtain(dbm);
}

static void a_cycle_may_pass_through_a_threads_other_transaction(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    struct actor *juggler = actor_within(dbm, NULL);
    struct actor *other = actor_within(dbm, NULL);
    Tid *idle = juggler->tid;
    does(juggler, WRITE, X, 1);
    does(other, WRITE, Y, 2);
    does(juggler, BEGIN);
    blocks(juggler, READ, Y);
    closes_cycle(other, STEP(READ, X), juggler);
    does(juggler, ABORT);
    assert_ok(DbmCommit(idle));
    finishes(other, DBM_OK);
    does(other, COMMIT);
    curtain(dbm);
}

static void a_transaction_that_was_passed_on_is_waited_for(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    struct actor *giver = actor_within(dbm, NULL);
    struct actor *taker = actor_thread(dbm);
    does(giver, WRITE, X, 1);
    taker->tid = giver->tid;
    sees(taker, 1, READ, X);
    does(giver, BEGIN);
    blocks(giver, READ, X);
    does(taker, WRITE, X, 2);
    does(taker, COMMIT);
    finishes(giver, DBM_OK);
    assert_int_equal(giver->value, 2);
    does(giver, COMMIT);
    assert_int_equal(stats_of(dbm).deadlocks, 0);
    curtain(dbm);
}

void deadlock_suite(void)
{
    const struct CMUnitTest tests[] = {
        variant_test(the_youngest_loses_whoever_closes_the_ring, two_strangers),
        variant_test(the_youngest_loses_whoever_closes_the_ring, three_strangers),
        variant_test(the_youngest_loses_whoever_closes_the_ring, two_siblings),
        variant_test(the_youngest_loses_whoever_closes_the_ring, three_siblings),
        scratch_test(a_younger_bystander_is_spared),
        variant_test(bystanders_in_the_queue_are_spared, writer_behind_writers),
        variant_test(bystanders_in_the_queue_are_spared, writer_behind_readers),
        variant_test(bystanders_in_the_queue_are_spared, reader_behind_writers),
        scratch_test(a_cycle_may_pass_through_a_queue),
        scratch_test(a_cycle_may_pass_through_parents),
        scratch_test(a_cycle_may_pass_through_the_holders_sibling),
        scratch_test(a_cycle_may_pass_through_a_join),
        scratch_test(joining_a_child_of_the_same_thread_is_a_deadlock),
        scratch_test(a_thread_does_not_wait_for_itself),
        scratch_test(a_cycle_may_pass_through_a_threads_other_transaction),
        scratch_test(a_transaction_that_was_passed_on_is_waited_for),
    };
    RUN_SUITE_ON(tests, ANY_TABLE);
}
