/*
 * file_lock_test.c - the locks on far bytes: who takes each, and who heeds it.
 *
 * The test holds and looks for them through descriptions of its own, as a
 * process would that has stopped at just the wrong moment.
 */
#include "page/header.h"
#include "sys/lockfile.h"
#include "tests/threads/actor.h"
#include "tests/threads/inside.h"
#include "tests/threads/suites.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Until the descriptor is closed. */
static int hold(const char *path, enum os_lock lock, uint64_t byte)
{
    int fd = open(path, O_RDWR);
    assert_int_equal(os_lock(fd, OS_BY_DESCRIPTION, lock, byte, 1), 0);
    return fd;
}

static bool is_held(const char *path, uint64_t byte)
{
    enum os_holder holder = OS_NOBODY;
    int fd = open(path, O_RDONLY);
    assert_int_equal(os_lock_holder(fd, OS_BY_DESCRIPTION, byte, 1, &holder), 0);
    close(fd);
    return holder != OS_NOBODY;
}

static DbmRc try_open(unsigned flags)
{
    Dbm *dbm = NULL;
    DbmOpenOptions options = stage_options;
    options.flags = flags;
    options.timeout_ms = DBM_NO_WAIT;
    DbmRc rc = DbmOpenWith(STAGE, &options, &dbm, NULL);
    if (rc == DBM_OK)
        assert_ok(DbmClose(dbm));
    return rc;
}

/* ---- The gate ---- */

static void creating_and_emptying_wait_for_the_gate(void **state)
{
    (void)state;
    file_write(STAGE, "", 0);
    int gate = hold(STAGE, OS_EXCLUSIVE, gate_byte);
    assert_rc(try_open(0), DBM_BUSY);
    assert_int_equal(file_size(STAGE), 0);
    close(gate);

    Dbm *dbm = stage_create();
    gate = hold(STAGE, OS_EXCLUSIVE, gate_byte);
    assert_rc(try_open(DBM_OPEN_TRUNCATE), DBM_BUSY);
    close(gate);
    assert_int_equal(stats_of(dbm).records, STAGE_KEYS);
    curtain(dbm);
}

static void only_the_holder_of_the_gate_recovers_or_starts_a_session(void **state)
{
    (void)state;
    assert_ok(DbmClose(stage_create()));
    struct actor *writer = actor_process();
    does(writer, WRITE, X, 1);
    actor_kill(writer);
    int gate = hold(STAGE, OS_EXCLUSIVE, gate_byte);
    stage_options.timeout_ms = DBM_NO_WAIT;
    Dbm *dbm = stage_open(STAGE, NULL);
    assert_int_equal(value_of(dbm, NULL, X), 1);
    assert_rc(put(dbm, NULL, X, 2), DBM_BUSY);
    assert_true(stats_of(dbm).intention_bytes > 0);
    close(gate);
    assert_ok(put(dbm, NULL, X, 2));
    curtain(dbm);
}

static void copy_old_sample(const char *name)
{
    char path[4096];
    size_t size;
    assert_non_null(getenv("TDBM_SRCDIR"));
    (void)snprintf(path, sizeof path, "%s/tests/formats/1/%s", getenv("TDBM_SRCDIR"), name);
    uint8_t *bytes = file_read(path, &size);
    file_write(name, bytes, size);
    free(bytes);
}

static void no_close_upgrades_a_file_under_a_writer_of_format_1(void **state)
{
    (void)state;
    copy_old_sample("past.tdbm");
    copy_old_sample("past.tdbm.trans");
    copy_old_sample("past.tdbm.archive");
    int writer = inside_pose_as_old_writer("past.tdbm", "past.tdbm.trans");
    assert_true(writer >= 0);
    stage_options.timeout_ms = DBM_NO_WAIT;
    Dbm *dbm = stage_open("past.tdbm", NULL);
    uint64_t records = stats_of(dbm).records;
    assert_rc(put(dbm, NULL, X, 1), DBM_BUSY);
    assert_ok(DbmClose(dbm));
    assert_true(file_exists("past.tdbm.trans"));

    close(writer);
    dbm = stage_open("past.tdbm", NULL);
    assert_int_equal(stats_of(dbm).format_version, 2);
    assert_int_equal(stats_of(dbm).records, records);
    curtain(dbm);
}

/* ---- The write lock ---- */

static DbmRc open_emptied(struct actor *actor)
{
    DbmOpenOptions options = stage_options;
    options.flags = DBM_OPEN_TRUNCATE;
    return DbmOpenWith(STAGE, &options, &actor->dbm, NULL);
}

static void emptying_waits_for_the_write_lock(void **state)
{
    (void)state;
    assert_ok(DbmClose(stage_create()));
    struct actor *emptier = actor_forked();
    Dbm *dbm = stage_open(STAGE, NULL);
    Tid *tid = begin(NULL);
    assert_ok(put(dbm, tid, X, 1));
    blocks(emptier, CALL, .function = open_emptied);
    assert_ok(DbmCommit(tid));
    finishes(emptier, DBM_OK);
    assert_int_equal(stats_of(dbm).records, 0);
    curtain(dbm);
}

static void emptying_takes_a_precommitted_transaction_with_it(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    Tid *tid = precommit_write(dbm, X, 1, NULL);
    assert_ok(try_open(DBM_OPEN_TRUNCATE));
    assert_rc(DbmCommit(tid), DBM_NOTFOUND);
    assert_int_equal(value_of(dbm, NULL, X), ABSENT);
    curtain(dbm);
}

/* ---- Snapshots and presence ---- */

