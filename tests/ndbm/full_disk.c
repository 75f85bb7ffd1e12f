/* full_disk.c - a small tmpfs in a private mount namespace, and a limit on the size of files. */
#include "tests/ndbm/groups.h"
#include "tests/ndbm/mounts.h"

#include <signal.h>
#include <sys/resource.h>
#include <sys/statvfs.h>

/* Returns whether it worked. */
static bool change_or_fail_with(int cause, DBM *db, struct model_change change)
{
    errno = 0;
    if (!try_change(db, change)) {
        check(errno == cause && dbm_error(db) == cause);
        return false;
    }
    expected->values[change.key] = change.value;
    return true;
}

/* Values of a few kilobytes, so that the model's keys can fill the disk. */
static struct model_change large_store(void)
{
    struct model_bytes memory;
    struct model_change change = {(unsigned)random_below(MODEL_KEYS), 0};
    do
        change.value = 1 + (uint32_t)random_below(UINT32_MAX);
    while (model_value(change.value, &memory).dsize < 1000);
    return change;
}

static void store_until(int cause, DBM *db)
{
    unsigned failures = 0;
    for (unsigned calls = 0; failures < 10; calls++) {
        check(calls < 20 * MODEL_KEYS);
        failures += !change_or_fail_with(cause, db, large_store());
    }
    check(holds(db, expected));
}

static void delete_everything_and_go_on(DBM *db)
{
    for (unsigned key = 0; key < MODEL_KEYS; key++) {
        check(try_change(db, (struct model_change){key, 0}));
        expected->values[key] = 0;
    }
    change_some(db, 30);
    check(holds(db, expected));
}

static void outgrow_the_space(int cause)
{
    DBM *db = open_pair("db", O_RDWR | O_CREAT);
    store_until(cause, db);
    if (random_below(2) == 0) {
        dbm_close(db);
        check(files_are("db.dir db.pag") && pair_holds("db", expected));
        db = open_pair("db", O_RDWR);
    }
    delete_everything_and_go_on(db);
    dbm_close(db);
    check(files_are("db.dir db.pag") && pair_holds("db", expected));
}

static void outgrow_a_disk(void)
{
    enter_small_disk(64 + random_below(200));
    outgrow_the_space(ENOSPC);
}

static void a_database_that_fills_the_disk_can_be_emptied_and_used(void **state)
{
    (void)state;
    for (unsigned round = 0; round < test_scale(20); round++)
        child_run(outgrow_a_disk);
}

static unsigned store_small_records(DBM *db)
{
    static char value[100];
    unsigned count = 0;
    while (dbm_store(db, (datum){(char *)&count, sizeof count}, (datum){value, sizeof value},
                     DBM_INSERT) == 0)
        count++;
    check(errno == ENOSPC);
    return count;
}

static void fill_empty_and_fill(void)
{
    enter_small_disk(test_scale(4096));
    DBM *db = open_pair("db", O_RDWR | O_CREAT);
    unsigned first = store_small_records(db);
    for (unsigned key = 0; key < first; key++)
        check(dbm_delete(db, (datum){(char *)&key, sizeof key}) == 0);
    check(dbm_firstkey(db).dptr == NULL);
    unsigned second = store_small_records(db);
    print_message("%u small records fitted, and then %u\n", first, second);
    (void)fflush(stdout);
    check(first > 0 && second > first / 4 * 3);
    dbm_close(db);
    check(files_are("db.dir db.pag"));
}

static void deleted_records_make_room_for_new_ones(void **state)
{
    (void)state;
    child_run(fill_empty_and_fill);
}

/* So large that it makes a checkpoint instead of an entry. */
static void fail_a_large_commit_with(int cause, Dbm *dbm)
{
    static char value[2048 * BLOCK];
    Datum large = {value, sizeof value, ALIGN0};
    check_fails(DbmStore(dbm, NULL, text("large"), large, DBM_REPLACE) == DBM_NOSPACE, cause);
}

static uint64_t free_blocks(void)
{
    struct statvfs disk;
    check(statvfs(".", &disk) == 0);
    return disk.f_bfree;
}

static void commit_more_than_the_disk_holds(void)
{
    enter_small_disk(1024);
    write_pair("db");
    Dbm *dbm = open_db(DBM_COMMIT_DEFAULT, 0);
    uint64_t before = free_blocks();
    fail_a_large_commit_with(ENOSPC, dbm);
    check(free_blocks() + 1 >= before); /* one is the head of the intention file */
    write_pair("db");
    check(DbmClose(dbm) == DBM_OK && pair_holds("db", expected));
}

