/* span_wait_test.c - transactions on two databases that get in each other's way. */
#include "tests/threads/actor.h"
#include "tests/threads/suites.h"

static Dbm *dbms[2];

static enum relation {
    STRANGERS,
    SIBLINGS,
    PROCESSES
} strangers = STRANGERS,
  siblings = SIBLINGS, processes = PROCESSES;
static Tid *parent;

static void create_both(void)
{
    dbms[0] = stage_create();
    dbms[1] = stage_create_other("second", DBM_PERSISTENT, DBM_BACKEND_BTREE);
}

static void cast(void **state, struct actor **actors, int count)
{
    enum relation relation = *(enum relation *)*state;
    create_both();
    parent = relation == SIBLINGS ? begin(NULL) : NULL;
    for (int i = 0; i < count; i++) {
        actors[i] = relation == PROCESSES ? actor_forked() : actor_thread(NULL);
        actors[i]->parent = parent;
    }
}

static void close_both(void)
{
    actors_quit();
    if (parent != NULL)
        assert_ok(DbmCommit(parent));
    stage_close(dbms[0]);
    stage_close(dbms[1]);
}

/* Both are in a call.  The one that gets DBM_DEADLOCK is aborted. */
static struct actor *loser_of(struct actor *a, struct actor *b)
{
    await(!a->is_busy || !b->is_busy);
    struct actor *loser = a->is_busy ? b : a;
    finishes(loser, DBM_DEADLOCK);
    does(loser, ABORT);
    return loser;
}

static struct actor *winner_of(struct actor *a, struct actor *b)
{
    struct actor *winner = loser_of(a, b) == a ? b : a;
    finishes(winner, DBM_OK);
    return winner;
}

static void opposite_orders_give_deadlock(void **state)
{
    struct actor *actors[2];
    cast(state, actors, 2);
    for (int i = 0; i < 2; i++) {
        does(actors[i], BEGIN);
        does(actors[i], WRITE, X, i + 1, .on = dbms[i]);
    }
    for (int i = 0; i < 2; i++)
        starts(actors[i], WRITE, X, i + 1, .on = dbms[!i]);
    struct actor *winner = winner_of(actors[0], actors[1]);
    does(winner, COMMIT);
    for (int i = 0; i < 2; i++)
        assert_int_equal(value_of(dbms[i], parent, X), winner == actors[0] ? 1 : 2);
    close_both();
}

/* One child is asleep before its sibling takes the family into the other database. */
static void a_cycle_may_close_behind_a_waiting_sibling(void **state)
{
    struct actor *others[2];
    cast(state, others, 2);
    for (int first = 0; first < 2; first++) {
        Tid *top = begin(NULL);
        struct actor *stranger = others[first];
        struct actor *waiter = actor_within(dbms[first], top);
        struct actor *sibling = actor_within(dbms[first], top);
        does(sibling, READ, Y);
        does(stranger, BEGIN);
        does(stranger, WRITE, X, 1, .on = dbms[first]);
        blocks(waiter, WRITE, X, 2);
        does(sibling, WRITE, X, 2, .on = dbms[!first]);
        does(sibling, COMMIT);
        starts(stranger, WRITE, X, 1, .on = dbms[!first]);
        struct actor *loser = loser_of(stranger, waiter);
        if (loser == stranger) {
            finishes(waiter, DBM_OK);
            does(waiter, ABORT);
        }
        assert_ok(DbmAbort(top));
        if (loser == waiter) {
            finishes(stranger, DBM_OK);
            does(stranger, ABORT);
        }
    }
    close_both();
}

static atomic_int *arrivals;

/* The first tries meet halfway, so that they deadlock. */
static DbmRc add_to_both(void *context, Dbm *dbm, Tid *tid)
{
    (void)context;
    DbmRc rc = add(dbm, tid, X, 1);
    if (rc != DBM_OK)
        return rc;
    for (++*arrivals; *arrivals < 2;)
        task_nap();
    return add(dbms[dbm == dbms[0]], tid, X, 1);
}

static DbmRc run_it(struct actor *actor)
{
    return DbmRun(actor->step.on, actor->parent, NULL, add_to_both, NULL);
}

