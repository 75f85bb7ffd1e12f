/* test_unflushed.c - others flush what a dead process has not, before they count on it. */
#include "tests/crash/order.h"
#include "tests/crash/suites.h"
#include "tests/crash/words.h"
#include "txn/disk/logfile.h"

static void commit_twice_and_close(void)
{
    Dbm *dbm = open_in(DBM_COMMIT_LOG);
    put(dbm, NULL, "1");
    put(dbm, NULL, "2");
    child_check(DbmClose(dbm) == DBM_OK);
}

/* The position of the last header that has a new root. */
static uint32_t last_checkpoint(void)
{
    uint32_t last = 0;
    for (uint32_t at = 0; (at = next(at, EVENT_SECTOR, DATABASE, 0)) != NEVER;)
        if (last == 0 || words_generation(trace_event(trace, at)->bytes) !=
                             words_generation(trace_event(trace, last)->bytes))
            last = at;
    return last;
}

static void a_durable_read_or_a_sync_flushes_the_header_that_it_saw(void **state)
{
    (void)state;
    static DbmRc (*const looks[])(Dbm * dbm) = {fetch, DbmSync};
    for (size_t i = 0; i < sizeof looks / sizeof *looks; i++) {
        bool was_killed = true;
        for (unsigned flushes = 0; was_killed; flushes++, start_again()) {
            create_with(NULL);
            was_killed = is_killed(commit_twice_and_close, flushes);
            Dbm *reader = open_as(DATABASE, (DbmOpenOptions){.flags = DBM_OPEN_READONLY});
            assert_ok(looks[i](reader));
            assert_true(next(last_checkpoint(), EVENT_FLUSH, DATABASE, ANYWHERE) != NEVER);
            assert_ok(DbmClose(reader));
        }
    }
}

static void a_durable_read_flushes_the_entries_that_it_saw(void **state)
{
    (void)state;
    unsigned seen = 0;
    bool was_killed = true;
    for (unsigned flushes = 0; was_killed; flushes++, start_again()) {
        Datum value;
        Dbm *dbm = open_in(DBM_COMMIT_LOG);
        put(dbm, NULL, "0");
        assert_ok(DbmClose(dbm));
        was_killed = is_killed(commit_twice_and_close, flushes);
        Dbm *reader = open_as(DATABASE, (DbmOpenOptions){.flags = DBM_OPEN_READONLY});
        assert_ok(DbmFetch(reader, NULL, text("key"), &value));
        if (!datum_equal(value, text("0")) && file_exists(INTENTIONS)) {
            assert_durable(NOW, ENTRIES_OF(INTENTIONS));
            assert_durable(NOW, "the name " INTENTIONS);
            seen++;
        }
        assert_ok(DbmClose(reader));
    }
    assert_true(seen > 0);
}

static void commit_by_a_checkpoint(void)
{
    put(open_as(DATABASE, (DbmOpenOptions){.flags = DBM_OPEN_ONE_FILE}), NULL, "1");
}

/* That makes the head visible, and the head is then the root of the dead writer's header. */
static void a_list_of_transactions_in_doubt_shows_no_unflushed_checkpoint(void **state)
{
    (void)state;
    bool was_killed = true;
    for (unsigned flushes = 0; was_killed; flushes++, start_again()) {
        DbmRecovery *list;
        Dbm *fellow = open_in(DBM_COMMIT_LOG);
        put(fellow, NULL, "0");
        was_killed = is_killed(commit_by_a_checkpoint, flushes);
        assert_ok(DbmInDoubt(fellow, &list));
        assert_true(next(last_checkpoint(), EVENT_FLUSH, DATABASE, ANYWHERE) != NEVER);
        assert_ok(DbmClose(fellow));
    }
}

