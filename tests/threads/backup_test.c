/* backup_test.c - DbmBackup. */
#include "tests/threads/actor.h"
#include "tests/threads/suites.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { BULK = 400 }; /* a few megabytes */

static Dbm *open_copy(const char *path)
{
    DbmOpenOptions options = stage_options;
    options.type = DBM_PERSISTENT;
    options.flags = DBM_OPEN_MUST_EXIST;
    Dbm *copy;
    assert_ok(DbmOpenWith(path, &options, &copy, NULL));
    return copy;
}

static DbmFileType persistent = DBM_PERSISTENT, in_memory = DBM_VOLATILE;

static void a_backup_has_what_is_committed_or_in_doubt(void **state)
{
    stage_options.type = *(DbmFileType *)*state;
    stage_options.commit_mode = DBM_COMMIT_LAZY;
    Dbm *dbm = stage_create();
    commit_bulk(dbm, FIRST_BULK_KEY, 10);
    assert_ok(DbmCompact(dbm)); /* so that some is in the file, and some is not */
    assert_ok(put(dbm, NULL, X, 1));
    assert_ok(erase_bulk(dbm, NULL, FIRST_BULK_KEY, 5));
    Tid *precommitted = precommit_write(dbm, Y, 1, NULL);
    Tid *running = begin(NULL);
    assert_ok(put(dbm, running, Z, 1));
    assert_int_equal(mkdir("safe", 0700), 0);
    assert_ok(DbmBackup(dbm, "safe/copy"));
    assert_int_equal(files_in("safe"), 1);
    assert_ok(DbmCommit(running));

    Dbm *copy = open_copy("safe/copy");
    assert_ok(DbmCheck(copy, NULL, NULL));
    assert_int_equal(stats_of(copy).records, STAGE_KEYS + 5);
    assert_bulk(copy, FIRST_BULK_KEY + 5, 5);
    assert_int_equal(value_of(copy, NULL, X), 1);
    assert_int_equal(value_of(copy, NULL, Z), 0);
    assert_ok(DbmCommit(recover_the_one(copy)));
    assert_ok(DbmAbort(precommitted));
    assert_int_equal(value_of(copy, NULL, Y), 1);
    assert_int_equal(value_of(dbm, NULL, Y), 0);
    stage_close(copy);
    curtain(dbm);
}

static void an_empty_database_has_a_backup(void **state)
{
    stage_options.type = *(DbmFileType *)*state;
    Dbm *dbm = stage_open(STAGE, NULL);
    assert_ok(DbmBackup(dbm, "copy"));
    Dbm *copy = open_copy("copy");
    assert_int_equal(stats_of(copy).records, 0);
    assert_ok(put(copy, NULL, X, 1));
    stage_close(copy);
    curtain(dbm);
}

static void a_read_only_handle_saves_a_dead_writers_commits(void **state)
{
    (void)state;
    struct stat status;
    stage_options.config.mode = 0600;
    assert_ok(DbmClose(stage_create()));
    struct actor *writer = actor_process();
    does(writer, WRITE, X, 1);
    actor_kill(writer);
    stage_options.flags = DBM_OPEN_READONLY;
    Dbm *dbm = stage_open(STAGE, NULL);
    assert_ok(DbmBackup(dbm, "copy"));
    assert_int_equal(stat("copy", &status), 0);
    assert_int_equal(status.st_mode & 0777, 0600);
    Dbm *copy = open_copy("copy");
    assert_int_equal(value_of(copy, NULL, X), 1);
    stage_close(copy);
    curtain(dbm);
}

