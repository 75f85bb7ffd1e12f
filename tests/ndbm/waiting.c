/* waiting.c - which process may hold up which, through tdbm.h. */
#include "tests/ndbm/groups.h"
#include "tests/ndbm/pair.h"

#include <signal.h>

enum { SHORT_TIMEOUT_MS = 150, LONG_TIMEOUT_MS = 10000 };

static DbmStatistics stats_of(Dbm *dbm)
{
    DbmStatistics stats = {.size = sizeof stats};
    check(DbmStats(dbm, &stats) == DBM_OK);
    return stats;
}

/* Not through ndbm, which would drop the values' alignment. */
static void fill_and_close(void)
{
    Dbm *dbm = open_db(DBM_COMMIT_LAZY, DBM_NO_WAIT);
    commit_some(dbm, 400);
    check(DbmClose(dbm) == DBM_OK);
}

static void commit_and_vanish(void)
{
    commit_some(open_db(DBM_COMMIT_LAZY, DBM_NO_WAIT), 20);
}

static bool sees(Dbm *dbm, Tid *tid, const struct model *model)
{
    bool same;
    check(model_compare(dbm, tid, model, &same) == DBM_OK);
    return same;
}

static void read_across_a_stop(void)
{
    struct model fixed = *expected;
    struct model_bytes memory;
    unsigned key = 0;
    while (fixed.values[key] == 0)
        key++;
    Dbm *dbm = open_db(DBM_COMMIT_DEFAULT, 0);
    Tid *tid = begin();
    Datum in_place;
    check(DbmFetch(dbm, tid, model_key(key, &memory), &in_place) == DBM_OK);
    child_yield();
    check(is_value(to_ndbm(in_place), fixed.values[key]));
    check(sees(dbm, tid, &fixed));
    check(DbmStore(dbm, tid, text("late"), text(""), DBM_REPLACE) == DBM_DEADLOCK);
    check(DbmAbort(tid) == DBM_OK && sees(dbm, NULL, expected));
}

/* With DBM_NO_WAIT, any delay would be a failure. */
static void a_stopped_reader_delays_no_commit_and_keeps_its_state(void **state)
{
    (void)state;
    for (DbmCommitMode mode = DBM_COMMIT_SHADOW; mode <= DBM_COMMIT_STRICT; mode++) {
        fill_and_close();
        if (mode % 2 == 0) /* its state is then a recovered one */
            child_run(commit_and_vanish);
        int reader = child_start_until_yield(read_across_a_stop);
        for (int writers = 0; writers < 2; writers++) {
            Dbm *dbm = open_db(mode, DBM_NO_WAIT);
            uint64_t before = stats_of(dbm).applies;
            while (stats_of(dbm).applies < before + 4)
                commit_some(dbm, 10);
            assert_ok(DbmClose(dbm));
        }
        if (mode > DBM_COMMIT_LOG) {
            dbm_close(open_pair("db", O_RDWR | O_TRUNC));
            expect_nothing();
            fill_and_close();
        }
        child_release(reader);
        check(pair_holds("db", expected));
    }
}

/* One checkpoint, which moves every page. */
static void rewrite_everything(Dbm *strict)
{
    Tid *tid = begin();
    for (unsigned key = 0; key < MODEL_KEYS; key++) {
        struct model_change change = {key, 1 + (uint32_t)random_below(UINT32_MAX)};
        assert_ok(model_make_change(strict, tid, change));
        expected->values[key] = change.value;
    }
    assert_ok(DbmCommit(tid));
}

/* With every page rewritten between readers, the file needs room for only a few images. */
static void readers_that_span_checkpoints_leave_the_file_bounded(void **state)
{
    (void)state;
    uint64_t largest_image = 0;
    Dbm *dbm = open_db(DBM_COMMIT_STRICT, DBM_NO_WAIT);
    for (unsigned round = 0; round < test_scale(8); round++) {
        int reader = 0;
        for (int commits = 0; commits < 5; commits++) {
            if (commits == 3)
                reader = child_start_until_yield(read_across_a_stop);
            rewrite_everything(dbm);
            DbmStatistics stats = stats_of(dbm);
            if (stats.file_bytes - stats.free_bytes > largest_image)
                largest_image = stats.file_bytes - stats.free_bytes;
        }
        child_release(reader);
        assert_in_range(status_of("db.pag").st_size, 0, 5 * largest_image);
    }
    assert_ok(DbmClose(dbm));
    check(pair_holds("db", expected));
}