static void a_commit_too_large_for_the_disk_gives_the_space_back(void **state)
{
    (void)state;
    child_run(commit_more_than_the_disk_holds);
}

/* SIGXFSZ would end the process. */
static void limit_file_size(uint64_t bytes)
{
    check(signal(SIGXFSZ, SIG_DFL) != SIG_ERR);
    check(setrlimit(RLIMIT_FSIZE, &(struct rlimit){bytes, bytes}) == 0);
}

static void outgrow_a_limit(void)
{
    limit_file_size(64 * BLOCK + random_below(200 * BLOCK));
    outgrow_the_space(EFBIG);
}

static void a_database_at_the_file_size_limit_can_be_emptied_and_used(void **state)
{
    (void)state;
    for (unsigned round = 0; round < test_scale(10); round++) {
        start_afresh();
        child_run(outgrow_a_limit);
    }
}

static void commit_past_a_limit(void)
{
    limit_file_size(1024 * BLOCK);
    Dbm *dbm = open_db(DBM_COMMIT_DEFAULT, 0);
    fail_a_large_commit_with(EFBIG, dbm);
    check(DbmClose(dbm) == DBM_OK);
}

static void back_up_past_a_limit(void)
{
    limit_file_size((uint64_t)status_of("db.pag").st_size / 2);
    Dbm *dbm = open_db(DBM_COMMIT_DEFAULT, 0);
    check_fails(DbmBackup(dbm, "backup") == DBM_NOSPACE, EFBIG);
    check(DbmClose(dbm) == DBM_OK);
}

static void the_file_size_limit_fails_a_commit_or_backup_without_a_signal(void **state)
{
    (void)state;
    write_pair("db");
    child_run(commit_past_a_limit);
    child_run(back_up_past_a_limit);
    check(files_are("db.dir db.pag") && pair_holds("db", expected));
}

static void lose_the_space_to_another_file(void)
{
    enter_small_disk(1024);
    write_pair("db");
    DBM *db = open_pair("db", O_RDWR);
    change_some(db, (unsigned)random_below(3) * 100);
    fill_disk(random_below(2) * random_below(20));
    store_until(ENOSPC, db);
    if (random_below(2) == 0) {
        fill_disk(0);
        dbm_close(db);
        check(files_are("db.dir db.pag filler"));
        fill_disk(0);
        check(pair_holds("db", expected));
        db = open_pair("db", O_RDWR);
    }
    check(unlink("filler") == 0);
    change_some(db, 200);
    dbm_close(db);
    check(files_are("db.dir db.pag") && pair_holds("db", expected));
}

static void a_writer_outlasts_a_disk_that_another_file_fills(void **state)
{
    (void)state;
    for (unsigned round = 0; round < test_scale(20); round++)
        child_run(lose_the_space_to_another_file);
}

static DBM *inherited;

static void write_on_the_inherited_handle(void)
{
    child_yield();
    change_some(inherited, 200);
}

/* The parent gives space back, not knowing of a child that has yet to make a call. */
static void fork_and_lose_the_space(void)
{
    enter_small_disk(1024);
    inherited = open_pair("db", O_RDWR | O_CREAT);
    change_some(inherited, 100);
    int child = child_start_until_yield(write_on_the_inherited_handle);
    fill_disk(0);
    store_until(ENOSPC, inherited);
    check(unlink("filler") == 0);
    child_release(child);
    dbm_close(inherited);
    check(pair_holds("db", expected));
}

static void an_idle_child_writes_after_its_parent_has_met_a_full_disk(void **state)
{
    (void)state;
    child_run(fork_and_lose_the_space);
}

/* Each value is just too large for its leaf, so it takes a unit of nearly four times its size. */
static void close_with_whole_pages_as_units(void)
{
    static char value[BLOCK / 4];
    Datum stored = {value, sizeof value, ALIGN0};
    DbmOpenOptions options = {.size = sizeof options,
                              .config = {.pagesize = BLOCK, .allocunits = 1},
                              .commit_mode = DBM_COMMIT_LAZY};
    Dbm *dbm;
    enter_small_disk(32768);
    check(DbmOpenWith("db", &options, &dbm, NULL) == DBM_OK);
    for (unsigned key = 0; key < 15000; key++)
        check(DbmStore(dbm, NULL, (Datum){(char *)&key, sizeof key, ALIGN0}, stored, DBM_INSERT) ==
              DBM_OK);
    fill_disk(0);
    check(DbmClose(dbm) == DBM_OK && files_are("db filler"));
}

