/* tree_test.c - B-trees that split and merge under other transactions. */
#include "tests/threads/actor.h"
#include "tests/threads/suites.h"

#include <stdio.h>
#include <string.h>

/* The table starts with every GAP-th rank.  A writer has a REGION of ranks, many leaves wide. */
enum { WRITERS = 6, GAP = 64, REGION = 100 * GAP, RANKS = WRITERS * REGION };

/* It changes the MIDDLE ranks, which share no leaf with another region's. */
enum { MIDDLE = 6 * GAP, MIDDLE_START = (REGION - MIDDLE) / 2 };

static DbmRc set_rank(Dbm *dbm, Tid *tid, int rank, bool is_present)
{
    DbmRc rc = is_present ? put(dbm, tid, NTH(rank), rank) : erase(dbm, tid, NTH(rank));
    return rc == DBM_NOTFOUND ? DBM_OK : rc;
}

static void assert_ranks(Dbm *dbm, Tid *tid, const bool *is_present, int end)
{
    DbmCursor *cursor;
    Datum key;
    Datum value;
    assert_ok(DbmCursorOpen(dbm, tid, &cursor));
    for (int rank = 0; rank < end; rank++) {
        if (!is_present[rank])
            continue;
        assert_ok(DbmCursorNext(cursor, &key, &value));
        assert_int_equal(key_number(key), NTH(rank));
        assert_int_equal(number_in(value), rank);
    }
    assert_rc(DbmCursorNext(cursor, NULL, NULL), DBM_NOTFOUND);
    DbmCursorClose(cursor);
}

static bool strangers = false, siblings = true;

/* They take turns in one thread and may not wait.  Each splits many leaves, and their parents. */
static void a_split_never_blocks_writers_of_other_leaves(void **state)
{
    static bool is_present[RANKS];
    struct rng rng = rng_start(0);
    stage_options.commit_mode = DBM_COMMIT_LAZY;
    Dbm *dbm = stage_create_ranks(RANKS, GAP);
    for (int rank = 0; rank < RANKS; rank += GAP)
        is_present[rank] = true;
    for (int round = 0; round < 2; round++) {
        Tid *parent = *(bool *)*state ? begin(NULL) : NULL;
        Tid *tids[WRITERS];
        for (int i = 0; i < WRITERS; i++)
            tids[i] = begin_with_timeout(parent, DBM_NO_WAIT);
        for (int step = 0; step < MIDDLE; step++)
            for (int i = 0; i < WRITERS; i++)
                assert_ok(set_rank(dbm, tids[i], i * REGION + MIDDLE_START + step * 77 % MIDDLE,
                                   round == 0 || i % 3 == 0));
        for (int turn = 0, i = (int)rng_below(&rng, WRITERS); turn < WRITERS; turn++) {
            i = (i + 1) % WRITERS;
            bool commits = rng_below(&rng, 3) != 0;
            assert_ok(commits ? DbmCommit(tids[i]) : DbmAbort(tids[i]));
            if (commits)
                memset(&is_present[i * REGION + MIDDLE_START], round == 0 || i % 3 == 0, MIDDLE);
            assert_ok(DbmCheck(dbm, NULL, NULL));
        }
        assert_ranks(dbm, parent, is_present, RANKS);
        if (parent != NULL)
            assert_ok(DbmCommit(parent));
    }
    assert_int_equal(stats_of(dbm).lock_waits, 0);
    curtain(dbm);
}

/* ---- Many open transactions, against a model ---- */

enum { OPEN = 8, SMALL_RANKS = 3000, LONGEST_RUN = 120 };

struct open_transaction {
    Tid *tid;
    signed char changes[SMALL_RANKS]; /* 1: stored; -1: deleted */
};

static void end_one(struct open_transaction *open, bool commits, bool *is_present)
{
    assert_ok(commits ? DbmCommit(open->tid) : DbmAbort(open->tid));
    for (int rank = 0; commits && rank < SMALL_RANKS; rank++)
        if (open->changes[rank] != 0)
            is_present[rank] = open->changes[rank] > 0;
    *open = (struct open_transaction){0};
}

/* Up to the first leaf that another holds. */
static void change_a_run(Dbm *dbm, struct open_transaction *open, const bool *is_present,
                         bool stores, struct rng *rng)
{
    int rank = (int)rng_below(rng, SMALL_RANKS);
    int way = rng_below(rng, 2) == 0 ? 1 : -1;
    for (uint64_t left = rng_below(rng, LONGEST_RUN); left > 0 && rank >= 0 && rank < SMALL_RANKS;
         left--, rank += way) {
        bool is_there = open->changes[rank] != 0 ? open->changes[rank] > 0 : is_present[rank];
        DbmRc rc = stores ? DbmStore(dbm, open->tid, key_of(NTH(rank)), datum_of(&rank), DBM_INSERT)
                          : erase(dbm, open->tid, NTH(rank));
        if (rc == DBM_BUSY)
            return;
        assert_rc(rc, stores != is_there ? DBM_OK : stores ? DBM_EXISTS : DBM_NOTFOUND);
        open->changes[rank] = stores ? 1 : -1;
    }
}

