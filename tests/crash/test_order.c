/*
 * test_order.c - what must be on the disk before what.
 *
 * Power cuts are sampled, and a later flush usually makes up for a missing one.
 * These tests look at the one moment that matters, where nothing may be unsettled.
 */
#include "page/header.h"
#include "tests/crash/client.h"
#include "tests/crash/disk.h"
#include "tests/crash/problem.h"
#include "tests/crash/seam.h"
#include "tests/crash/suites.h"
#include "tests/crash/verbs.h"
#include "tests/crash/words.h"
#include "txn/disk/far.h"
#include "txn/disk/logfile.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define MIRRORS_INTENTIONS MIRROR_FILE ".trans"
/* It is never flushed for its own sake. */
#define CONTROL_BLOCK "sector 1[2-5] of " DATABASE
/* All sectors but the first, which is told of each flush afterwards. */
#define ENTRIES_OF(file) "sector [1-9]* of " file
#define NOW trace_promise()

static struct trace *trace;

static int start_trace(void **state)
{
    int status = scratch_enter(state);
    seam_set_fault((struct fault){0});
    seam_set_file_system((struct file_system){0});
    trace = trace_start();
    return status;
}

static void end_trace(void)
{
    trace_stop();
    trace_free(trace);
}

static void start_again(void)
{
    end_trace();
    trace_clear_directory();
    trace = trace_start();
}

static int leave_trace(void **state)
{
    end_trace();
    return scratch_leave(state);
}

#define traced_test(test) cmocka_unit_test_setup_teardown(test, start_trace, leave_trace)

/* `pattern` is for the words of disk_describe(). */
#define assert_durable(position, pattern) check_durable(position, pattern, __LINE__)

static void check_durable(uint32_t position, const char *pattern, int line)
{
    char words[2 * TRACE_NAME_SIZE];
    struct cell **cells;
    struct disk *disk = disk_new(trace);
    bool is_durable = true;
    assert_true(position <= trace_length(trace));
    for (uint32_t before = 0; before < position; before++)
        disk_advance(disk, before);
    for (size_t i = disk_unsettled(disk, &cells); is_durable && i > 0; i--) {
        disk_describe(disk, cells[i - 1], words, sizeof words);
        is_durable = fnmatch(pattern, words, 0) != 0 || fnmatch(CONTROL_BLOCK, words, 0) == 0;
    }
    disk_free(disk);
    if (!is_durable)
        fail_msg("line %d: %s is not on the disk at position %u", line, words, position);
}

enum { NEVER = INT32_MAX, ANYWHERE = -1 };

/* The position of the next such event after `position`.  `at` is its offset, or its mode. */
static uint32_t next(uint32_t position, enum event_type type, const char *name, int at)
{
    while (++position < trace_length(trace)) {
        const struct event *event = trace_event(trace, position);
        if (event->type == type && (at == ANYWHERE || event->at == (uint64_t)at) &&
            strcmp(name, type == EVENT_NAME ? trace_name(trace, (unsigned)event->at)
                                            : trace_file_name(trace, event->file)) == 0)
            return position;
    }
    return NEVER;
}

static Dbm *open_as(const char *path, DbmOpenOptions options)
{
    Dbm *dbm = NULL;
    options.size = sizeof options;
    options.config.mode = 0600;
    child_check(DbmOpenWith(path, &options, &dbm, NULL) == DBM_OK);
    return dbm;
}

static Dbm *open_in(DbmCommitMode mode)
{
    return open_as(DATABASE, (DbmOpenOptions){.commit_mode = mode});
}

static void put(Dbm *dbm, Tid *tid, const char *value)
{
    child_check(DbmStore(dbm, tid, text("key"), text(value), DBM_REPLACE) == DBM_OK);
}

/* Whether `work`, in another process, came to that many flushes, and was killed at the next. */
static bool is_killed(void (*work)(void), unsigned flushes)
{
    int child = child_fork();
    if (child == 0) {
        seam_set_fault((struct fault){STEP_FLUSH, flushes, FAULT_KILLS, false});
        work();
        _exit(0);
    }
    int status = child_wait(child);
    assert_true(status == 128 + SIGKILL || (status == 0 && flushes > 0));
    return status != 0;
}

/* ---- The intention file ---- */

static void the_mark_follows_the_entry_and_precedes_the_header(void **state)
{
    (void)state;
    Dbm *dbm = open_in(DBM_COMMIT_SHADOW);
    put(dbm, NULL, "1");
    uint32_t mark = next(0, EVENT_MODE, INTENTIONS, 0700);
    uint32_t header = next(mark, EVENT_WRITE, DATABASE, 0);
    assert_durable(mark, ENTRIES_OF(INTENTIONS));
    assert_durable(header, "the mode of " INTENTIONS);
    assert_durable(header, "the name " INTENTIONS);
    assert_ok(DbmClose(dbm));
}