static void run_gets_through_opposite_orders(void **state)
{
    struct actor *actors[2];
    arrivals = shared_alloc(sizeof *arrivals);
    cast(state, actors, 2);
    for (int i = 0; i < 2; i++)
        starts(actors[i], CALL, .function = run_it, .on = dbms[i]);
    for (int i = 0; i < 2; i++)
        finishes(actors[i], DBM_OK);
    assert_true(*arrivals > 2);
    for (int i = 0; i < 2; i++)
        assert_int_equal(value_of(dbms[i], parent, X), 2);
    close_both();
}

static DbmRc write_both(void *tries, Dbm *dbm, Tid *tid)
{
    assert_in_range(++*(int *)tries, 1, 10);
    DbmRc rc = put(dbm, tid, X, 1);
    return rc == DBM_OK ? put(dbms[1], tid, X, 1) : rc;
}

static void run_gives_up_when_its_thread_is_in_the_way_elsewhere(void **state)
{
    (void)state;
    create_both();
    Tid *holder = begin(NULL);
    assert_ok(put(dbms[1], holder, X, 2));
    assert_rc(DbmRun(dbms[0], NULL, NULL, write_both, &(int){0}), DBM_DEADLOCK);
    assert_ok(DbmAbort(holder));
    close_both();
}

static void a_transaction_that_is_waiting_elsewhere_refuses_other_threads(void **state)
{
    (void)state;
    create_both();
    for (int first = 0; first < 2; first++) {
        Tid *holder = begin(NULL);
        assert_ok(put(dbms[!first], holder, X, 1));
        struct actor *waiter = actor_within(dbms[first], NULL);
        does(waiter, WRITE, Y, 1);
        starts(waiter, READ, X, .on = dbms[!first]);
        (void)actor_sleeps(waiter);
        DbmRc rc = DbmAbort(waiter->tid);
        assert_ok(DbmAbort(holder));
        await(!waiter->is_busy);
        if (rc == DBM_INVALID)
            does(waiter, ABORT);
        else
            finishes(waiter, DBM_DEADLOCK); /* it had stopped waiting */
    }
    close_both();
}

static bool itself = false, its_child = true;

/* Each is the home in turn, since in one of the two a wait would not end by itself. */
static void closing_its_home_ends_a_transaction_that_is_waiting_elsewhere(void **state)
{
    static const char *const paths[] = {STAGE, "second"};
    for (int i = 0; i < 2; i++)
        dbms[i] = stage_create_at(paths[i]);
    for (int home = 0; home < 2; home++) {
        Tid *holder = begin(NULL);
        Tid *top = begin(NULL);
        assert_ok(put(dbms[!home], holder, X, 1));
        assert_ok(put(dbms[home], top, Y, 1));
        assert_ok(put(dbms[!home], top, Y, 1));
        struct actor *waiter = actor_thread(dbms[!home]);
        waiter->tid = *(bool *)*state ? begin(top) : top;
        starts(waiter, WRITE, X, 2);
        (void)actor_sleeps(waiter);
        assert_ok(DbmClose(dbms[home]));
        assert_ok(DbmAbort(holder));
        finishes(waiter, DBM_DEADLOCK);
        meets(waiter, DBM_INVALID, COMMIT);
        assert_int_equal(stats_of(dbms[!home]).transactions, 0);
        dbms[home] = stage_open(paths[home], NULL);
        for (int i = 0; i < 2; i++)
            assert_true(value_of(dbms[i], NULL, X) == 0 && value_of(dbms[i], NULL, Y) == 0);
    }
    close_both();
}

static void a_transaction_passes_to_another_thread_in_all_its_databases(void **state)
{
    (void)state;
    create_both();
    struct actor *giver = actor_thread(NULL);
    for (int used = 0; used < 2; used++) {
        does(giver, BEGIN);
        for (int i = 0; i < 2; i++)
            does(giver, WRITE, X, 1, .on = dbms[i]);
        Tid *taken = giver->tid;
        assert_int_equal(value_of(dbms[used], taken, X), 1);

        Tid *rival = begin_with_timeout(NULL, PATIENCE_MS);
        assert_rc(put(dbms[!used], rival, X, 2), DBM_DEADLOCK);
        assert_ok(DbmAbort(rival));
        does(giver, BEGIN);
        blocks(giver, WRITE, X, 3, .on = dbms[!used]);
        assert_ok(DbmCommit(taken));
        finishes(giver, DBM_OK);
        does(giver, COMMIT);
    }
    close_both();
}

