/* test_disks.c - what a full ext4, XFS or btrfs does to the library, case by case. */
#include "tests/soak/disk.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define PATH "disk/db"
#define OLD_PATH "disk/db.old"

static struct disk disk;

static int clear_disk(void **state)
{
    (void)state;
    must(run_program((const char *[]){"sh", "-c", "rm -f disk/db*", NULL}));
    disk_unfill(&disk);
    alarm(120);
    return 0;
}

static Dbm *open_with(DbmBackend backend, DbmCommitMode mode)
{
    Dbm *dbm;
    DbmOpenOptions options = {.size = sizeof options, .backend = backend, .commit_mode = mode};
    assert_ok(DbmOpenWith(PATH, &options, &dbm, NULL));
    return dbm;
}

static Datum key_of(unsigned *number)
{
    return (Datum){(char *)number, sizeof *number, ALIGN0};
}

static DbmRc store(Dbm *dbm, Tid *tid, unsigned number, uint64_t size)
{
    static char value[1 << 20];
    return DbmStore(dbm, tid, key_of(&number), (Datum){value, (int)size, ALIGN0}, DBM_REPLACE);
}

static void close_holding(Dbm *dbm, uint64_t records)
{
    DbmStatistics stats = {.size = sizeof stats};
    assert_ok(DbmClose(dbm));
    dbm = open_with(DBM_BACKEND_DEFAULT, DBM_COMMIT_DEFAULT);
    assert_ok(DbmCheck(dbm, NULL, NULL));
    assert_ok(DbmStats(dbm, &stats));
    assert_int_equal(stats.records, records);
    assert_ok(DbmClose(dbm));
}

/* No shutdown is tried: this is the check that comes before each. */
static void a_disk_holds_no_file_of_another(void **state)
{
    (void)state;
    struct disk other;
    assert_null(disk_make(&other, disk.fs, "other"));
    int fd = open("other", O_RDONLY);
    assert_true(disk_holds(&other, fd));
    assert_false(disk_holds(&disk, fd));
    close(fd);
    disk_destroy(&other);
}

static void commit_and_close_on_a_full_disk(Dbm *dbm)
{
    Tid *tid;
    assert_ok(store(dbm, NULL, 0, 100));
    assert_ok(DbmBegin(NULL, &tid));
    assert_ok(store(dbm, tid, 1, 100));
    assert_ok(DbmPrecommit(tid, NULL));
    disk_fill(&disk, 0);
    assert_ok(DbmCommit(tid));
    close_holding(dbm, 2);
    assert_false(file_exists(PATH ".trans"));
}

static void a_precommit_and_a_close_need_no_new_space(void **state)
{
    commit_and_close_on_a_full_disk(open_with(DBM_BACKEND_HASH, DBM_COMMIT_LAZY));
    clear_disk(state);
    Dbm *mirrored = open_with(DBM_BACKEND_HASH, DBM_COMMIT_LAZY);
    assert_ok(DbmMirror(mirrored, "disk/db.mirror"));
    commit_and_close_on_a_full_disk(mirrored);
}

/* On XFS the copy shares its blocks, and on btrfs it copies on write. */
static void replace_with_copy(void)
{
    assert_int_equal(rename(PATH, OLD_PATH), 0);
    assert_true(run_program((const char *[]){"cp", "--reflink=auto", OLD_PATH, PATH, NULL}));
}

static void a_header_that_needs_space_refuses_the_call(void **state)
{
    (void)state;
    for (unsigned blocks = 0; blocks < 48; blocks += blocks < 6 ? 1 : 7) {
        clear_disk(NULL);
        Dbm *dbm = open_with(DBM_BACKEND_HASH, DBM_COMMIT_LOG);
        assert_ok(store(dbm, NULL, 0, 100));
        assert_ok(DbmClose(dbm));
        replace_with_copy();

        dbm = open_with(DBM_BACKEND_HASH, DBM_COMMIT_LOG);
        unsigned records = 1 + (blocks % 2 == 1 && store(dbm, NULL, 1, 100) == DBM_OK);
        disk_fill(&disk, blocks * 4096);
        DbmRc rc = store(dbm, NULL, 2, 100);
        if (rc != DBM_OK)
            assert_rc(rc, DBM_NOSPACE);
        close_holding(dbm, records + (rc == DBM_OK));
    }
}

static void a_first_store_is_refused_in_the_last_blocks(void **state)
{
    for (unsigned blocks = 0; blocks < 4; blocks++) {
        clear_disk(state);
        Dbm *dbm = open_with(DBM_BACKEND_HASH, DBM_COMMIT_LOG);
        disk_fill(&disk, blocks * 4096);
        assert_rc(store(dbm, NULL, 0, 100), DBM_NOSPACE);
        close_holding(dbm, 0);
    }
}

/*
 * The control block, and after the first commits the free space too, take stores through a mapping.
 */
static void stores_into_a_copy_raise_no_signal(void **state)
{
    for (unsigned before = 0; before < 100; before += 49) {
        clear_disk(state);
        Dbm *dbm = open_with(DBM_BACKEND_HASH, DBM_COMMIT_LAZY);
        for (unsigned i = 0; i < 300; i++)
            assert_ok(store(dbm, NULL, i % 100, 1000));
        assert_ok(DbmClose(dbm));
        replace_with_copy();

        DbmOpenOptions options = {
            .size = sizeof options, .flags = DBM_OPEN_ONE_FILE, .commit_mode = DBM_COMMIT_LAZY};
        assert_ok(DbmOpenWith(PATH, &options, &dbm, NULL));
        for (unsigned i = 0; i < 150; i++) {
            if (i == before)
                disk_fill(&disk, 0);
            DbmRc rc = store(dbm, NULL, i % 100, 900);
            assert_rc(rc, rc == DBM_OK || i < before ? DBM_OK : DBM_NOSPACE);
        }
        disk_unfill(&disk);
        close_holding(dbm, 100);
    }
}