/* The copy is opened to check its archive, which takes the functions of its tables. */
static void a_backup_has_the_archive_of_any_table(void **state)
{
    (void)state;
    DbmTableOptions versioned = {.size = sizeof versioned, .backend = DBM_BACKEND_VERSIONED};
    Dbm *dbm = stage_create();
    Dbm *table;
    assert_ok(DbmTableCreate(dbm, NULL, "versioned", &versioned));
    assert_ok(DbmTableOpen(dbm, "versioned", &table));
    assert_ok(put(table, NULL, X, 1));
    assert_ok(put(table, NULL, X, 2));
    assert_ok(DbmVacuum(table, NULL, NULL));
    assert_ok(DbmClose(table));
    assert_ok(DbmBackup(dbm, "copy"));
    curtain(dbm);
    assert_int_equal(unlink(STAGE ".archive"), 0);
    stage_close(open_copy("copy"));
}

static void a_name_that_is_taken_or_bad_is_refused(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    file_write("taken", "mine", 4);
    assert_int_equal(symlink("nowhere", "link"), 0);
    int files = files_in(".");
    assert_rc(DbmBackup(dbm, "taken"), DBM_EXISTS);
    assert_int_equal(errno, EEXIST);
    assert_non_null(strstr(DbmErrorMessage(), "taken"));
    assert_rc(DbmBackup(dbm, "link"), DBM_EXISTS);
    assert_rc(DbmBackup(dbm, STAGE), DBM_EXISTS);
    assert_rc(DbmBackup(dbm, "missing/copy"), DBM_NOFILE);
    assert_rc(DbmBackup(dbm, ""), DBM_INVALID);
    assert_rc(DbmBackup(dbm, NULL), DBM_INVALID);
    assert_int_equal(files_in("."), files);
    assert_int_equal(file_size("taken"), 4);
    curtain(dbm);
}

static int take_the_name(void *context, DbmTask task, uint64_t done, uint64_t total)
{
    (void)context, (void)done, (void)total;
    if (task == DBM_TASK_BACKUP && !file_exists("copy"))
        file_write("copy", "mine", 4);
    return 0;
}

static void a_name_that_is_taken_meanwhile_is_not_overwritten(void **state)
{
    (void)state;
    stage_options.progress = take_the_name;
    Dbm *dbm = stage_create();
    commit_bulk(dbm, FIRST_BULK_KEY, BULK);
    int files = files_in(".");
    assert_rc(DbmBackup(dbm, "copy"), DBM_EXISTS);
    assert_int_equal(file_size("copy"), 4);
    assert_int_equal(files_in("."), files + 1);
    curtain(dbm);
}

static void a_damaged_database_leaves_no_backup(void **state)
{
    (void)state;
    static const char needle[] = "a value that is easy to find";
    size_t size;
    Dbm *dbm = stage_create();
    assert_ok(DbmStore(dbm, NULL, key_of(NEW_KEY), text(needle), DBM_INSERT));
    assert_ok(DbmClose(dbm));
    uint8_t *bytes = file_read(STAGE, &size);
    uint8_t *found = memmem(bytes, size, needle, strlen(needle));
    assert_non_null(found);
    bytes[found - bytes] ^= 1;
    file_write(STAGE, bytes, size);
    free(bytes);

    dbm = stage_open(STAGE, NULL);
    assert_rc(DbmBackup(dbm, "copy"), DBM_CORRUPT);
    assert_int_equal(files_in("."), 1);
    assert_ok(DbmClose(dbm));
}

/* ---- Under writers ---- */

enum { IDLE, ARMED, PAUSED };
static atomic_int *pause_state;

static int pause_once(void *context, DbmTask task, uint64_t done, uint64_t total)
{
    (void)context, (void)done, (void)total;
    if (task == DBM_TASK_BACKUP && *pause_state == ARMED)
        for (*pause_state = PAUSED; *pause_state == PAUSED;)
            usleep(200);
    return 0;
}

static DbmRc back_up(struct actor *actor)
{
    return DbmBackup(actor->dbm, "copy");
}