/* Each reads in one file and writes in the other. */
static void there_is_no_write_skew_across_files(void **state)
{
    struct actor *actors[2];
    cast(state, actors, 2);
    for (int i = 0; i < 2; i++) {
        does(actors[i], BEGIN);
        sees(actors[i], 0, READ, X, .on = dbms[i]);
    }
    for (int i = 0; i < 2; i++)
        starts(actors[i], WRITE, X, 1, .on = dbms[!i]);
    if (*state == &processes) {
        for (int i = 0; i < 2; i++)
            finishes(actors[i], DBM_OK);
        meets(actors[0], DBM_DEADLOCK, COMMIT);
        does(actors[1], COMMIT);
    } else {
        struct actor *winner = winner_of(actors[0], actors[1]);
        does(winner, COMMIT);
    }
    assert_int_equal(value_of(dbms[0], parent, X) + value_of(dbms[1], parent, X), 1);
    close_both();
}

static void a_process_cannot_commit_after_reading_half_of_anothers_work(void **state)
{
    struct actor *writer;
    cast(state, &writer, 1);
    for (int round = 0; round < 4; round++) {
        int first = round % 2;
        struct actor *reader = actor_forked(); /* one that had lost would keep the writer out */
        reader->options.read_only = round < 2;
        does(reader, BEGIN);
        sees(reader, round, READ, X, .on = dbms[first]);
        does(writer, BEGIN);
        for (int i = 0; i < 2; i++)
            does(writer, WRITE, X, round + 1, .on = dbms[i]);
        does(writer, COMMIT);
        if (reader->options.read_only) {
            meets(reader, DBM_DEADLOCK, READ, X, .on = dbms[!first]);
            meets(reader, DBM_DEADLOCK, READ, X, .on = dbms[!first]);
            does(reader, ABORT);
            continue;
        }
        sees(reader, round + 1, READ, X, .on = dbms[!first]);
        does(reader, WRITE, Y, 1, .on = dbms[!first]);
        meets(reader, DBM_DEADLOCK, COMMIT);
        assert_int_equal(value_of(dbms[!first], NULL, Y), 0);
    }
    close_both();
}

/* Fekete, O'Neil and O'Neil's: the reader sees a deposit that must come after the withdrawal. */
static void there_is_no_read_only_anomaly_across_files(void **state)
{
    struct actor *actors[3];
    cast(state, actors, 3);
    struct actor *withdrawer = actors[0];
    struct actor *depositor = actors[1];
    struct actor *reader = actors[2];
    does(withdrawer, BEGIN);
    sees(withdrawer, 0, READ, X, .on = dbms[0]);
    sees(withdrawer, 0, READ, X, .on = dbms[1]);
    does(depositor, WRITE, X, 20, .on = dbms[1]);
    does(reader, BEGIN);
    sees(reader, 0, READ, X, .on = dbms[0]);
    sees(reader, 20, READ, X, .on = dbms[1]);
    does(reader, COMMIT);
    does(withdrawer, WRITE, X, -11, .on = dbms[0]);
    meets(withdrawer, DBM_DEADLOCK, COMMIT);
    assert_int_equal(value_of(dbms[0], NULL, X), 0);
    close_both();
}

static atomic_bool *is_over;

static DbmRc count_in_both(void *context, Dbm *dbm, Tid *tid)
{
    (void)dbm, (void)context;
    DbmRc rc = add(dbms[0], tid, X, 1);
    return rc == DBM_OK ? add(dbms[1], tid, X, 1) : rc;
}

static DbmRc keep_counting(struct actor *actor)
{
    DbmRc rc = DBM_OK;
    for (actor->value = 0; rc == DBM_OK && !*is_over; actor->value++)
        rc = DbmRun(dbms[0], NULL, NULL, count_in_both, NULL);
    return rc;
}