static void a_vacuum_without_room_for_an_archive_gives_nospace(void **state)
{
    (void)state;
    Dbm *dbm = open_with(DBM_BACKEND_VERSIONED, DBM_COMMIT_LAZY);
    for (unsigned i = 0; i < 10; i++)
        assert_ok(store(dbm, NULL, 0, 5000));
    disk_fill(&disk, 0);
    assert_rc(DbmVacuum(dbm, NULL, NULL), DBM_NOSPACE);
    disk_unfill(&disk);
    assert_ok(DbmVacuum(dbm, NULL, NULL));
    close_holding(dbm, 1);
}

/* See OS_STORES_WITHIN_A_PAGE.  The alarm ends a run that hangs. */
static void lazy_commits_go_on_in_the_space_that_is_reserved(void **state)
{
    (void)state;
    Dbm *dbm = open_with(DBM_BACKEND_HASH, DBM_COMMIT_LAZY);
    assert_ok(store(dbm, NULL, 0, 100));
    disk_fill(&disk, 0);
    for (unsigned i = 0; i < 200; i++)
        assert_ok(store(dbm, NULL, 0, 190 + i % 7 * 9));
    close_holding(dbm, 1);
}

static uint64_t free_bytes(void)
{
    struct statvfs status;
    disk_sync(&disk);
    assert_int_equal(statvfs("disk", &status), 0);
    return (uint64_t)status.f_bavail * status.f_frsize;
}

/* btrfs frees no part of an extent while another part is in use. */
static void a_close_gives_back_what_was_reserved(void **state)
{
    (void)state;
    struct stat status;
    uint64_t before = free_bytes();
    for (unsigned number = 0; number < 30; number++) {
        Dbm *dbm = open_with(DBM_BACKEND_HASH, DBM_COMMIT_LAZY);
        assert_ok(store(dbm, NULL, number, 10000));
        assert_ok(DbmClose(dbm));
    }
    assert_int_equal(stat(PATH, &status), 0);
    assert_in_range(before - free_bytes(), 1, (uint64_t)status.st_size * 3 / 2);
}

static void refuse_stores_and_delete(struct rng *rng, bool is_crowded)
{
    DbmBackend backend = rng_below(rng, 2) == 0 ? DBM_BACKEND_HASH : DBM_BACKEND_BTREE;
    Dbm *dbm = open_with(backend, DBM_COMMIT_LAZY);
    unsigned count = 0;
    assert_ok(store(dbm, NULL, count++, 100));
    disk_fill(&disk, 100000 + rng_below(rng, 500000));
    for (unsigned refusals = 0; refusals < 12;) {
        DbmRc rc = store(dbm, NULL, count, rng_below(rng, 1000U << rng_below(rng, 10)));
        if (rc != DBM_OK)
            assert_rc(rc, DBM_NOSPACE);
        count += rc == DBM_OK;
        refusals += rc != DBM_OK;
        if (rc != DBM_OK && is_crowded) { /* another program takes whatever comes free */
            disk_fill(&disk, 0);
        } else if (rc != DBM_OK && rng_below(rng, 4) == 0) {
            assert_ok(DbmClose(dbm));
            dbm = open_with(backend, DBM_COMMIT_LAZY);
        }
    }
    for (unsigned number = 0; number < count; number++)
        assert_ok(DbmDelete(dbm, NULL, key_of(&number)));
    close_holding(dbm, 0);
}

static void refused_stores_leave_the_room_for_deletes(void **state)
{
    (void)state;
    struct rng rng = rng_start(disk.fs);
    for (unsigned round = 0; round < test_scale(4); round++) {
        clear_disk(NULL);
        refuse_stores_and_delete(&rng, round % 2 == 1);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(a_disk_holds_no_file_of_another, clear_disk),
        cmocka_unit_test_setup(a_precommit_and_a_close_need_no_new_space, clear_disk),
        cmocka_unit_test_setup(a_header_that_needs_space_refuses_the_call, clear_disk),
        cmocka_unit_test_setup(a_first_store_is_refused_in_the_last_blocks, clear_disk),
        cmocka_unit_test_setup(stores_into_a_copy_raise_no_signal, clear_disk),
        cmocka_unit_test_setup(a_vacuum_without_room_for_an_archive_gives_nospace, clear_disk),
        cmocka_unit_test_setup(a_close_gives_back_what_was_reserved, clear_disk),
        cmocka_unit_test_setup(lazy_commits_go_on_in_the_space_that_is_reserved, clear_disk),
        cmocka_unit_test_setup(refused_stores_leave_the_room_for_deletes, clear_disk),
    };
    enum { SKIPPED = 77 };
    int failures = 0;
    bool has_run = false;
    const char *no_mounts = disk_enter_namespace();
    must(scratch_enter(NULL) == 0);
    for (enum fs fs = 0; fs < FS_PLAIN; fs++) {
        const char *obstacle = no_mounts != NULL ? no_mounts : disk_make(&disk, fs, "disk");
        if (obstacle != NULL) {
            printf("Skipped: %s, since %s.\n", fs_name(fs), obstacle);
            continue;
        }
        printf("On %s:\n", fs_name(fs));
        failures += cmocka_run_group_tests(tests, NULL, NULL);
        has_run = true;
        disk_destroy(&disk);
    }
    must(scratch_leave(NULL) == 0);
    return failures > 0 ? 1 : has_run ? 0 : SKIPPED;
}