static bool is_announced(void)
{
    struct stat status = {0};
    assert_int_equal(stat(STAGE, &status), 0);
    return is_held(".", directory_byte(status.st_ino));
}

static void a_snapshot_is_announced_until_it_ends(void **state)
{
    (void)state;
    assert_ok(DbmClose(stage_create()));
    stage_options.flags = DBM_OPEN_READONLY;
    Dbm *reader = stage_open(STAGE, NULL);
    Tid *tid = begin(NULL);
    assert_int_equal(value_of(reader, tid, X), 0);
    uint64_t byte = snapshot_byte(reader);
    assert_true(is_held(STAGE, byte) && is_announced());

    stage_options.flags = 0; /* the locks move to this handle's descriptors */
    Dbm *dbm = stage_open(STAGE, NULL);
    assert_true(is_held(STAGE, byte) && is_announced());

    assert_ok(put(dbm, NULL, Y, 1));
    assert_ok(DbmCompact(dbm));
    assert_true(is_held(STAGE, byte) && snapshot_byte(dbm) != byte);
    assert_int_equal(value_of(reader, tid, Y), 0);
    assert_ok(DbmCommit(tid));
    assert_false(is_held(STAGE, byte));
    assert_ok(DbmClose(reader));
    curtain(dbm);
    assert_false(is_announced());
}

static void a_child_that_uses_its_parents_handle_is_present_by_itself(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    struct actor *child = actor_forked();
    child->dbm = dbm;
    sees(child, 0, READ, X);
    assert_ok(DbmClose(dbm));
    assert_true(is_announced());
    actors_quit();
    assert_false(is_announced());
}

static void presence_shows_on_the_file_if_the_directory_cannot_be_locked(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    assert_false(is_held(STAGE, present_byte));
    assert_ok(inside_announce_unreadably(dbm));
    assert_true(is_held(STAGE, present_byte));
    curtain(dbm);
}

static void a_damaged_file_is_replaced_behind_the_bytes_that_are_being_read(void **state)
{
    (void)state;
    size_t size;
    size_t new_size;
    Dbm *dbm = stage_create();
    assert_ok(DbmCompact(dbm));
    uint64_t byte = snapshot_byte(dbm);
    assert_ok(DbmClose(dbm));
    uint8_t *old = file_read(STAGE, &size);
    memset(old, 'x', HEADER_AREA);
    file_write(STAGE, old, size);
    int reader = hold(STAGE, OS_SHARED, byte);
    int presence = hold(STAGE, OS_SHARED, present_byte);
    assert_ok(try_open(DBM_OPEN_TRUNCATE));
    stage_close(stage_create());

    uint8_t *new = file_read(STAGE, &new_size);
    assert_in_range(new_size, size, 3 * size);
    size_t root = (size_t)(byte - snapshot_bytes);
    assert_memory_equal(new + root, old + root, size - root < 256 ? size - root : 256);
    close(reader);
    close(presence);
    free(old);
    free(new);
}

/* ---- Backups and the archive ---- */

static uint64_t backups_byte;
static bool was_held;

static int look_at_the_locks(void *context, DbmTask task, uint64_t done, uint64_t total)
{
    (void)context, (void)done, (void)total;
    if (task == DBM_TASK_BACKUP)
        was_held = is_held(STAGE, backups_byte);
    return 0;
}

/* Or a writer could use the blocks again that it has yet to copy. */
static void a_backup_is_a_snapshot_to_the_end(void **state)
{
    (void)state;
    stage_options.progress = look_at_the_locks;
    Dbm *dbm = stage_create();
    commit_bulk(dbm, FIRST_BULK_KEY, 400);
    assert_int_equal(value_of(dbm, NULL, X), 0);
    backups_byte = snapshot_byte(dbm);
    assert_ok(DbmBackup(dbm, "copy"));
    assert_true(was_held);
    assert_false(is_held(STAGE, backups_byte));
    curtain(dbm);
}

static void one_vacuum_at_a_time_appends_to_an_archive(void **state)
{
    (void)state;
    stage_options.backend = DBM_BACKEND_VERSIONED;
    Dbm *dbm = stage_create();
    assert_ok(put(dbm, NULL, X, 1));
    assert_ok(DbmVacuum(dbm, NULL, NULL));
    assert_ok(put(dbm, NULL, X, 2));
    uint64_t size = file_size(STAGE ".archive");
    int copy = hold(STAGE ".archive", OS_EXCLUSIVE, LOCKFILE_FAR);
    assert_rc(DbmVacuum(dbm, NULL, NULL), DBM_BUSY);
    assert_int_equal(file_size(STAGE ".archive"), size);
    close(copy);
    assert_ok(DbmVacuum(dbm, NULL, NULL));
    assert_true(file_size(STAGE ".archive") > size);
    curtain(dbm);
}

void file_lock_suite(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(creating_and_emptying_wait_for_the_gate),
        scratch_test(only_the_holder_of_the_gate_recovers_or_starts_a_session),
        scratch_test(no_close_upgrades_a_file_under_a_writer_of_format_1),
        scratch_test(emptying_waits_for_the_write_lock),
        scratch_test(emptying_takes_a_precommitted_transaction_with_it),
        scratch_test(a_snapshot_is_announced_until_it_ends),
        scratch_test(a_child_that_uses_its_parents_handle_is_present_by_itself),
        scratch_test(presence_shows_on_the_file_if_the_directory_cannot_be_locked),
        scratch_test(a_damaged_file_is_replaced_behind_the_bytes_that_are_being_read),
        scratch_test(a_backup_is_a_snapshot_to_the_end),
        scratch_test(one_vacuum_at_a_time_appends_to_an_archive),
    };
    RUN_SUITE(tests);
}
