/* family_test.c - DbmJoin, DbmRun, and calls out of turn. */
#include "tests/threads/actor.h"
#include "tests/threads/suites.h"

#include <errno.h>
#include <stdio.h>

static bool used = true, unused = false;

static void join_waits_for_the_last_child(void **state)
{
    Dbm *dbm = stage_create();
    struct actor *parent = actor_within(dbm, NULL);
    does(parent, JOIN);
    struct actor *first = actor_within(dbm, parent->tid);
    struct actor *second = actor_within(dbm, parent->tid);
    blocks(parent, JOIN);
    if (*(bool *)*state) {
        does(first, WRITE, X, 1);
        await(stats_of(dbm).waiting == 1);
    }
    does(first, COMMIT);
    assert_true(parent->is_busy);
    does(second, ABORT);
    finishes(parent, DBM_OK);
    sees(parent, *(bool *)*state, READ, X);
    does(parent, COMMIT);
    curtain(dbm);
}

static void join_times_out(void **state)
{
    Dbm *dbm = stage_create();
    Tid *parent = begin_with_timeout(NULL, 20);
    struct actor *child = actor_within(dbm, parent);
    if (*(bool *)*state)
        does(child, WRITE, X, 1);
    assert_rc(DbmJoin(parent), DBM_BUSY);
    does(child, COMMIT);
    assert_ok(DbmJoin(parent));
    assert_ok(DbmCommit(parent));
    curtain(dbm);
}

/*
 * Two siblings wait to be let in.  The reader gets in, on a state that the
 * other process then makes stale.  The writer must not wait for its own family.
 */
static void a_sibling_that_was_held_back_does_not_wait_for_its_family(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    struct actor *other = actor_process();
    Tid *parent = begin(NULL);
    struct actor *writer = actor_within(dbm, parent);
    struct actor *reader = actor_within(dbm, parent);
    does(other, BEGIN);
    does(other, WRITE, Z, 1);
    blocks(writer, WRITE, X, 1);
    sees(reader, 0, READ, Z);
    does(reader, COMMIT);
    does(other, COMMIT);
    finishes(writer, DBM_DEADLOCK);
    does(writer, ABORT);
    assert_ok(DbmAbort(parent));
    curtain(dbm);
}

static void a_parent_with_live_children_refuses_everything(void **state)
{
    int value;
    Dbm *dbm = stage_create();
    Tid *parent = begin(NULL);
    struct actor *child = actor_within(dbm, parent);
    if (*(bool *)*state)
        does(child, WRITE, Y, 1);
    assert_rc(DbmCommit(parent), DBM_INVALID);
    assert_int_equal(errno, EINVAL);
    assert_rc(DbmAbort(parent), DBM_INVALID);
    assert_rc(DbmPrecommit(parent, NULL), DBM_INVALID);
    assert_rc(put(dbm, parent, X, 1), DBM_INVALID);
    assert_rc(erase(dbm, parent, X), DBM_INVALID);
    assert_rc(get(dbm, parent, X, &value), DBM_INVALID);
    assert_rc(count_keys(dbm, parent, &value), DBM_INVALID);
    meets(child, DBM_INVALID, PRECOMMIT);
    does(child, WRITE, Y, 2);
    does(child, COMMIT);
    meets(child, DBM_INVALID, COMMIT);
    meets(child, DBM_INVALID, JOIN);
    assert_ok(DbmCommit(parent));
    assert_int_equal(value_of(dbm, NULL, X), 0);
    assert_int_equal(value_of(dbm, NULL, Y), 2);
    curtain(dbm);
}

static void a_transaction_that_is_waiting_refuses_other_threads(void **state)
{
    (void)state;
    int value;
    Tid *child;
    Dbm *dbm = stage_create();
    Tid *holder = begin(NULL);
    assert_ok(put(dbm, holder, X, 1));
    struct actor *waiter = actor_within(dbm, NULL);
    blocks(waiter, READ, X);
    assert_rc(DbmAbort(waiter->tid), DBM_INVALID);
    assert_rc(DbmCommit(waiter->tid), DBM_INVALID);
    assert_rc(DbmPrecommit(waiter->tid, NULL), DBM_INVALID);
    assert_rc(DbmJoin(waiter->tid), DBM_INVALID);
    assert_rc(DbmBegin(waiter->tid, &child), DBM_INVALID);
    assert_rc(get(dbm, waiter->tid, Y, &value), DBM_INVALID);
    assert_ok(DbmCommit(holder));
    finishes(waiter, DBM_OK);
    does(waiter, COMMIT);
    curtain(dbm);
}

