/* past_test.c - readers of the past, and the vacuum, beside writers. */
#include "tests/threads/actor.h"
#include "tests/threads/suites.h"

static DbmRc begin_as_of(struct actor *actor)
{
    uint64_t commit = actor->step.key != 0 ? (uint64_t)actor->step.key : DBM_LATEST;
    return DbmBeginAsOf(actor->dbm, commit, &actor->tid);
}

#define does_at_once(actor, ...) (does(actor, __VA_ARGS__), assert_false((actor)->has_slept))

static void assert_first_state_at_once(struct actor *reader)
{
    does_at_once(reader, READ, X);
    assert_int_equal(reader->value, 0);
    does_at_once(reader, COUNT);
    assert_int_equal(reader->value, STAGE_KEYS);
}

static bool thread = false, process = true;

static void a_reader_of_the_past_and_a_writer_never_wait_for_each_other(void **state)
{
    Dbm *dbm = stage_create();
    struct actor *writer = *(bool *)*state ? actor_process() : actor_thread(dbm);
    struct actor *reader = actor_thread(dbm);
    writer->options.timeout_ms = DBM_NO_WAIT;
    does(writer, BEGIN);
    does(writer, WRITE, X, 1);
    does(writer, DELETE, Y);
    does_at_once(reader, CALL, .function = begin_as_of);
    assert_first_state_at_once(reader);
    does(writer, WRITE, Z, 1);
    does(writer, PRECOMMIT);
    assert_first_state_at_once(reader);
    does(writer, COMMIT);
    assert_first_state_at_once(reader);
    assert_ok(DbmVacuum(dbm, NULL, NULL));
    assert_ok(DbmCompact(dbm));
    assert_first_state_at_once(reader);
    assert_int_equal(stats_of(dbm).lock_waits, 0);
    does(reader, COMMIT);
    does(reader, CALL, .function = begin_as_of);
    sees(reader, 1, READ, X);
    does(reader, COMMIT);
    curtain(dbm);
}

/* Running transactions keep this process on an old state, which newcomers would wait out. */
static void a_reader_of_the_past_does_not_wait_for_stale_transactions(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    int commit = (int)stats_of(dbm).commits;
    struct actor *writer = actor_process();
    struct actor *reader = actor_thread(dbm);
    Tid *stale = begin(NULL);
    assert_int_equal(value_of(dbm, stale, X), 0);
    does(writer, WRITE, X, 1);
    does_at_once(reader, CALL, commit, .function = begin_as_of);
    assert_first_state_at_once(reader);
    does(reader, COMMIT);
    assert_ok(DbmCommit(stale));
    curtain(dbm);
}

/* Each writer's commit adds one to X, and moves one unit between two of the other keys. */
enum { ACCOUNTS = 12 };

static struct bustle {
    atomic_bool is_over;
    atomic_int commits;
    atomic_uint_least64_t vacuumed;
} * bustle;

static DbmRc transfer(void *rng, Dbm *dbm, Tid *tid)
{
    DbmRc rc = add(dbm, tid, X, 1);
    for (int amount = -1; rc == DBM_OK && amount <= 1; amount += 2)
        rc = add(dbm, tid, 1 + (int)rng_below(rng, ACCOUNTS), amount);
    return rc;
}

static DbmRc keep_transferring(struct actor *actor)
{
    struct rng rng = rng_start((uint64_t)actor->step.key);
    DbmRc rc = DBM_OK;
    for (; rc == DBM_OK && !bustle->is_over; bustle->commits++) {
        rc = DbmRun(actor->dbm, NULL, NULL, transfer, &rng);
        task_nap();
    }
    return rc;
}

static int is_over(void *context, uint64_t versions)
{
    (void)context;
    bustle->vacuumed = versions;
    return bustle->is_over;
}

static DbmRc keep_vacuuming(struct actor *actor)
{
    return DbmVacuum(
        actor->dbm, &(DbmVacuumOptions){sizeof(DbmVacuumOptions), .repeat_ms = 10, .stop = is_over},
        NULL);
}

