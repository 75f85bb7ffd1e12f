/* crashes.c - a conversion that is cut short at each of its steps leaves the old file or the new.
 */
#include "tests/gdbm/groups.h"
#include "tests/gdbm/seam.h"
#include "tests/ndbm/old_files.h"

#include <signal.h>

static unsigned steps_left;
static bool has_fired;

static bool is_due(void)
{
    bool is_now = !has_fired && steps_left-- == 0;
    has_fired |= is_now;
    return is_now;
}

static void write_sample(void)
{
    write_old("NDBM_File", "db");
    check(rename("db.pag", "sample") == 0);
}

/* With the .dir file of old gdbm, which takes a draft of its own. */
static void restore_sample(void)
{
    (void)unlink("db.pag");
    (void)unlink("db.dir");
    copy_file("sample", "db.pag");
    check(chmod("db.pag", 0640) == 0 && link("db.pag", "db.dir") == 0);
}

static void check_whole_and_write_on(bool must_have_new)
{
    check(db_holds_old(1) || (!must_have_new && db_holds_old(0)));
    check((status_of("db.pag").st_mode & 0777) == 0640);
    DBM *db = open_pair("db", O_RDWR);
    check(store_new(db) && holds_old(db, 1));
    dbm_close(db);
    check(files_are("db.dir db.pag sample"));
}

static int die_when_due(enum event event, int fd)
{
    (void)fd;
    if (event != EVENT_MEMORY && is_due())
        (void)raise(SIGKILL);
    return 0;
}

static void a_killed_conversion_leaves_the_old_or_the_new_and_no_lasting_litter(void **state)
{
    (void)state;
    write_sample();
    unsigned found[2] = {0};
    for (unsigned step = 0, status = 1; status != 0; step++) {
        restore_sample();
        int child = child_fork();
        if (child == 0) {
            steps_left = step;
            has_fired = false;
            seam_hook = die_when_due;
            _exit(!store_new(dbm_open("db", O_RDWR, 0)));
        }
        status = (unsigned)child_wait(child);
        check(status == 0 || status == 128 + SIGKILL);
        found[is_tdbm_file("db.pag")]++;
        check_whole_and_write_on(status == 0);
    }
    check(found[false] > 10 && found[true] > 1);
}

static bool fails_memory;

static int fail_when_due(enum event event, int fd)
{
    (void)fd;
    return (event == EVENT_MEMORY) == fails_memory && is_due() ? ENOSPC : 0;
}

static void fail_each_step(void)
{
    write_sample();
    has_fired = true;
    for (unsigned step = 0; has_fired; step++) {
        restore_sample();
        steps_left = step;
        has_fired = false;
        seam_hook = fail_when_due;
        DBM *db = dbm_open("db", O_RDWR, 0);
        bool stored = db != NULL && store_new(db);
        int cause = errno;
        seam_hook = NULL;
        check(stored || (has_fired && (cause == ENOMEM || cause == ENOSPC || cause == EIO)));
        dbm_close(db);
        check(is_tdbm_file("db.pag") || files_are("db.dir db.pag sample"));
        check_whole_and_write_on(stored);
    }
}

static void a_disk_that_fills_at_any_step_loses_nothing(void **state)
{
    (void)state;
    fails_memory = false;
    fail_each_step();
}

static void memory_that_runs_out_at_any_step_loses_nothing(void **state)
{
    (void)state;
    fails_memory = true;
    fail_each_step();
}

/* What power loss could take back at each moment. */
static struct {
    bool draft_is_dirty, name_is_dirty;
    unsigned renames, faults;
} disk;

static int watch_flushes(enum event event, int fd)
{
    struct stat file;
    struct stat draft;
    if (fstat(fd, &file) != 0)
        return 0;
    if (stat("db.pag.tdbm-new", &draft) == 0 && draft.st_ino == file.st_ino)
        disk.draft_is_dirty = event != EVENT_FLUSH;
    if (event == EVENT_RENAME) {
        disk.renames++;
        disk.faults += disk.draft_is_dirty;
        disk.name_is_dirty = true;
    } else if (event == EVENT_FLUSH && S_ISDIR(file.st_mode)) {
        disk.name_is_dirty = false;
    } else {
        disk.faults += disk.name_is_dirty;
    }
    return 0;
}

static void the_file_is_flushed_before_its_rename_and_that_before_any_write(void **state)
{
    (void)state;
    write_old("NDBM_File", "db");
    DBM *db = open_pair("db", O_RDWR);
    seam_hook = watch_flushes;
    bool stored = store_new(db);
    seam_hook = NULL;
    check(stored && disk.renames == 1 && disk.faults == 0 && !disk.name_is_dirty);
    dbm_close(db);
}

int test_crashes(void)
{
    const struct CMUnitTest crashes[] = {
        pair_test(a_killed_conversion_leaves_the_old_or_the_new_and_no_lasting_litter),
        pair_test(a_disk_that_fills_at_any_step_loses_nothing),
        pair_test(memory_that_runs_out_at_any_step_loses_nothing),
        pair_test(the_file_is_flushed_before_its_rename_and_that_before_any_write),
    };
    return cmocka_run_group_tests(crashes, NULL, NULL);
}
