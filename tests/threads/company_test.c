/* company_test.c - writers in several processes: who loses, who waits, and in what order. */
#include "tests/threads/actor.h"
#include "tests/threads/suites.h"

#include <signal.h>
#include <stdio.h>
#include <unistd.h>

static void only_a_change_to_what_it_has_read_makes_a_writer_lose(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    struct actor *other = actor_process();
    for (int changed = X; changed <= Y; changed++) {
        Tid *tid = begin(NULL);
        assert_int_equal(value_of(dbm, tid, Y), 0);
        does(other, WRITE, changed, 1);
        assert_rc(put(dbm, tid, Z, 1), changed == Y ? DBM_DEADLOCK : DBM_OK);
        assert_ok(changed == Y ? DbmAbort(tid) : DbmCommit(tid));
    }
    curtain(dbm);
}

/* One of the appends starts a new leaf, and would leave the one that was read as it is. */
static void a_key_that_was_absent_cannot_appear_unnoticed(void **state)
{
    (void)state;
    Dbm *dbm = stage_create_ranks(1, 1);
    struct actor *other = actor_process();
    for (int rank = 1; rank < 100; rank++) {
        Tid *tid = begin(NULL);
        assert_int_equal(value_of(dbm, tid, NTH(rank)), ABSENT);
        does(other, WRITE, NTH(rank), rank);
        assert_rc(put(dbm, tid, NTH(0), 0), DBM_DEADLOCK);
        assert_ok(DbmAbort(tid));
        assert_ok(put(dbm, NULL, NTH(0), 0));
        tid = begin(NULL); /* after a loss it would take the write lock first */
        assert_ok(put(dbm, tid, NTH(0), 0));
        assert_ok(DbmAbort(tid));
    }
    curtain(dbm);
}

/* ---- The queue ---- */

enum { WAITERS = 4 };

static DbmRc take_a_number(struct actor *actor)
{
    Tid *tid;
    DbmRc rc = DbmBegin(NULL, &tid);
    if (rc == DBM_OK && (rc = get_for_update(actor->dbm, tid, X, &actor->value)) == DBM_OK &&
        (rc = put(actor->dbm, tid, X, actor->value + 1)) == DBM_OK)
        rc = DbmCommit(tid);
    return rc;
}

static int killed = SIGKILL, stopped = SIGSTOP;

static void waiters_get_past_one_that_is(void **state)
{
    int signal = *(int *)*state;
    Dbm *dbm = stage_create();
    struct actor *waiters[WAITERS];
    for (int i = 0; i < WAITERS; i++) {
        waiters[i] = actor_process();
        does(waiters[i], WRITE, Y, i);
    }
    Tid *tid = begin(NULL);
    assert_ok(put(dbm, tid, Y, 0));
    for (int i = 0; i < WAITERS; i++)
        blocks(waiters[i], CALL, .function = take_a_number);
    if (signal == SIGKILL)
        actor_kill(waiters[0]);
    else
        assert_int_equal(kill(waiters[0]->pid, SIGSTOP), 0);
    usleep(20000);
    assert_ok(DbmCommit(tid));
    for (int i = 1; i < WAITERS; i++)
        finishes(waiters[i], DBM_OK);
    assert_int_equal(value_of(dbm, NULL, X), WAITERS - 1);
    if (signal == SIGSTOP) {
        assert_int_equal(kill(waiters[0]->pid, SIGCONT), 0);
        finishes(waiters[0], DBM_OK);
    }
    curtain(dbm);
}

/* ---- Retries ---- */

static Dbm *dbms[2];
static struct actor *rival;

static int tries;
static bool one_file = false, two_files = true;

/* A rival tries to change what it has read, every time. */
static DbmRc read_and_be_disturbed(void *context, Dbm *dbm, Tid *tid)
{
    int value;
    assert_in_range(++tries, 1, 2);
    DbmRc rc = get(dbm, tid, X, &value);
    if (rc != DBM_OK)
        return rc;
    starts(rival, WRITE, X, value + 1, .on = dbm);
    await(!rival->is_busy || rival->has_slept);
    return put(dbms[*(bool *)context], tid, Y, value);
}

static void a_retry_wins_against_a_busy_writer(void **state)
{
    dbms[0] = stage_create();
    dbms[1] = stage_create_other("second", DBM_PERSISTENT, DBM_BACKEND_BTREE);
    rival = actor_forked();
    does(rival, WRITE, X, 0, .on = dbms[0]);
    assert_ok(DbmRun(dbms[0], NULL, NULL, read_and_be_disturbed, *state));
    finishes(rival, DBM_OK);
    assert_int_equal(value_of(dbms[*(bool *)*state], NULL, Y), 1);
    assert_int_equal(value_of(dbms[0], NULL, X), 2);
    stage_close(dbms[1]);
    curtain(dbms[0]);
}

static DbmRc write_in_a_transaction_of_its_own(struct actor *actor)
{
    Tid *tid;
    DbmRc rc = DbmBegin(NULL, &tid);
    if (rc != DBM_OK)
        return rc;
    rc = put(actor->step.on, tid, X, 2);
    (void)DbmAbort(tid);
    return rc;
}