static void many_open_transactions_split_and_merge_at_once(void **state)
{
    enum { STEPS = 400 };
    static struct open_transaction opens[OPEN];
    static bool is_present[SMALL_RANKS];
    struct rng rng = rng_start(0);
    stage_options.commit_mode = DBM_COMMIT_LAZY;
    Dbm *dbm = stage_create_ranks(SMALL_RANKS, 4);
    for (int rank = 0; rank < SMALL_RANKS; rank += 4)
        is_present[rank] = true;
    for (unsigned round = 0; round < test_scale(2); round++) {
        Tid *parent = *(bool *)*state ? begin(NULL) : NULL;
        for (int step = 0; step < STEPS; step++) {
            struct open_transaction *open = &opens[rng_below(&rng, OPEN)];
            if (open->tid == NULL)
                open->tid = begin_with_timeout(parent, DBM_NO_WAIT);
            change_a_run(dbm, open, is_present, (rng_below(&rng, 8) == 0) == round % 2, &rng);
            if (rng_below(&rng, 3) == 0)
                end_one(open, rng_below(&rng, 4) != 0, is_present);
        }
        for (int i = 0; i < OPEN; i++)
            if (opens[i].tid != NULL)
                end_one(&opens[i], i % 2 == 0, is_present);
        if (parent != NULL)
            assert_ok(DbmCommit(parent));
        assert_ok(DbmCheck(dbm, NULL, NULL));
        assert_ranks(dbm, NULL, is_present, SMALL_RANKS);
    }
    curtain(dbm);
}

/* ---- Waiters ---- */

static enum fate {
    SPLITS,
    BECOMES_INNER,
    MERGES
} splits = SPLITS,
  becomes_inner = BECOMES_INNER, merges = MERGES;

static void waiters_find_their_keys_whatever_became_of_the_leaf(void **state)
{
    enum { END = 200 * GAP, KEPT = END / 2 };
    enum fate fate = *(enum fate *)*state;
    Dbm *dbm = stage_create_ranks(END, GAP);
    Tid *bystander = begin(NULL);
    for (int rank = 1; fate == BECOMES_INNER && rank < GAP; rank++) /* it takes the parent */
        assert_ok(put(dbm, bystander, NTH(KEPT - 40 * GAP + rank), 0));
    Tid *holder = begin(NULL);
    assert_ok(put(dbm, holder, NTH(KEPT), 1));
    struct actor *reader = actor_within(dbm, NULL);
    struct actor *writer = actor_within(dbm, NULL);
    blocks(reader, READ, NTH(KEPT));
    blocks(writer, WRITE, NTH(KEPT + 1), 2);
    for (int step = 2; step < 90; step++) {
        for (int way = -1; way <= 1; way += 2)
            assert_ok(set_rank(dbm, holder, KEPT + way * step * (fate == MERGES ? GAP : 1),
                               fate != MERGES));
    }
    assert_ok(DbmCommit(holder));
    finishes(reader, DBM_OK);
    assert_int_equal(reader->value, 1);
    assert_true(is_locked(dbm, NULL, WRITE, NTH(KEPT)));
    does(reader, COMMIT);
    finishes(writer, DBM_OK);
    assert_true(is_locked(dbm, NULL, READ, NTH(KEPT + 1)));
    does(writer, COMMIT);
    assert_ok(DbmAbort(bystander));
    assert_int_equal(value_of(dbm, NULL, NTH(KEPT + 1)), 2);
    curtain(dbm);
}

static enum verb reading = READ, writing = WRITE;

/* Both keys were in one page, which `holder` has split.  The second must not wait for the first. */
static void assert_waiters_part(Dbm *dbm, Tid *holder, enum verb verb, int first, int second)
{
    struct actor *actors[] = {actor_within(dbm, NULL), actor_within(dbm, NULL)};
    blocks(actors[0], verb, first);
    blocks(actors[1], WRITE, second);
    assert_ok(DbmCommit(holder));
    finishes(actors[0], DBM_OK);
    finishes(actors[1], DBM_OK);
    assert_true(is_locked(dbm, NULL, WRITE, first) && is_locked(dbm, NULL, READ, second));
    does(actors[0], COMMIT);
    does(actors[1], COMMIT);
    curtain(dbm);
}

static void a_waiter_keeps_no_lock_on_a_root_that_has_split(void **state)
{
    stage_close(stage_create()); /* for a seed that parts X and Y */
    assert_int_equal(remove(STAGE), 0);
    Dbm *dbm = stage_open(STAGE, NULL);
    Tid *holder = begin(NULL);
    for (int key = 0; key < STAGE_KEYS; key++)
        assert_ok(put(dbm, holder, key, 0));
    assert_waiters_part(dbm, holder, *(enum verb *)*state, X, Y);
}