static DbmRc read_difference(void *difference, Dbm *dbm, Tid *tid)
{
    int values[2] = {0};
    DbmRc rc = get(dbm, tid, X, &values[0]);
    if (rc == DBM_OK)
        rc = get(dbms[dbm == dbms[0]], tid, X, &values[1]);
    *(int *)difference = values[0] - values[1];
    return rc;
}

static DbmRc read_both_counting(void *tries, Dbm *dbm, Tid *tid)
{
    assert_in_range(++*(int *)tries, 1, 10);
    return read_difference(&(int){0}, dbm, tid);
}

static void snapshots_of_two_files_wait_for_no_writer(void **state)
{
    struct actor *writer;
    DbmBeginOptions options = {.size = sizeof options, .timeout_ms = 20, .read_only = 1};
    cast(state, &writer, 1);
    for (int held = 0; held < 2; held++) {
        int tries = 0;
        does(writer, BEGIN);
        does(writer, WRITE, Y, 1, .on = dbms[held]);
        assert_ok(DbmRun(dbms[0], NULL, &options, read_both_counting, &tries));
        assert_int_equal(tries, 1);
        does(writer, ABORT);
    }
    close_both();
}

static void nobody_finds_a_live_commit_in_doubt(void **state)
{
    struct actor *counter;
    DbmBeginOptions snapshot = {.size = sizeof snapshot, .read_only = 1};
    is_over = shared_alloc(sizeof *is_over);
    cast(state, &counter, 1);
    starts(counter, CALL, .function = keep_counting);
    for (unsigned round = 0; value_of(dbms[1], NULL, X) < (int)test_scale(30); round++) {
        Dbm *dbm = dbms[round % 2];
        DbmRecovery *list;
        int number;
        assert_true(counter->is_busy);
        assert_ok(count_keys(dbm, NULL, &number));
        assert_ok(put(dbm, NULL, Y, 1));
        assert_ok(DbmClose(stage_open(STAGE, &list)));
        assert_null(list);
        assert_ok(DbmRun(dbm, NULL, NULL, read_difference, &number));
        assert_int_equal(number, 0);
        for (int i = 0; i < 20; i++) {
            assert_ok(DbmRun(dbm, NULL, &snapshot, read_difference, &number));
            assert_int_equal(number, 0);
            task_yield();
        }
    }
    *is_over = true;
    finishes(counter, DBM_OK);
    for (int i = 0; i < 2; i++)
        assert_int_equal(value_of(dbms[i], NULL, X), counter->value);
    close_both();
}

#define for_each_relation(test)                                                                    \
    variant_test(test, strangers), variant_test(test, siblings), variant_test(test, processes)

void span_wait_suite(void)
{
    const struct CMUnitTest tests[] = {
        for_each_relation(opposite_orders_give_deadlock),
        variant_test(a_cycle_may_close_behind_a_waiting_sibling, strangers),
        variant_test(a_cycle_may_close_behind_a_waiting_sibling, processes),
        variant_test(run_gets_through_opposite_orders, strangers),
        variant_test(run_gets_through_opposite_orders, processes),
        scratch_test(run_gives_up_when_its_thread_is_in_the_way_elsewhere),
        scratch_test(a_transaction_that_is_waiting_elsewhere_refuses_other_threads),
        variant_test(closing_its_home_ends_a_transaction_that_is_waiting_elsewhere, itself),
        variant_test(closing_its_home_ends_a_transaction_that_is_waiting_elsewhere, its_child),
        scratch_test(a_transaction_passes_to_another_thread_in_all_its_databases),
        variant_test(snapshots_of_two_files_wait_for_no_writer, processes),
        for_each_relation(there_is_no_write_skew_across_files),
        variant_test(a_process_cannot_commit_after_reading_half_of_anothers_work, processes),
        variant_test(there_is_no_read_only_anomaly_across_files, processes),
        variant_test(nobody_finds_a_live_commit_in_doubt, strangers),
        variant_test(nobody_finds_a_live_commit_in_doubt, processes),
    };
    RUN_SUITE_ON(tests, ANY_TABLE);
}