static void a_backup_is_unharmed_when_all_is_rewritten_meanwhile(void **state)
{
    (void)state;
    pause_state = shared_alloc(sizeof *pause_state);
    stage_options.progress = pause_once;
    Dbm *dbm = stage_create();
    commit_bulk(dbm, FIRST_BULK_KEY, BULK);
    struct actor *saver = actor_process();
    *pause_state = ARMED;
    starts(saver, CALL, .function = back_up);
    await(*pause_state == PAUSED);
    assert_false(file_exists("copy"));

    Tid *tid = begin(NULL);
    assert_ok(erase_bulk(dbm, tid, FIRST_BULK_KEY, BULK));
    assert_ok(DbmCommit(tid));
    assert_ok(DbmCompact(dbm));
    commit_bulk(dbm, 2 * FIRST_BULK_KEY, BULK);
    assert_ok(DbmCompact(dbm));
    *pause_state = IDLE;
    finishes(saver, DBM_OK);
    Dbm *copy = open_copy("copy");
    assert_int_equal(stats_of(copy).records, STAGE_KEYS + BULK);
    assert_bulk(copy, FIRST_BULK_KEY, BULK);
    stage_close(copy);
    curtain(dbm);
}

struct bank {
    atomic_bool is_closing;
    atomic_int transfers;
};
static struct bank *bank;

static DbmRc transfer(void *rng, Dbm *dbm, Tid *tid)
{
    DbmRc rc = add(dbm, tid, (int)rng_below(rng, STAGE_KEYS), -7);
    return rc == DBM_OK ? add(dbm, tid, (int)rng_below(rng, STAGE_KEYS), 7) : rc;
}

static DbmRc keep_transferring(struct actor *actor)
{
    struct rng rng = rng_start((uint64_t)actor->step.key);
    DbmRc rc = DBM_OK;
    for (; rc == DBM_OK && !bank->is_closing; bank->transfers++)
        rc = DbmRun(actor->dbm, NULL, NULL, transfer, &rng);
    return rc;
}

static void backups_under_threads_and_processes_are_consistent(void **state)
{
    enum { TELLERS = 3, BACKUPS = 8 };
    (void)state;
    bank = shared_alloc(sizeof *bank);
    stage_options.intention_limit = 4096;
    Dbm *dbm = stage_create();
    commit_bulk(dbm, FIRST_BULK_KEY, BULK);
    struct actor *tellers[TELLERS];
    for (int i = 0; i < TELLERS; i++) {
        tellers[i] = i == 0 ? actor_process() : actor_thread(dbm);
        starts(tellers[i], CALL, i, .function = keep_transferring);
    }
    for (unsigned round = 0; round < test_scale(BACKUPS); round++) {
        int transfers = bank->transfers;
        await(bank->transfers > transfers + 10);
        uint64_t commits = stats_of(dbm).commits;
        assert_ok(DbmBackup(dbm, "copy"));
        Dbm *copy = open_copy("copy");
        assert_true(stats_of(copy).commits >= commits);
        int sum = 0;
        for (int key = 0; key < STAGE_KEYS; key++)
            sum += value_of(copy, NULL, key);
        assert_int_equal(sum, 0);
        stage_close(copy);
        assert_int_equal(unlink("copy"), 0);
    }
    bank->is_closing = true;
    for (int i = 0; i < TELLERS; i++)
        finishes(tellers[i], DBM_OK);
    curtain(dbm);
}

void backup_suite(void)
{
    const struct CMUnitTest tests[] = {
        variant_test(a_backup_has_what_is_committed_or_in_doubt, persistent),
        variant_test(a_backup_has_what_is_committed_or_in_doubt, in_memory),
        variant_test(an_empty_database_has_a_backup, persistent),
        variant_test(an_empty_database_has_a_backup, in_memory),
        scratch_test(a_read_only_handle_saves_a_dead_writers_commits),
        scratch_test(a_backup_has_the_archive_of_any_table),
        scratch_test(a_name_that_is_taken_or_bad_is_refused),
        scratch_test(a_name_that_is_taken_meanwhile_is_not_overwritten),
        scratch_test(a_damaged_database_leaves_no_backup),
        scratch_test(a_backup_is_unharmed_when_all_is_rewritten_meanwhile),
        scratch_test(backups_under_threads_and_processes_are_consistent),
    };
    RUN_SUITE_ON(tests, ANY_TABLE);
}