/* DBM_CORRUPT unless the books balance, and `*count` is X. */
static DbmRc audit(Dbm *dbm, uint64_t commit, int *count)
{
    Tid *tid;
    int sum = 0;
    DbmRc rc = DbmBeginAsOf(dbm, commit, &tid);
    if (rc != DBM_OK)
        return rc;
    rc = get(dbm, tid, X, count);
    for (int key = 1, value; rc == DBM_OK && key <= ACCOUNTS; key++) {
        rc = get(dbm, tid, key, &value);
        sum += value;
        task_yield();
    }
    DbmRc ended = DbmCommit(tid);
    return rc != DBM_OK ? rc : sum != 0 ? DBM_CORRUPT : ended;
}

static DbmRc keep_auditing(struct actor *actor)
{
    struct rng rng = rng_start(100);
    DbmRc rc = DBM_OK;
    while (rc == DBM_OK && !bustle->is_over) {
        /* The transfers so far have at least that many commits after the first. */
        uint64_t commit =
            (uint64_t)actor->step.key + rng_below(&rng, (uint64_t)bustle->commits + 1);
        int count;
        int again;
        rc = audit(actor->dbm, commit, &count);
        task_nap();
        if (rc == DBM_OK && (rc = audit(actor->dbm, commit, &again)) == DBM_OK && again != count)
            rc = DBM_CORRUPT;
        if (rc == DBM_TOOOLD && stage_options.archive_mode == DBM_ARCHIVE_NONE)
            rc = DBM_OK;
    }
    return rc;
}

enum { ACTORS = 5 };

static bool are_all_busy(struct actor *const actors[ACTORS])
{
    bool are_busy = true;
    for (int i = 0; i < ACTORS; i++)
        are_busy &= actors[i]->is_busy;
    return are_busy;
}

static struct vacuum {
    bool is_process;
    DbmArchiveMode mode;
} in_a_thread = {false, DBM_ARCHIVE_KEEP}, in_a_process = {true, DBM_ARCHIVE_KEEP},
  dropping = {false, DBM_ARCHIVE_NONE};

static void a_vacuum_loop_runs_beside_writers_and_readers_of_the_past(void **state)
{
    const struct vacuum *vacuum = *state;
    bustle = shared_alloc(sizeof *bustle);
    stage_options.archive_mode = vacuum->mode;
    stage_options.commit_mode = DBM_COMMIT_LAZY;
    stage_options.intention_limit = 8192;
    Dbm *dbm = stage_create();
    uint64_t first = stats_of(dbm).commits;
    struct actor *actors[ACTORS];
    actors[0] = actor_process();
    actors[1] = actor_process();
    actors[2] = vacuum->is_process ? actor_process() : actor_thread(dbm);
    actors[3] = actor_thread(dbm);
    actors[4] = actor_thread(dbm);
    starts(actors[2], CALL, .function = keep_vacuuming);
    for (int i = 0; i < ACTORS; i += 3) {
        starts(actors[i], CALL, i, .function = keep_transferring);
        starts(actors[i + 1], CALL, (int)first, .function = keep_auditing);
    }
    for (int commits = 0; commits < (int)test_scale(50) && are_all_busy(actors);
         commits = bustle->commits)
        await(bustle->commits > commits || !are_all_busy(actors));
    await(bustle->vacuumed > 0 || !are_all_busy(actors));
    bustle->is_over = true;
    for (int i = 0; i < ACTORS; i++)
        finishes(actors[i], DBM_OK);

    int count = 0;
    uint64_t last = stats_of(dbm).commits;
    for (uint64_t commit = first; vacuum->mode == DBM_ARCHIVE_KEEP && commit <= last; commit++) {
        int before = count;
        assert_ok(audit(dbm, commit, &count));
        assert_in_range(count, before, before + 1);
    }
    assert_ok(audit(dbm, DBM_LATEST, &count));
    assert_int_equal(count, bustle->commits);
    curtain(dbm);
}

void past_suite(void)
{
    const struct CMUnitTest tests[] = {
        variant_test(a_reader_of_the_past_and_a_writer_never_wait_for_each_other, thread),
        variant_test(a_reader_of_the_past_and_a_writer_never_wait_for_each_other, process),
        scratch_test(a_reader_of_the_past_does_not_wait_for_stale_transactions),
        variant_test(a_vacuum_loop_runs_beside_writers_and_readers_of_the_past, in_a_thread),
        variant_test(a_vacuum_loop_runs_beside_writers_and_readers_of_the_past, in_a_process),
        variant_test(a_vacuum_loop_runs_beside_writers_and_readers_of_the_past, dropping),
    };
    RUN_SUITE_ON(tests, VERSIONED);
}
