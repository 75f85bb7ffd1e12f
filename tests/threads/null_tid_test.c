/* null_tid_test.c - threads that read through one handle without a transaction. */
#include "tests/threads/actor.h"
#include "tests/threads/inside.h"
#include "tests/threads/suites.h"

enum { READERS = 4 };

struct tally {
    Dbm *dbm;
    atomic_int started, failures;
    atomic_int seen[STAGE_KEYS];
};

static void start_together(struct tally *tally)
{
    tally->started++;
    while (tally->started < READERS)
        task_yield();
}

static void assert_readers_see_each_key(struct tally *tally, void (*reader)(void *), int times)
{
    struct task *tasks[READERS];
    for (int i = 0; i < READERS; i++)
        tasks[i] = task_start(reader, tally);
    for (int i = 0; i < READERS; i++)
        task_join(tasks[i]);
    assert_int_equal(tally->failures, 0);
    for (int key = 0; key < STAGE_KEYS; key++)
        assert_int_equal(tally->seen[key], times);
}

static void fetch_all_for_update(void *argument)
{
    struct tally *tally = argument;
    start_together(tally);
    for (int key = 0, value; key < STAGE_KEYS; key++) {
        if (get_for_update(tally->dbm, NULL, key, &value) == DBM_OK && value == 0)
            tally->seen[key]++;
        else
            tally->failures++;
    }
}

/* The handle has never locked a page, and has read enough for its readers to run side by side. */
static void threads_fetch_for_update_at_once(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    for (unsigned round = 0; round < test_scale(20); round++) {
        dbm = reopen(dbm, NULL);
        for (int key = 0; key < STAGE_KEYS; key++)
            assert_int_equal(value_of(dbm, NULL, key), 0);
        assert_readers_see_each_key(&(struct tally){.dbm = dbm}, fetch_all_for_update, READERS);
    }
    curtain(dbm);
}

static void count_key(struct tally *tally, Datum key)
{
    int number = key_number(key);
    if (number >= 0 && number < STAGE_KEYS)
        tally->seen[number]++;
    else
        tally->failures++;
}

static void walk_on(void *argument)
{
    struct tally *tally = argument;
    Datum key;
    DbmRc rc;
    start_together(tally);
    while ((rc = DbmNextkey(tally->dbm, NULL, &key)) == DBM_OK) {
        task_yield(); /* the others move the position while this one holds its key */
        count_key(tally, key);
    }
    tally->failures += rc != DBM_NOTFOUND;
}

static void walkers_share_the_position_and_keep_their_own_keys(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    for (unsigned round = 0; round < test_scale(10); round++) {
        struct tally tally = {.dbm = dbm};
        Datum first;
        assert_ok(DbmFirstkey(dbm, NULL, &first));
        int number = key_number(first);
        count_key(&tally, first);
        assert_readers_see_each_key(&tally, walk_on, 1);
        assert_int_equal(key_number(first), number);
    }
    curtain(dbm);
}

static void walk_from_the_start(void *argument)
{
    struct tally *tally = argument;
    Datum key;
    DbmRc rc;
    start_together(tally);
    for (rc = DbmFirstkey(tally->dbm, NULL, &key); rc == DBM_OK;
         rc = DbmNextkey(tally->dbm, NULL, &key)) {
        task_yield();
        count_key(tally, key);
    }
    tally->failures += rc != DBM_NOTFOUND;
}

static void walkers_that_start_for_themselves_each_see_every_key(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    for (unsigned round = 0; round < test_scale(3); round++) {
        assert_readers_see_each_key(&(struct tally){.dbm = dbm}, walk_from_the_start, READERS);
        assert_in_range(inside_walks(dbm), 1, READERS); /* those of ended threads have gone */
    }
    curtain(dbm);
}

void null_tid_suite(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(threads_fetch_for_update_at_once),
        scratch_test(walkers_share_the_position_and_keep_their_own_keys),
        scratch_test(walkers_that_start_for_themselves_each_see_every_key),
    };
    RUN_SUITE_ON(tests, ANY_TABLE);
}
