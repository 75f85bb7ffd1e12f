/* upkeep_test.c - DbmCompact, progress reports, and an intention file that is elsewhere. */
#include "page/header.h"
#include "tests/threads/actor.h"
#include "tests/threads/suites.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { BULK = 400, LATER_KEY = 2 * FIRST_BULK_KEY };

/* `kept` values from LATER_KEY on lie behind a hole of BULK values. */
static Dbm *dig_hole(Dbm *dbm, int kept)
{
    commit_bulk(dbm, FIRST_BULK_KEY, BULK);
    commit_bulk(dbm, LATER_KEY, kept);
    assert_ok(DbmCompact(dbm));
    Tid *tid = begin(NULL);
    assert_ok(erase_bulk(dbm, tid, FIRST_BULK_KEY, BULK));
    assert_ok(DbmCommit(tid));
    return dbm;
}

enum { FEW = 20, COMPACT_BYTES = 2 * FEW * BULK_BYTES };

static void compaction_gives_the_free_space_back(void **state)
{
    (void)state;
    Dbm *dbm = dig_hole(stage_create(), FEW);
    assert_true(file_size(STAGE) > BULK * BULK_BYTES);
    assert_ok(DbmCompact(dbm));
    assert_in_range(file_size(STAGE), FEW * BULK_BYTES, COMPACT_BYTES);
    assert_int_equal(stats_of(dbm).file_bytes, file_size(STAGE));
    assert_int_equal(stats_of(dbm).records, STAGE_KEYS + FEW);
    assert_bulk(dbm, LATER_KEY, FEW);
    stage_options.flags = DBM_OPEN_READONLY;
    dbm = reopen(dbm, NULL);
    assert_rc(DbmCompact(dbm), DBM_READONLY);
    curtain(dbm);
}

static void compaction_leaves_running_transactions_their_bytes(void **state)
{
    (void)state;
    static char before[BULK_BYTES];
    Datum fetched;
    Dbm *dbm = dig_hole(stage_create(), FEW);
    struct actor *writer = actor_within(dbm, NULL);
    Tid *reader = begin(NULL);
    assert_ok(DbmFetch(dbm, reader, key_of(LATER_KEY), &fetched));
    memcpy(before, fetched.dptr, sizeof before);
    does(writer, WRITE, X, 1);
    assert_ok(DbmCompact(dbm));
    assert_ok(DbmCompact(dbm));
    assert_memory_equal(fetched.dptr, before, sizeof before);
    assert_int_equal(value_of(dbm, NULL, X), 0);
    assert_ok(DbmCommit(reader));
    does(writer, COMMIT);
    assert_ok(DbmCompact(dbm));
    assert_in_range(file_size(STAGE), 0, COMPACT_BYTES);
    assert_int_equal(value_of(dbm, NULL, X), 1);
    curtain(dbm);
}

static void the_file_keeps_its_length_until_the_last_writer_closes(void **state)
{
    (void)state;
    assert_ok(DbmClose(stage_create()));
    struct actor *other = actor_process(); /* now, so that it inherits no handle */
    Dbm *dbm = dig_hole(stage_open(STAGE, NULL), FEW);
    sees(other, STAGE_KEYS + FEW, COUNT);
    uint64_t size = file_size(STAGE);
    assert_ok(DbmCompact(dbm));
    stage_close(dbm);
    assert_true(file_size(STAGE) >= size);
    sees(other, STAGE_KEYS + FEW, COUNT);
    does(other, WRITE, X, 1);
    actors_quit();
    assert_in_range(file_size(STAGE), 0, COMPACT_BYTES);
}

/* ---- Progress ---- */

static struct watch {
    DbmTask task;
    bool cancels, went_past_total;
    unsigned reports;
    uint64_t done, total;
} watch;

static int note_progress(void *context, DbmTask task, uint64_t done, uint64_t total)
{
    struct watch *watching = context;
    if (task != watching->task)
        return 0;
    watching->reports++;
    watching->went_past_total |= done > total;
    watching->done = done;
    watching->total = total;
    return watching->cancels;
}

static DbmRc do_long_work(Dbm *dbm, DbmTask task)
{
    if (task == DBM_TASK_COMPACT)
        return DbmCompact(dbm);
    if (task == DBM_TASK_CHECK)
        return DbmCheck(dbm, NULL, NULL);
    if (task == DBM_TASK_BACKUP)
        return DbmBackup(dbm, "copy");
    Tid *tid = begin(NULL);
    assert_ok(put_bulk(dbm, tid, FIRST_BULK_KEY, BULK));
    return DbmCommit(tid);
}

static void start_watching(DbmTask task, bool cancels)
{
    stage_options.progress = note_progress;
    stage_options.progress_context = &watch;
    watch = (struct watch){.task = task, .cancels = cancels};
}

static void assert_reported_to_the_end(void)
{
    assert_in_range(watch.reports, 2, 30);
    assert_false(watch.went_past_total);
    assert_int_equal(watch.done, watch.total);
}

static DbmTask commit = DBM_TASK_COMMIT, compact = DBM_TASK_COMPACT, check = DBM_TASK_CHECK,
               backup = DBM_TASK_BACKUP;