static void closing_one_of_two_handles_saves_lazy_commits_wherever_they_are(void **state)
{
    (void)state;
    static const char *const folders[] = {NULL, "."};
    for (size_t i = 0; i < sizeof folders / sizeof *folders; i++) {
        DbmOpenOptions options = {.commit_mode = DBM_COMMIT_LAZY, .intention_dir = folders[i]};
        Dbm *first = open_as(DATABASE, options);
        Dbm *second = open_as(DATABASE, options);
        put(first, NULL, "1");
        assert_ok(DbmClose(first));
        assert_durable(NOW, ENTRIES_OF("*.trans"));
        assert_durable(NOW, "the name *");
        assert_ok(DbmClose(second));
    }
}

static uint64_t flushes_of(Dbm *dbm)
{
    DbmStatistics stats = {.size = sizeof stats};
    assert_ok(DbmStats(dbm, &stats));
    return stats.flushes;
}

/* After that flush the entries before the zeros count as durable, and no later one covers them. */
static void zeros_that_are_written_ahead_are_flushed_with_the_entries_before(void **state)
{
    (void)state;
    static char large[CACHE_PAGE];
    memset(large, 'x', sizeof large - 1);
    Dbm *dbm = open_in(DBM_COMMIT_LAZY);
    put(dbm, NULL, "1");
    assert_ok(DbmSync(dbm));
    uint64_t flushes = flushes_of(dbm);
    for (int i = 0; i < 6; i++)
        put(dbm, NULL, large);
    assert_true(flushes_of(dbm) > flushes + 1);
    assert_ok(DbmSync(dbm));
    assert_durable(NOW, ENTRIES_OF(INTENTIONS));
    assert_ok(DbmClose(dbm));
}

/* Without its intention file the database is refused, rather than opened as it once was. */
static bool is_sealed(const char *path)
{
    struct header header = {0};
    enum header_state state;
    int fd = open(path, O_RDONLY);
    assert_ok(header_read(fd, &header, &state));
    close(fd);
    return header.log.required;
}

static void every_durable_promise_seals_the_session(void **state)
{
    (void)state;
    Tid *tid;
    DbmRecovery *list;
    Dbm *dbm = open_in(DBM_COMMIT_LAZY);
    put(dbm, NULL, "lazy");
    assert_false(is_sealed(DATABASE));
    assert_ok(DbmSync(dbm));
    assert_true(is_sealed(DATABASE));
    assert_ok(DbmClose(dbm));

    dbm = open_in(DBM_COMMIT_LAZY);
    assert_ok(DbmBegin(NULL, &tid));
    put(dbm, tid, "precommitted");
    assert_ok(DbmPrecommit(tid, NULL));
    assert_true(is_sealed(DATABASE));
    assert_ok(DbmClose(dbm));

    dbm = open_in(DBM_COMMIT_LAZY);
    assert_ok(DbmInDoubt(dbm, &list));
    assert_ok(DbmRecover(dbm, &list, &tid));
    assert_false(is_sealed(DATABASE));
    assert_ok(DbmCommit(tid));
    assert_true(is_sealed(DATABASE));
    assert_ok(DbmClose(dbm));
}

/* To be in the session, as another process would be. */
static int take_a_slot(void)
{
    int fd = open(DATABASE, O_RDWR);
    assert_int_equal(os_lock(fd, OS_BY_DESCRIPTION, OS_EXCLUSIVE, BYTE_SLOTS + 1000, 1), 0);
    return fd;
}

static void a_close_that_cannot_checkpoint_seals_the_session(void **state)
{
    (void)state;
    for (int others = 0; others < 2; others++) {
        Dbm *dbm = open_in(DBM_COMMIT_LAZY);
        put(dbm, NULL, "1");
        int slot = others > 0 ? take_a_slot() : OS_NO_FD;
        seam_set_fault((struct fault){STEP_BLOCK, 0, ENOSPC, true});
        assert_ok(DbmClose(dbm));
        assert_true(seam_report().failures > 0);
        seam_set_fault((struct fault){0});
        assert_true(is_sealed(DATABASE));
        if (slot != OS_NO_FD)
            close(slot);
    }
}

static void a_close_that_cannot_checkpoint_saves_lazy_commits(void **state)
{
    (void)state;
    Dbm *dbm = open_in(DBM_COMMIT_LAZY);
    put(dbm, NULL, "1");
    assert_ok(DbmSync(dbm));
    put(dbm, NULL, "2");
    seam_set_fault((struct fault){STEP_BLOCK, 0, ENOSPC, true});
    assert_ok(DbmClose(dbm));
    assert_true(file_exists(INTENTIONS));
    assert_durable(NOW, ENTRIES_OF(INTENTIONS));
}