/* No transaction uses both, but each thread has one in each. */
static void a_cycle_through_two_databases_and_two_threads_is_broken(void **state)
{
    (void)state;
    struct actor *actors[2];
    dbms[0] = stage_create();
    dbms[1] = stage_create_other("second", DBM_PERSISTENT, DBM_BACKEND_BTREE);
    for (int i = 0; i < 2; i++) {
        actors[i] = actor_within(dbms[i], NULL);
        does(actors[i], WRITE, X, 1);
    }
    for (int i = 0; i < 2; i++)
        starts(actors[i], CALL, .function = write_in_a_transaction_of_its_own, .on = dbms[!i]);
    await(!actors[0]->is_busy || !actors[1]->is_busy);
    int loser = actors[0]->is_busy;
    finishes(actors[loser], DBM_DEADLOCK);
    does(actors[loser], ABORT);
    finishes(actors[!loser], DBM_OK);
    does(actors[!loser], COMMIT);
    stage_close(dbms[1]);
    curtain(dbms[0]);
}

/* ---- All at once ---- */

enum { TELLERS = 2, AUDITORS = 2, ACCOUNTS = 40 };

static struct bank {
    atomic_bool is_closed;
    atomic_uint transfers, audits;
} * bank;

static DbmRc transfer(void *rng, Dbm *dbm, Tid *tid)
{
    DbmRc rc = add(dbm, tid, (int)rng_below(rng, ACCOUNTS), -1);
    return rc == DBM_OK ? add(dbm, tid, (int)rng_below(rng, ACCOUNTS), 1) : rc;
}

/* A record that is not an account only ever grows. */
static DbmRc tell(struct actor *actor)
{
    struct rng rng = rng_start((uint64_t)actor->step.key);
    DbmRc rc = DBM_OK;
    while (rc == DBM_OK && !bank->is_closed) {
        rc = DbmRun(actor->dbm, NULL, NULL, transfer, &rng);
        if (rc == DBM_OK)
            rc =
                put(actor->dbm, NULL, ACCOUNTS + actor->step.key % TELLERS, (int)++bank->transfers);
        if (rc == DBM_OK && rng_below(&rng, 500) == 0)
            rc = DbmSync(actor->dbm);
    }
    return rc;
}

static DbmRc sum_up(void *sum, Dbm *dbm, Tid *tid)
{
    DbmRc rc = DBM_OK;
    for (int key = 0, value = 0; rc == DBM_OK && key < ACCOUNTS; key++) {
        rc = get(dbm, tid, key, &value);
        *(int *)sum += value;
        task_yield();
    }
    return rc;
}

static DbmRc audit(struct actor *actor)
{
    DbmBeginOptions options = {.size = sizeof options, .read_only = 1};
    DbmRc rc = DBM_OK;
    for (int last = 0, sum = 0; rc == DBM_OK && !bank->is_closed; bank->audits++) {
        rc = DbmRun(actor->dbm, NULL, &options, sum_up, &sum);
        for (int i = 0, now = 0; rc == DBM_OK && i < 100; i++, last = now)
            if ((rc = get(actor->dbm, NULL, ACCOUNTS, &now)) == DBM_OK && (now < last || sum != 0))
                rc = DBM_CORRUPT;
    }
    return rc;
}

static unsigned logged = 0, unlogged = DBM_OPEN_ONE_FILE;

/* Blocks are used again within a few dozen commits, under readers that take no lock. */
static void readers_stay_right_while_writers_are_killed(void **state)
{
    struct rng rng = rng_start(0);
    struct actor *auditors[AUDITORS];
    bank = shared_alloc(sizeof *bank);
    stage_options.commit_mode = DBM_COMMIT_LAZY;
    stage_options.flags = *(unsigned *)*state;
    assert_ok(DbmClose(stage_create()));
    for (int i = 0; i < AUDITORS; i++) {
        auditors[i] = actor_process();
        starts(auditors[i], CALL, .function = audit);
    }
    for (unsigned round = 0; round < 4; round++) {
        struct actor *tellers[TELLERS];
        for (int i = 0; i < TELLERS; i++) {
            tellers[i] = actor_process();
            starts(tellers[i], CALL, (int)round * TELLERS + i, .function = tell);
        }
        for (int i = 0; i < TELLERS; i++) {
            unsigned enough = bank->transfers + test_scale(100) + (unsigned)rng_below(&rng, 200);
            await(bank->transfers >= enough || !tellers[i]->is_busy);
            assert_true(tellers[i]->is_busy);
            actor_kill(tellers[i]);
        }
    }
    bank->is_closed = true;
    for (int i = 0; i < AUDITORS; i++)
        finishes(auditors[i], DBM_OK);
    printf("%u transfers, %u audits\n", bank->transfers, bank->audits);
    assert_true(bank->audits > 0);

    int sum = 0;
    Dbm *dbm = stage_open(STAGE, NULL);
    assert_ok(DbmRun(dbm, NULL, NULL, sum_up, &sum));
    assert_int_equal(sum, 0);
    curtain(dbm);
}

void company_suite(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(only_a_change_to_what_it_has_read_makes_a_writer_lose),
        variant_test(waiters_get_past_one_that_is, killed),
        variant_test(waiters_get_past_one_that_is, stopped),
        variant_test(a_retry_wins_against_a_busy_writer, one_file),
        variant_test(a_retry_wins_against_a_busy_writer, two_files),
        scratch_test(a_cycle_through_two_databases_and_two_threads_is_broken),
        variant_test(readers_stay_right_while_writers_are_killed, logged),
        variant_test(readers_stay_right_while_writers_are_killed, unlogged),
    };
    const struct CMUnitTest ordered[] = {
        scratch_test(a_key_that_was_absent_cannot_appear_unnoticed)};
    RUN_SUITE_ON(tests, ANY_TABLE);
    RUN_SUITE_ON(ordered, ORDERED);
}