static void commit_and_idle(void)
{
    Dbm *dbm = open_db(DBM_COMMIT_DEFAULT, DBM_NO_WAIT);
    for (;;) {
        check(sees(dbm, NULL, expected));
        commit_some(dbm, 20);
        child_yield();
    }
}

static void an_idle_handle_blocks_nobody(void **state)
{
    (void)state;
    int idler = child_start_until_yield(commit_and_idle);
    for (DbmCommitMode mode = DBM_COMMIT_SHADOW; mode <= DBM_COMMIT_STRICT; mode++) {
        Dbm *dbm = open_db(mode, DBM_NO_WAIT);
        uint64_t before = stats_of(dbm).applies;
        commit_some(dbm, 20);
        child_step(idler);
        commit_some(dbm, 20);
        assert_ok(DbmClose(dbm));
        dbm = open_db(mode, DBM_NO_WAIT);
        check(sees(dbm, NULL, expected) && stats_of(dbm).applies > before);
        assert_ok(DbmClose(dbm));
    }
    child_kill(idler);
}

static Tid *write_without_commit(Dbm *dbm)
{
    Tid *tid = begin();
    check(model_make_change(dbm, tid, (struct model_change){1, 1}) == DBM_OK);
    return tid;
}

static int lifeline[2]; /* the orphan lives until this pipe is closed, or gives it a byte */

static void hold_the_write_lock_and_fork(void)
{
    (void)write_without_commit(open_db(DBM_COMMIT_DEFAULT, 0));
    int ready[2];
    char byte;
    check(pipe(ready) == 0);
    if (fork() == 0) {
        close(lifeline[1]);
        close(ready[1]);
        _exit(read(lifeline[0], &byte, 1) == 1 ? 0 : 1);
    }
    close(ready[1]);
    check(read(ready[0], &byte, 1) == 0);
    child_yield();
}

static void a_killed_process_leaves_no_lock_though_its_child_lives(void **state)
{
    (void)state;
    fill_and_close();
    check(pipe(lifeline) == 0 && signal(SIGPIPE, SIG_IGN) != SIG_ERR);
    int holder = child_start_until_yield(hold_the_write_lock_and_fork);
    close(lifeline[0]);
    Dbm *dbm = open_db(DBM_COMMIT_DEFAULT, DBM_NO_WAIT);
    assert_rc(model_make_change(dbm, NULL, (struct model_change){2, 2}), DBM_BUSY);
    child_kill(holder);
    check(sees(dbm, NULL, expected));
    commit_some(dbm, 20);
    assert_ok(DbmClose(dbm));
    check(files_are("db.pag") && pair_holds("db", expected));
    check(write(lifeline[1], "", 1) == 1); /* so the orphan was alive throughout */
    close(lifeline[1]);
}

static void hold_the_write_lock_then_commit(void)
{
    Tid *tid = write_without_commit(open_db(DBM_COMMIT_DEFAULT, 0));
    child_yield();
    check(DbmCommit(tid) == DBM_OK);
    expected->values[1] = 1;
    child_yield();
}

static void a_stopped_writer_gives_busy_after_the_timeout(void **state)
{
    (void)state;
    fill_and_close();
    int holder = child_start_until_yield(hold_the_write_lock_then_commit);
    Dbm *dbm = open_db(DBM_COMMIT_DEFAULT, SHORT_TIMEOUT_MS);
    Tid *tid = begin();
    double start = seconds_now();
    check_fails(model_make_change(dbm, tid, (struct model_change){2, 2}) == DBM_BUSY, EAGAIN);
    double waited_ms = 1000 * (seconds_now() - start);
    check(waited_ms >= SHORT_TIMEOUT_MS && waited_ms < LONG_TIMEOUT_MS);
    check(sees(dbm, NULL, expected));

    child_step(holder);
    assert_ok(model_make_change(dbm, tid, (struct model_change){2, 2}));
    assert_ok(DbmCommit(tid));
    expected->values[2] = 2;
    assert_ok(DbmClose(dbm));
    child_release(holder);
    check(pair_holds("db", expected));
}

int test_waiting(void)
{
    const struct CMUnitTest waiting[] = {
        pair_test(a_stopped_reader_delays_no_commit_and_keeps_its_state),
        pair_test(readers_that_span_checkpoints_leave_the_file_bounded),
        pair_test(an_idle_handle_blocks_nobody),
        pair_test(a_killed_process_leaves_no_lock_though_its_child_lives),
        pair_test(a_stopped_writer_gives_busy_after_the_timeout),
    };
    return cmocka_run_group_tests(waiting, NULL, NULL);
}