/* ---- Without an intention file ---- */

static unsigned count_after(uint32_t position, enum event_type type)
{
    unsigned count = 0;
    while (++position < trace_length(trace))
        count += trace_event(trace, position)->type == type;
    return count;
}

static void store_through_ndbm(void)
{
    struct client client = {0};
    assert_ok(client_open(&client, &(struct settings){.ndbm = true, .mode = DBM_COMMIT_LAZY}, 0));
    assert_ok(client_change(&client, NULL,
                            (struct model_change){1, value_of_size(&(struct rng){0}, 4, 120)}));
    assert_ok(client_close(&client));
}

static void an_open_a_store_and_a_close_through_ndbm_take_two_flushes(void **state)
{
    (void)state;
    store_through_ndbm();
    uint32_t start = NOW;
    store_through_ndbm();
    assert_int_equal(count_after(start, EVENT_FLUSH), 2);
    assert_int_equal(count_after(start, EVENT_NAME), 0);
    assert_durable(next(start, EVENT_WRITE, DATABASE, 0), "* of " DATABASE);
    assert_durable(next(start, EVENT_WRITE, DATABASE, HEADER_SECOND_COPY), "* of " DATABASE);
}

static void a_commit_first_flushes_those_that_are_half_a_minute_old(void **state)
{
    (void)state;
    Dbm *dbm = open_as(
        DATABASE, (DbmOpenOptions){.flags = DBM_OPEN_ONE_FILE, .commit_mode = DBM_COMMIT_LAZY});
    put(dbm, NULL, "1");
    uint32_t start = NOW;
    seam_pass_time(29);
    put(dbm, NULL, "2");
    assert_int_equal(count_after(start, EVENT_FLUSH), 0);
    seam_pass_time(2);
    put(dbm, NULL, "3");
    assert_durable(next(start, EVENT_WRITE, DATABASE, HEADER_SECOND_COPY), "* of " DATABASE);
    assert_ok(DbmClose(dbm));
}

/* ---- What a dead process has left unflushed ---- */

static void commit_twice_and_close(void)
{
    Dbm *dbm = open_in(DBM_COMMIT_LOG);
    put(dbm, NULL, "1");
    put(dbm, NULL, "2");
    child_check(DbmClose(dbm) == DBM_OK);
}

static DbmRc fetch(Dbm *dbm)
{
    return DbmFetch(dbm, NULL, text("key"), &(Datum){0});
}