static void a_waiter_keeps_no_lock_on_a_leaf_that_its_key_has_left(void **state)
{
    enum { END = 100 * GAP, FROM = END / 2 };
    Dbm *dbm = stage_create_ranks(END, GAP);
    Tid *holder = begin(NULL);
    for (int rank = FROM; rank < FROM + GAP; rank++)
        assert_ok(put(dbm, holder, NTH(rank), 0));
    assert_waiters_part(dbm, holder, *(enum verb *)*state, NTH(FROM + GAP - 1), NTH(FROM));
}

/* ---- Appenders ---- */

static DbmRc append(struct actor *actor)
{
    uint64_t number = 0;
    DbmRc rc = DbmAppend(actor->dbm, actor->tid, datum_of(&actor->step.value), &number);
    actor->value = (int)number;
    return rc;
}

static void appenders_take_turns_and_pass_numbers_in_doubt(void **state)
{
    (void)state;
    Dbm *dbm = stage_open(STAGE, NULL);
    struct actor *a = actor_within(dbm, NULL);
    struct actor *b = actor_within(dbm, NULL);
    sees(a, 1, CALL, .function = append);
    blocks(b, CALL, .function = append);
    does(a, ABORT);
    finishes(b, DBM_OK);
    assert_int_equal(b->value, 1);
    does(a, BEGIN);
    blocks(a, CALL, .function = append);
    for (int number = 2; number <= 100; number++) /* the last leaf is another by now */
        sees(b, number, CALL, .function = append);
    does(b, PRECOMMIT);
    finishes(a, DBM_OK);
    assert_int_equal(a->value, 101);
    does(a, COMMIT);
    does(b, COMMIT);
    a->tid = NULL;
    sees(a, 101, COUNT);
    curtain(dbm);
}

enum { APPENDERS = 4, APPENDS = 150 };

/* Each record must still be where it was put. */
static DbmRc append_many(struct actor *actor)
{
    uint64_t numbers[APPENDS];
    DbmRc rc = DBM_OK;
    for (int i = 0; rc == DBM_OK && i < APPENDS; i++) {
        rc = DbmAppend(actor->dbm, NULL, datum_of(&(int){actor->step.key + i}), &numbers[i]);
        task_yield();
    }
    for (int i = 0; rc == DBM_OK && i < APPENDS; i++) {
        Datum value;
        rc = DbmFetch(actor->dbm, NULL, DbmRecnoKey(numbers[i], &(DbmRecno){0}), &value);
        if (rc == DBM_OK && number_in(value) != actor->step.key + i)
            rc = DBM_CORRUPT;
    }
    return rc;
}

static void threads_and_processes_append_without_gaps(void **state)
{
    (void)state;
    uint64_t number;
    struct actor *actors[APPENDERS];
    stage_options.commit_mode = DBM_COMMIT_LAZY;
    Dbm *dbm = stage_open(STAGE, NULL);
    for (int i = 0; i < APPENDERS; i++)
        actors[i] = i < 2 ? actor_process() : actor_thread(dbm);
    for (int i = 0; i < APPENDERS; i++)
        starts(actors[i], CALL, i * APPENDS, .function = append_many);
    for (int i = 0; i < APPENDERS; i++)
        finishes(actors[i], DBM_OK);
    assert_ok(DbmAppend(dbm, NULL, text(""), &number));
    assert_int_equal(number, APPENDERS * APPENDS + 1);
    curtain(dbm);
}

void tree_suite(void)
{
    const struct CMUnitTest tests[] = {
        variant_test(a_split_never_blocks_writers_of_other_leaves, strangers),
        variant_test(a_split_never_blocks_writers_of_other_leaves, siblings),
        variant_test(many_open_transactions_split_and_merge_at_once, strangers),
        variant_test(many_open_transactions_split_and_merge_at_once, siblings),
        variant_test(waiters_find_their_keys_whatever_became_of_the_leaf, splits),
        variant_test(waiters_find_their_keys_whatever_became_of_the_leaf, becomes_inner),
        variant_test(waiters_find_their_keys_whatever_became_of_the_leaf, merges),
        variant_test(a_waiter_keeps_no_lock_on_a_leaf_that_its_key_has_left, reading),
        variant_test(a_waiter_keeps_no_lock_on_a_leaf_that_its_key_has_left, writing),
    };
    const struct CMUnitTest roots[] = {
        variant_test(a_waiter_keeps_no_lock_on_a_root_that_has_split, reading),
        variant_test(a_waiter_keeps_no_lock_on_a_root_that_has_split, writing),
    };
    const struct CMUnitTest appends[] = {
        scratch_test(appenders_take_turns_and_pass_numbers_in_doubt),
        scratch_test(threads_and_processes_append_without_gaps),
    };
    RUN_SUITE_ON(tests, ORDERED);
    RUN_SUITE_ON(roots, ORDERED);
    RUN_SUITE(roots);
    RUN_SUITE_ON(appends, RECNOS);
}