static void each_thread_has_its_own_message_and_copies(void **state)
{
    (void)state;
    const int key = X;
    Datum copy;
    Dbm *dbm = stage_create();
    struct actor *other = actor_thread(dbm);
    assert_ok(put(dbm, NULL, X, 7));
    assert_ok(DbmFetch(dbm, NULL, key_of(key), &copy));
    for (int i = 0; i < 3; i++)
        sees(other, 0, READ, Y);
    does(other, WRITE, X, 8);
    assert_int_equal(number_in(copy), 7);

    assert_rc(DbmBackup(dbm, STAGE), DBM_EXISTS);
    char mine[sizeof other->message];
    (void)snprintf(mine, sizeof mine, "%s", DbmErrorMessage());
    meets(other, DBM_INVALID, COMMIT);
    assert_string_equal(DbmErrorMessage(), mine);
    assert_string_not_equal(DbmErrorMessage(), other->message);
    curtain(dbm);
}

/* ---- DbmRun ---- */

static atomic_int tries;

static DbmRc add_to_x_then_y(void *result, Dbm *dbm, Tid *tid)
{
    tries++;
    DbmRc rc = add(dbm, tid, X, 1);
    if (rc == DBM_OK)
        rc = add(dbm, tid, Y, 1);
    return rc != DBM_OK || result == NULL ? rc : *(DbmRc *)result;
}

static DbmRc run_it(struct actor *actor)
{
    return DbmRun(actor->dbm, actor->parent, &actor->options, add_to_x_then_y, NULL);
}

static bool nested = true, top_level = false;

static void run_commits_on_success_and_aborts_otherwise(void **state)
{
    Dbm *dbm = stage_create();
    Tid *parent = *(bool *)*state ? begin(NULL) : NULL;
    DbmBeginOptions read_only = {.size = sizeof read_only, .read_only = 1};
    assert_ok(DbmRun(dbm, parent, NULL, add_to_x_then_y, NULL));
    assert_rc(DbmRun(dbm, parent, NULL, add_to_x_then_y, &(DbmRc){DBM_EXISTS}), DBM_EXISTS);
    assert_rc(DbmRun(dbm, parent, &read_only, add_to_x_then_y, NULL), DBM_READONLY);
    assert_rc(DbmRun(dbm, parent, NULL, NULL, NULL), DBM_INVALID);
    assert_int_equal(tries, 3);
    assert_int_equal(value_of(dbm, parent, Y), 1);
    if (parent != NULL)
        assert_ok(DbmAbort(parent));
    assert_int_equal(value_of(dbm, NULL, X), parent == NULL);
    curtain(dbm);
}

struct litter {
    DbmRc result;
    Tid *child, *grandchild, *idle;
};

static DbmRc leave_children_running(void *context, Dbm *dbm, Tid *tid)
{
    struct litter *litter = context;
    assert_ok(put(dbm, tid, X, 1));
    litter->child = begin(tid);
    assert_ok(put(dbm, litter->child, Y, 1));
    litter->grandchild = begin(litter->child);
    assert_ok(put(dbm, litter->grandchild, Z, 1));
    litter->idle = begin(tid);
    return litter->result;
}

static void run_aborts_the_children_that_its_work_leaves(void **state)
{
    Dbm *dbm = stage_create();
    Tid *parent = *(bool *)*state ? begin(NULL) : NULL;
    for (int fails = 0; fails < 2; fails++) {
        struct litter litter = {.result = fails ? DBM_EXISTS : DBM_OK};
        assert_rc(DbmRun(dbm, parent, NULL, leave_children_running, &litter),
                  fails ? DBM_EXISTS : DBM_INVALID);
        assert_int_equal(stats_of(dbm).transactions, parent != NULL);
        assert_rc(DbmCommit(litter.grandchild), DBM_INVALID);
        assert_rc(DbmCommit(litter.child), DBM_INVALID);
        assert_rc(DbmCommit(litter.idle), DBM_INVALID);
        for (int key = X; key <= Z; key++) {
            assert_int_equal(value_of(dbm, NULL, key), 0);
            assert_ok(put(dbm, NULL, key, 0)); /* no lock is left */
        }
    }
    if (parent != NULL)
        assert_ok(DbmCommit(parent));
    assert_int_equal(value_of(dbm, NULL, X), 0);
    curtain(dbm);
}