/* The dead writer's header frees blocks that the one on the disk still has. */
static void a_writer_flushes_a_dead_ones_header_before_it_writes_a_block(void **state)
{
    (void)state;
    bool was_killed = true;
    for (unsigned flushes = 0; was_killed; flushes++, start_again()) {
        Dbm *fellow = open_in(DBM_COMMIT_LOG);
        put(fellow, NULL, "0");
        was_killed = is_killed(commit_twice_and_close, flushes);
        uint32_t write = NOW;
        put(fellow, NULL, "3");
        do
            write = next(write, EVENT_WRITE, DATABASE, ANYWHERE);
        while (write != NEVER && trace_event(trace, write)->at < HEADER_AREA);
        assert_durable(write, "sector 0 of " DATABASE);
        assert_ok(DbmClose(fellow));
    }
}

static void a_durable_read_flushes_what_it_saw_in_the_mirror_too(void **state)
{
    (void)state;
    bool was_killed = true;
    for (unsigned flushes = 0; was_killed; flushes++, start_again()) {
        create_with(MIRROR_FILE);
        Dbm *dbm = open_in(DBM_COMMIT_LOG);
        was_killed = is_killed(commit_twice_and_close, flushes);
        assert_ok(fetch(dbm));
        if (file_exists(MIRRORS_INTENTIONS))
            assert_durable(NOW, ENTRIES_OF(MIRRORS_INTENTIONS));
        assert_ok(DbmClose(dbm));
    }
}

static void commit_to_two_databases(void)
{
    Tid *tid = NULL;
    Dbm *coordinator = open_in(DBM_COMMIT_LAZY);
    Dbm *participant = open_as(SECOND_DATABASE, (DbmOpenOptions){0});
    child_check(DbmBegin(NULL, &tid) == DBM_OK);
    put(coordinator, tid, "1");
    put(participant, tid, "1");
    child_check(DbmCommit(tid) == DBM_OK);
}

static void a_participant_is_marked_before_the_commit_point(void **state)
{
    (void)state;
    assert_false(is_killed(commit_to_two_databases, UINT32_MAX));
    uint32_t commit_point = next(0, EVENT_WRITE, INTENTIONS, LOG_START);
    assert_true(next(0, EVENT_MODE, SECOND_DATABASE ".trans", 0700) < commit_point);
    assert_durable(commit_point, ENTRIES_OF(SECOND_DATABASE ".trans"));
}

static void a_participant_is_settled_only_by_what_is_on_the_coordinators_disk(void **state)
{
    (void)state;
    unsigned settled = 0;
    bool was_killed = true;
    for (unsigned flushes = 0; was_killed; flushes++, start_again()) {
        Dbm *fellow = open_in(DBM_COMMIT_LOG); /* so that nobody recovers the coordinator */
        put(fellow, NULL, "0");
        was_killed = is_killed(commit_to_two_databases, flushes);
        uint32_t death = NOW;
        Dbm *participant = open_as(SECOND_DATABASE, (DbmOpenOptions){0});
        uint32_t outcome = next(death, EVENT_WRITE, SECOND_DATABASE ".trans", LOG_START);
        /* To take the write lock over is to make a checkpoint, which voids the entries. */
        if (outcome != NEVER && next(death, EVENT_WRITE, DATABASE, 0) < outcome)
            assert_durable(outcome, "sector 0 of " DATABASE);
        else if (outcome != NEVER)
            assert_durable(outcome, ENTRIES_OF(INTENTIONS));
        settled += outcome != NEVER;
        assert_ok(DbmClose(participant));
        assert_ok(DbmClose(fellow));
    }
    assert_true(settled > 0);
}

int test_unflushed(void)
{
    const struct CMUnitTest tests[] = {
        traced_test(a_durable_read_or_a_sync_flushes_the_header_that_it_saw),
        traced_test(a_durable_read_flushes_the_entries_that_it_saw),
        traced_test(a_list_of_transactions_in_doubt_shows_no_unflushed_checkpoint),
        traced_test(a_writer_flushes_a_dead_ones_header_before_it_writes_a_block),
        traced_test(a_durable_read_flushes_what_it_saw_in_the_mirror_too),
        traced_test(a_participant_is_marked_before_the_commit_point),
        traced_test(a_participant_is_settled_only_by_what_is_on_the_coordinators_disk),
    };
    return cmocka_run_group_tests_name("after a death", tests, NULL, NULL);
}