static void create_with(const char *mirror)
{
    Dbm *dbm = open_in(DBM_COMMIT_LAZY);
    put(dbm, NULL, "0");
    if (mirror != NULL)
        assert_ok(DbmMirror(dbm, mirror));
    assert_ok(DbmClose(dbm));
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

/* ---- The archive and backups ---- */

static Dbm *open_with_an_archive(void)
{
    Dbm *dbm = open_as(DATABASE, (DbmOpenOptions){.backend = DBM_BACKEND_VERSIONED});
    put(dbm, NULL, "1");
    put(dbm, NULL, "2");
    assert_ok(DbmVacuum(dbm, NULL, NULL));
    return dbm;
}

/* Garbage where its head should be would make it a stranger's file, which is never overwritten. */
static void an_archive_grows_only_behind_zeros_or_its_head(void **state)
{
    (void)state;
    assert_ok(DbmClose(open_with_an_archive()));
    uint32_t head = next(0, EVENT_WRITE, ARCHIVE, 0);
    assert_durable(head, "the size of " ARCHIVE);
    assert_durable(next(head, EVENT_WRITE, ARCHIVE, ANYWHERE), "* " ARCHIVE);
}

static void a_backup_gets_its_name_when_all_of_it_is_on_the_disk(void **state)
{
    (void)state;
    Dbm *dbm = open_with_an_archive();
    assert_ok(DbmBackup(dbm, BACKUP_FILE));
    uint32_t named = next(0, EVENT_NAME, BACKUP_FILE, ANYWHERE);
    assert_durable(named, "* of " BACKUP_FILE);
    assert_durable(named, "* " BACKUP_FILE ".archive");
    assert_ok(DbmClose(dbm));
}

/* ---- The mirror ---- */

static bool is_a_headers(uint32_t write)
{
    return trace_event(trace, write)->size == HEADER_SIZE;
}

static void a_new_mirror_grows_only_behind_zeros_or_its_mark(void **state)
{
    (void)state;
    create_with(MIRROR_FILE);
    uint32_t first = next(0, EVENT_WRITE, MIRROR_FILE, 0);
    uint32_t second = next(first, EVENT_WRITE, MIRROR_FILE, HEADER_SECOND_COPY);
    assert_false(is_a_headers(first) || is_a_headers(second));
    assert_durable(first, "the size of " MIRROR_FILE);
    assert_durable(second, "sector 0 of " MIRROR_FILE);
}

static void name_the_mirror(void)
{
    Dbm *dbm = open_in(DBM_COMMIT_LAZY);
    put(dbm, NULL, "1");
    child_check(DbmMirror(dbm, MIRROR_FILE) == DBM_OK);
}

static void a_mirrors_header_follows_all_that_it_names(void **state)
{
    (void)state;
    bool was_killed = true;
    for (unsigned flushes = 0; was_killed; flushes++, start_again()) {
        create_with(NULL);
        Dbm *fellow = open_in(DBM_COMMIT_LAZY); /* so that the session goes on */
        put(fellow, NULL, "2");
        was_killed = is_killed(name_the_mirror, flushes);
        uint32_t header = NOW;
        assert_ok(DbmMirror(fellow, MIRROR_FILE));
        do
            header = next(header, EVENT_WRITE, MIRROR_FILE, 0);
        while (header != NEVER && !is_a_headers(header));
        assert_durable(header, "* " MIRROR_FILE "*");
        assert_ok(DbmClose(fellow));
    }
}

static void a_mirrors_intention_file_that_a_dead_process_made_gets_its_name_flushed(void **state)
{
    (void)state;
    bool was_killed = true;
    for (unsigned flushes = 0; was_killed; flushes++, start_again()) {
        create_with(MIRROR_FILE);
        Dbm *fellow = open_in(DBM_COMMIT_LAZY);
        put(fellow, NULL, "2");
        assert_int_equal(os_unlink(OS_NO_FD, MIRRORS_INTENTIONS), 0);
        was_killed = is_killed(name_the_mirror, flushes);
        assert_ok(DbmMirror(fellow, MIRROR_FILE));
        assert_durable(NOW, "the name " MIRRORS_INTENTIONS);
        assert_ok(DbmClose(fellow));
    }
}

static void a_mirrors_header_follows_the_file_of_a_new_session(void **state)
{
    (void)state;
    create_with(MIRROR_FILE);
    uint32_t start = NOW;
    Dbm *dbm = open_in(DBM_COMMIT_LAZY);
    put(dbm, NULL, "1");
    assert_durable(next(start, EVENT_WRITE, MIRROR_FILE, 0), "* " MIRRORS_INTENTIONS);
    assert_ok(DbmClose(dbm));
}

static void a_block_that_is_repaired_from_the_mirror_stays_so(void **state)
{
    (void)state;
    size_t size;
    create_with(MIRROR_FILE);
    uint8_t *bytes = file_read(DATABASE, &size);
    memset(bytes + HEADER_AREA, 0, size - HEADER_AREA);
    file_write(DATABASE, bytes, size);
    free(bytes);
    Dbm *dbm = open_in(DBM_COMMIT_LAZY);
    uint32_t start = NOW;
    assert_ok(fetch(dbm));
    assert_true(next(start, EVENT_WRITE, DATABASE, ANYWHERE) != NEVER);
    assert_durable(NOW, "* of " DATABASE);
    assert_ok(DbmClose(dbm));
}

int test_order(void)
{
    const struct CMUnitTest tests[] = {
        traced_test(the_mark_follows_the_entry_and_precedes_the_header),
        traced_test(closing_one_of_two_handles_saves_lazy_commits_wherever_they_are),
        traced_test(zeros_that_are_written_ahead_are_flushed_with_the_entries_before),
        traced_test(every_durable_promise_seals_the_session),
        traced_test(a_close_that_cannot_checkpoint_seals_the_session),
        traced_test(a_close_that_cannot_checkpoint_saves_lazy_commits),
        traced_test(an_open_a_store_and_a_close_through_ndbm_take_two_flushes),
        traced_test(a_commit_first_flushes_those_that_are_half_a_minute_old),
        traced_test(a_durable_read_or_a_sync_flushes_the_header_that_it_saw),
        traced_test(a_durable_read_flushes_what_it_saw_in_the_mirror_too),
        traced_test(a_participant_is_marked_before_the_commit_point),
        traced_test(a_participant_is_settled_only_by_what_is_on_the_coordinators_disk),
        traced_test(an_archive_grows_only_behind_zeros_or_its_head),
        traced_test(a_backup_gets_its_name_when_all_of_it_is_on_the_disk),
        traced_test(a_new_mirror_grows_only_behind_zeros_or_its_mark),
        traced_test(a_mirrors_header_follows_all_that_it_names),
        traced_test(a_mirrors_intention_file_that_a_dead_process_made_gets_its_name_flushed),
        traced_test(a_mirrors_header_follows_the_file_of_a_new_session),
        traced_test(a_block_that_is_repaired_from_the_mirror_stays_so),
    };
    return cmocka_run_group_tests_name("the order of flushes", tests, NULL, NULL);
}
