/* range_test.c - what a range read locks, and ranges that hold a key in doubt. */
#include "tests/threads/actor.h"
#include "tests/threads/suites.h"

/* The table has the even ranks.  No leaf reaches over as many as LEAF of them. */
enum { END = 1200, LOW = 500, HIGH = 700, LEAF = 80 };

static bool forwards = false, backwards = true;

/* Count the ranks from `low` up to `high`, by a cursor that stops at the first key beyond. */
static DbmRc count_range(Dbm *dbm, Tid *tid, bool is_back, int low, int high, int *count)
{
    DbmCursor *cursor;
    Datum key;
    DbmRc rc = DbmCursorOpen(dbm, tid, &cursor);
    if (rc != DBM_OK)
        return rc;
    rc = is_back ? DbmCursorBefore(cursor, key_of(NTH(high)), &key, NULL)
                 : DbmCursorSeek(cursor, key_of(NTH(low)), &key, NULL);
    for (*count = 0; rc == DBM_OK && key_number(key) >= NTH(low) && key_number(key) < NTH(high);
         ++*count)
        rc = (is_back ? DbmCursorPrev : DbmCursorNext)(cursor, &key, NULL);
    DbmCursorClose(cursor);
    return rc == DBM_NOTFOUND ? DBM_OK : rc;
}

static int counted(Dbm *dbm, Tid *tid, void **state, int low, int high)
{
    int count = ABSENT;
    assert_ok(count_range(dbm, tid, *(bool *)*state, low, high, &count));
    return count;
}

static void a_range_read_locks_what_it_covers_and_no_more(void **state)
{
    Dbm *dbm = stage_create_ranks(END, 2);
    for (int low = LOW; low < LOW + 2; low++) { /* from a key, and from a gap */
        Tid *reader = begin(NULL);
        assert_int_equal(counted(dbm, reader, state, low, low + HIGH - LOW), (HIGH - LOW) / 2);
        for (int rank = 0; rank < END + LEAF; rank++) {
            if (rank >= low && rank < low + HIGH - LOW)
                assert_true(is_locked(dbm, NULL, WRITE, NTH(rank)));
            else if (rank % 7 == 0 && (rank < LOW - LEAF || rank > HIGH + LEAF))
                assert_false(is_locked(dbm, NULL, WRITE, NTH(rank)));
        }
        assert_false(is_locked(dbm, NULL, READ, NTH(LOW + 2)));
        assert_ok(DbmCommit(reader));
    }
    curtain(dbm);
}

static void assert_empty_range_is_locked(Dbm *dbm, void **state, int low, int high)
{
    Tid *reader = begin(NULL);
    assert_int_equal(counted(dbm, reader, state, low, high), 0);
    for (int rank = low; rank < high; rank++)
        assert_true(is_locked(dbm, NULL, WRITE, NTH(rank)));
    assert_ok(DbmCommit(reader));
}

static void no_phantom_appears_where_there_was_nothing(void **state)
{
    stage_options.commit_mode = DBM_COMMIT_LAZY;
    Dbm *dbm = stage_open(STAGE, NULL);
    assert_empty_range_is_locked(dbm, state, 0, 10);
    assert_ok(DbmClose(dbm));
    dbm = stage_create_ranks(END, 2);
    assert_empty_range_is_locked(dbm, state, END, END + 10);

    Tid *pin = begin(NULL); /* its split holds the parent, so that the emptied leaves stay */
    for (int rank = LOW - 3 * LEAF + 1; rank < LOW - 2 * LEAF; rank += 2)
        assert_ok(put(dbm, pin, NTH(rank), 0));
    for (int rank = LOW; rank < HIGH; rank += 2)
        assert_ok(erase(dbm, NULL, NTH(rank)));
    assert_ok(DbmAbort(pin));
    assert_empty_range_is_locked(dbm, state, LOW, HIGH);
    curtain(dbm);
}

static DbmRc count_the_range(struct actor *actor)
{
    return count_range(actor->dbm, actor->tid, actor->step.key, LOW, HIGH, &actor->value);
}

static void a_range_read_that_waits_sees_the_tree_as_it_was_left(void **state)
{
    enum { FROM = LOW + LEAF, TO = HIGH - LEAF };
    Dbm *dbm = stage_create_ranks(END, 2);
    struct actor *reader = actor_thread(dbm);
    for (int stores = 1; stores >= 0; stores--) {
        Tid *holder = begin(NULL);
        assert_ok(put(dbm, holder, NTH(FROM), 0));
        assert_ok(put(dbm, holder, NTH(TO - 2), 0));
        does(reader, BEGIN);
        blocks(reader, CALL, *(bool *)*state, .function = count_the_range);
        for (int rank = FROM; rank < TO; rank++)
            assert_ok(stores ? put(dbm, holder, NTH(rank), 0) : erase(dbm, holder, NTH(rank)));
        assert_ok(DbmCommit(holder));
        finishes(reader, DBM_OK);
        assert_int_equal(reader->value, LEAF + stores * (TO - FROM));
        does(reader, COMMIT);
    }
    curtain(dbm);
}

static void only_a_range_that_holds_a_key_in_doubt_is_refused(void **state)
{
    enum { STORED = LOW + 1, DELETED = HIGH, LAST = END + 5 };
    static const int ranks[] = {STORED, DELETED, LAST};
    int count;
    Dbm *dbm = stage_create_ranks(END, 2);
    Tid *tid = begin(NULL);
    assert_ok(put(dbm, tid, NTH(STORED), 0));
    assert_ok(erase(dbm, tid, NTH(DELETED)));
    assert_ok(put(dbm, tid, NTH(LAST), 0));
    assert_ok(DbmPrecommit(tid, NULL));
    dbm = reopen(dbm, NULL);
    for (int within = 0; within < 2; within++) {
        Tid *reader = within ? begin(NULL) : NULL;
        for (size_t i = 0; i < sizeof ranks / sizeof *ranks; i++)
            assert_rc(count_range(dbm, reader, *(bool *)*state, ranks[i] - 9, ranks[i] + 9, &count),
                      DBM_INDOUBT);
        assert_int_equal(counted(dbm, reader, state, LOW + 4, HIGH - 4), (HIGH - LOW - 8) / 2);
        assert_ok(put(dbm, reader, NTH(STORED - 1), 0));
        assert_ok(put(dbm, reader, NTH(STORED + 1), 0));
        if (within)
            assert_ok(DbmCommit(reader));
    }
    assert_ok(DbmCommit(recover_the_one(dbm)));
    assert_int_equal(counted(dbm, NULL, state, 0, 2 * END), END / 2 + 1);
    curtain(dbm);
}

#define both_ways(test) variant_test(test, forwards), variant_test(test, backwards)

void range_suite(void)
{
    const struct CMUnitTest tests[] = {
        both_ways(a_range_read_locks_what_it_covers_and_no_more),
        both_ways(no_phantom_appears_where_there_was_nothing),
        both_ways(a_range_read_that_waits_sees_the_tree_as_it_was_left),
        both_ways(only_a_range_that_holds_a_key_in_doubt_is_refused),
    };
    RUN_SUITE_ON(tests, ORDERED);
}