static void the_room_for_a_close_is_counted_in_whole_units(void **state)
{
    (void)state;
    child_run(close_with_whole_pages_as_units);
}

static void recover_on_a_full_disk(void)
{
    enter_small_disk(1024);
    write_and_crash();
    fill_disk(0);
    check(pair_holds("db", expected));
    DBM *db = open_pair("db", O_RDWR);
    store_until(ENOSPC, db);
    dbm_close(db);
    check(pair_holds("db", expected) && unlink("filler") == 0);
    write_pair("db");
    check(files_are("db.dir db.pag") && pair_holds("db", expected));
}

static void a_crash_loses_nothing_on_a_full_disk(void **state)
{
    (void)state;
    for (unsigned round = 0; round < test_scale(5); round++)
        child_run(recover_on_a_full_disk);
}

static void create_with_more_and_more_room(void)
{
    enter_small_disk(256);
    bool stored = false;
    for (uint64_t spared = 0; !stored; spared++) {
        check(spared < 32);
        start_afresh();
        fill_disk(spared);
        errno = 0;
        DBM *db = dbm_open("db", O_RDWR | O_CREAT, 0666);
        if (db == NULL) {
            check(errno == ENOSPC && files_are("filler"));
            continue;
        }
        stored = change_or_fail_with(ENOSPC, db, (struct model_change){1, 1});
        check(spared > 0 && holds(db, expected));
        dbm_close(db);
        check(files_are("db.dir db.pag filler") && pair_holds("db", expected));
    }
}

static void a_creation_without_room_leaves_no_file(void **state)
{
    (void)state;
    child_run(create_with_more_and_more_room);
}

static void truncate_on_a_full_disk(void)
{
    static char ballast[600000]; /* whatever the seed, more than the changes below need */
    enter_small_disk(1024);
    write_pair("db");
    DBM *db = open_pair("db", O_RDWR);
    check(dbm_store(db, word("ballast"), (datum){ballast, sizeof ballast}, DBM_INSERT) == 0);
    dbm_close(db);
    fill_disk(0);
    db = open_pair("db", O_RDWR | O_TRUNC);
    expect_nothing();
    change_some(db, 10);
    dbm_close(db);
    check(pair_holds("db", expected));
}

static void o_trunc_makes_room_on_a_full_disk(void **state)
{
    (void)state;
    child_run(truncate_on_a_full_disk);
}

static void read_on_a_read_only_disk(void)
{
    enter_small_disk(1024);
    write_and_crash();
    check(mount("tmpfs", ".", "tmpfs", MS_REMOUNT | MS_RDONLY, NULL) == 0);
    check_fails(dbm_open("db", O_RDWR, 0) == NULL, EROFS);
    check(pair_holds("db", expected));
}

static void a_crash_loses_nothing_on_a_read_only_disk(void **state)
{
    (void)state;
    child_run(read_on_a_read_only_disk);
}

int test_full_disk(void)
{
    const struct CMUnitTest full_disk[] = {
        pair_test(a_database_that_fills_the_disk_can_be_emptied_and_used),
        pair_test(deleted_records_make_room_for_new_ones),
        pair_test(a_commit_too_large_for_the_disk_gives_the_space_back),
        pair_test(a_database_at_the_file_size_limit_can_be_emptied_and_used),
        pair_test(the_file_size_limit_fails_a_commit_or_backup_without_a_signal),
        pair_test(a_writer_outlasts_a_disk_that_another_file_fills),
        pair_test(an_idle_child_writes_after_its_parent_has_met_a_full_disk),
        pair_test(the_room_for_a_close_is_counted_in_whole_units),
        pair_test(a_crash_loses_nothing_on_a_full_disk),
        pair_test(a_creation_without_room_leaves_no_file),
        pair_test(o_trunc_makes_room_on_a_full_disk),
        pair_test(a_crash_loses_nothing_on_a_read_only_disk),
    };
    return cmocka_run_group_tests(full_disk, NULL, NULL);
}