/* It loses to an older one, and then beats one that is younger than its first try. */
static void run_tries_again_and_keeps_its_age(void **state)
{
    Dbm *dbm = stage_create();
    Tid *parent = *(bool *)*state ? begin(NULL) : NULL;
    struct actor *older = actor_within(dbm, parent);
    struct actor *runner = actor_thread(dbm);
    runner->parent = parent;
    does(older, WRITE, Y, 10);
    blocks(runner, CALL, .function = run_it);
    struct actor *younger = actor_within(dbm, parent);
    blocks(younger, WRITE, Y, 20);

    does(older, WRITE, X, 10);
    await(tries == 2 && stats_of(dbm).waiting == 2);
    does(older, COMMIT);
    finishes(younger, DBM_OK);
    await(stats_of(dbm).waiting == 1);
    meets(younger, DBM_DEADLOCK, WRITE, X, 20);
    does(younger, ABORT);
    finishes(runner, DBM_OK);
    assert_int_equal(tries, 2);
    assert_int_equal(value_of(dbm, parent, X), 11);
    assert_int_equal(value_of(dbm, parent, Y), 11);
    if (parent != NULL)
        assert_ok(DbmCommit(parent));
    curtain(dbm);
}

static void run_gives_up_when_its_own_thread_is_in_the_way(void **state)
{
    Dbm *dbm = stage_create();
    Tid *parent = *(bool *)*state ? begin(NULL) : NULL;
    Tid *holder = begin(NULL);
    assert_ok(put(dbm, holder, Y, 10));
    assert_rc(DbmRun(dbm, parent, NULL, add_to_x_then_y, NULL), DBM_DEADLOCK);
    assert_int_equal(errno, EDEADLK);
    assert_ok(DbmCommit(holder));
    assert_ok(DbmRun(dbm, parent, NULL, add_to_x_then_y, NULL));
    assert_int_equal(value_of(dbm, parent, X), 1);
    if (parent != NULL)
        assert_ok(DbmCommit(parent));
    curtain(dbm);
}

static void run_gives_up_when_its_parent_is_in_the_cycle(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    struct actor *older = actor_within(dbm, NULL);
    does(older, WRITE, Y, 10);
    Tid *parent = begin(NULL);
    assert_ok(put(dbm, parent, Z, 1));
    blocks(older, READ, Z);
    assert_rc(DbmRun(dbm, parent, NULL, add_to_x_then_y, NULL), DBM_DEADLOCK);
    assert_ok(DbmAbort(parent));
    finishes(older, DBM_OK);
    does(older, COMMIT);
    curtain(dbm);
}

static void run_tries_again_after_another_process_has_committed(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    struct actor *other = actor_process();
    struct actor *runner = actor_thread(dbm);
    does(other, BEGIN);
    does(other, WRITE, X, 10);
    blocks(runner, CALL, .function = run_it);
    does(other, COMMIT);
    finishes(runner, DBM_OK);
    assert_int_equal(tries, 2);
    assert_int_equal(value_of(dbm, NULL, X), 11);
    curtain(dbm);
}

void family_suite(void)
{
    const struct CMUnitTest tests[] = {
        variant_test(join_waits_for_the_last_child, used),
        variant_test(join_waits_for_the_last_child, unused),
        variant_test(join_times_out, used),
        variant_test(join_times_out, unused),
        scratch_test(a_sibling_that_was_held_back_does_not_wait_for_its_family),
        variant_test(a_parent_with_live_children_refuses_everything, used),
        variant_test(a_parent_with_live_children_refuses_everything, unused),
        scratch_test(a_transaction_that_is_waiting_refuses_other_threads),
        scratch_test(each_thread_has_its_own_message_and_copies),
        variant_test(run_commits_on_success_and_aborts_otherwise, top_level),
        variant_test(run_commits_on_success_and_aborts_otherwise, nested),
        variant_test(run_aborts_the_children_that_its_work_leaves, top_level),
        variant_test(run_aborts_the_children_that_its_work_leaves, nested),
        variant_test(run_tries_again_and_keeps_its_age, top_level),
        variant_test(run_tries_again_and_keeps_its_age, nested),
        variant_test(run_gives_up_when_its_own_thread_is_in_the_way, top_level),
        variant_test(run_gives_up_when_its_own_thread_is_in_the_way, nested),
        scratch_test(run_gives_up_when_its_parent_is_in_the_cycle),
        scratch_test(run_tries_again_after_another_process_has_committed),
    };
    RUN_SUITE_ON(tests, ANY_TABLE);
}