static void long_work_reports_and_can_be_cancelled(void **state)
{
    DbmTask task = *(DbmTask *)*state;
    start_watching(task, false);
    Dbm *dbm = dig_hole(stage_create(), BULK);
    start_watching(task, true);
    assert_rc(do_long_work(dbm, task), DBM_CANCELLED);
    assert_int_equal(errno, ECANCELED);
    assert_int_equal(watch.reports, 1);
    assert_int_equal(files_in("."), 1 + file_exists(STAGE_INTENTIONS));
    assert_int_equal(stats_of(dbm).records, STAGE_KEYS + BULK);

    start_watching(task, false);
    assert_ok(do_long_work(dbm, task));
    assert_reported_to_the_end();
    assert_bulk(dbm, LATER_KEY, BULK);
    curtain(dbm);
}

static DbmRc write_bulk(struct actor *actor)
{
    return put_bulk(actor->dbm, NULL, FIRST_BULK_KEY, BULK);
}

static DbmTask apply = DBM_TASK_APPLY, replay = DBM_TASK_REPLAY;

static void recovery_reports_and_cannot_be_cancelled(void **state)
{
    stage_options.commit_mode = DBM_COMMIT_LAZY;
    assert_ok(DbmClose(stage_create()));
    struct actor *writer = actor_process();
    does(writer, CALL, .function = write_bulk);
    actor_kill(writer);
    int fd =
        open(STAGE, O_WRONLY); /* as if the power had failed, and the working roots were lost */
    assert_int_equal(pwrite(fd, &(uint32_t){0}, sizeof(uint32_t), HEADER_CONTROL_AT),
                     sizeof(uint32_t));
    close(fd);
    start_watching(*(DbmTask *)*state, true);
    Dbm *dbm = reopen(stage_open(STAGE, NULL), NULL);
    assert_reported_to_the_end();
    assert_bulk(dbm, FIRST_BULK_KEY, BULK);
    curtain(dbm);
}

/* ---- intention_dir ---- */

/* Its process is the only one that is told where the file goes. */
static struct actor *writer_with_far_intentions(void)
{
    assert_ok(DbmClose(stage_create()));
    assert_int_equal(mkdir("far", 0700), 0);
    stage_options.intention_dir = "far";
    struct actor *writer = actor_process();
    stage_options.intention_dir = NULL;
    does(writer, WRITE, X, 1);
    assert_int_equal(files_in("far"), 1);
    assert_false(file_exists(STAGE_INTENTIONS));
    return writer;
}

static void others_find_a_far_intention_file(void **state)
{
    (void)state;
    struct actor *writer = writer_with_far_intentions();
    Dbm *dbm = stage_open(STAGE, NULL);
    assert_int_equal(value_of(dbm, NULL, X), 1);
    assert_ok(put(dbm, NULL, Y, 1));
    assert_false(file_exists(STAGE_INTENTIONS));
    sees(writer, 1, READ, Y);
    curtain(dbm);
    assert_int_equal(files_in("far"), 0);
}

static void recovery_needs_the_far_intention_file(void **state)
{
    (void)state;
    Dbm *dbm;
    actor_kill(writer_with_far_intentions());
    assert_int_equal(rename("far", "gone"), 0);
    assert_rc(DbmOpenWith(STAGE, &stage_options, &dbm, NULL), DBM_CORRUPT);
    assert_int_equal(rename("gone", "far"), 0);
    dbm = stage_open(STAGE, NULL);
    assert_int_equal(value_of(dbm, NULL, X), 1);
    curtain(dbm);
    assert_int_equal(files_in("far"), 0);
}

static void databases_of_one_name_share_an_intention_directory(void **state)
{
    (void)state;
    struct actor *writer = writer_with_far_intentions();
    assert_int_equal(mkdir("other", 0700), 0);
    stage_options.intention_dir = "far";
    Dbm *namesake = stage_open("other/" STAGE, NULL);
    actor_kill(writer);
    assert_ok(put(namesake, NULL, X, 2));
    assert_int_equal(files_in("far"), 2);
    Dbm *dbm = stage_open(STAGE, NULL);
    assert_int_equal(value_of(dbm, NULL, X), 1);
    assert_int_equal(value_of(namesake, NULL, X), 2);
    stage_close(namesake);
    curtain(dbm);
    assert_int_equal(files_in("far"), 0);
}

static void a_missing_intention_directory_is_refused(void **state)
{
    (void)state;
    Dbm *dbm;
    stage_options.intention_dir = "missing";
    assert_rc(DbmOpenWith(STAGE, &stage_options, &dbm, NULL), DBM_NOFILE);
    assert_non_null(strstr(DbmErrorMessage(), "missing"));
    assert_int_equal(files_in("."), 0);
}

void upkeep_suite(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(compaction_gives_the_free_space_back),
        scratch_test(compaction_leaves_running_transactions_their_bytes),
        scratch_test(the_file_keeps_its_length_until_the_last_writer_closes),
        variant_test(long_work_reports_and_can_be_cancelled, commit),
        variant_test(long_work_reports_and_can_be_cancelled, compact),
        variant_test(long_work_reports_and_can_be_cancelled, check),
        variant_test(long_work_reports_and_can_be_cancelled, backup),
        variant_test(recovery_reports_and_cannot_be_cancelled, apply),
        variant_test(recovery_reports_and_cannot_be_cancelled, replay),
        scratch_test(others_find_a_far_intention_file),
        scratch_test(recovery_needs_the_far_intention_file),
        scratch_test(databases_of_one_name_share_an_intention_directory),
        scratch_test(a_missing_intention_directory_is_refused),
    };
    RUN_SUITE(tests);
}
