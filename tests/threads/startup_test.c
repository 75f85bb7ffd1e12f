/* startup_test.c - before and after the threads package, fork(), exit(), and few descriptors. */
#include "tests/threads/actor.h"
#include "tests/threads/suites.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/select.h>
#include <sys/stat.h>
#include <unistd.h>

static void the_library_works_before_threads_start_and_after(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    Tid *holder = begin(NULL);
    assert_ok(put(dbm, holder, X, 1));
    assert_rc(put(dbm, NULL, X, 2), DBM_DEADLOCK);
    int pid = stage_fork();
    if (pid == 0) {
        DbmBeginOptions options = {.size = sizeof options, .timeout_ms = 20};
        Tid *tid;
        _exit(DbmBeginWith(NULL, &options, &tid) != DBM_OK || put(dbm, tid, Y, 1) != DBM_BUSY);
    }
    assert_int_equal(child_wait(pid), 0);

    task_init();
    struct actor *waiter = actor_within(dbm, NULL);
    blocks(waiter, READ, X);
    assert_ok(DbmCommit(holder));
    finishes(waiter, DBM_OK);
    assert_int_equal(waiter->value, 1);
    does(waiter, COMMIT);
    curtain(dbm);
}

static void the_first_thread_is_the_same_once_threads_have_started(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    Tid *holder = begin(NULL);
    assert_ok(put(dbm, holder, X, 1));
    task_init();
    Tid *second = begin_with_timeout(NULL, 1000);
    assert_rc(put(dbm, second, X, 2), DBM_DEADLOCK);
    assert_ok(DbmAbort(second));
    assert_ok(DbmCommit(holder));
    curtain(dbm);
}

static void the_library_works_after_threads_have_ended(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    struct actor *writer = actor_thread(dbm);
    does(writer, WRITE, X, 1);
    assert_int_equal(value_of(dbm, NULL, X), 1);
    actors_quit();
    task_finish();
    assert_ok(put(dbm, NULL, Y, 2));
    assert_rc(DbmCommit(NULL), DBM_INVALID);
    dbm = reopen(dbm, NULL);
    assert_int_equal(value_of(dbm, NULL, X), 1);
    assert_int_equal(value_of(dbm, NULL, Y), 2);
    curtain(dbm);
}

static void create_and_close(void *result)
{
    Dbm *dbm;
    DbmRc *rc = result;
    if ((*rc = DbmOpenWith(STAGE, &stage_options, &dbm, NULL)) == DBM_OK &&
        (*rc = put(dbm, NULL, X, 1)) == DBM_OK)
        *rc = DbmClose(dbm);
}

static void the_first_threads_first_call_may_come_after_the_others_have_ended(void **state)
{
    (void)state;
    DbmRc rc;
    for (int round = 0; round < 2; round++) {
        task_init();
        task_join(task_start(create_and_close, &rc));
        assert_ok(rc);
        task_finish();
        create_and_close(&rc);
        assert_ok(rc);
    }
}

/* The logs take the numbers of all that the library had open, the flush helper's included. */
static void a_flush_leaves_files_alone_after_all_descriptors_were_closed(void **state)
{
    (void)state;
    enum { CLOSED = 256, LOGS = 32 };
    struct stat log;
    int pid = stage_fork();
    if (pid == 0) {
        DbmRc rc;
        alarm(60);
        create_and_close(&rc);
        child_check(rc == DBM_OK);
        for (int fd = STDERR_FILENO + 1; fd < CLOSED; fd++)
            close(fd);
        for (int i = 0; i < LOGS; i++)
            child_check(open("log", O_RDWR | O_CREAT, 0600) >= 0);
        task_init();
        task_join(task_start(create_and_close, &rc));
        _exit(rc != DBM_OK);
    }
    assert_int_equal(child_wait(pid), 0);
    assert_int_equal(stat("log", &log), 0);
    assert_int_equal(log.st_size, 0);
}

static struct actor *late_writer;
static Dbm *starts_a_writer;

/* The writer must wait for the read that this interrupts. */
static int compare_and_start_a_thread(void *context, Datum a, Datum b)
{
    if (starts_a_writer != NULL && late_writer == NULL) {
        late_writer = actor_thread(starts_a_writer);
        starts(late_writer, WRITE, X, 2);
        for (uint64_t start = now_ms(); now_ms() - start < 50;)
            task_nap();
        *(bool *)context = late_writer->is_busy;
    }
    return key_number(a) - key_number(b);
}

static void a_callback_may_start_the_first_thread(void **state)
{
    (void)state;
    bool has_waited = false;
    DbmFunction function = {"starter", compare_and_start_a_thread, NULL, &has_waited};
    stage_options.comparator = function.name;
    stage_options.functions = &function;
    stage_options.function_count = 1;
    stage_options.backend = DBM_BACKEND_BTREE;
    task_init();
    Dbm *dbm = stage_open(STAGE, NULL);
    assert_ok(put(dbm, NULL, X, 0));
    for (int i = 0; i < 1000; i++)
        assert_int_equal(value_of(dbm, NULL, X), 0);
    starts_a_writer = dbm;
    assert_int_equal(value_of(dbm, NULL, X), 0);
    assert_true(has_waited);
    finishes(late_writer, DBM_OK);
    assert_ok(put(dbm, NULL, Y, 1));
    curtain(dbm);
}

static bool is_exiting;

static void note_exit(void)
{
    is_exiting = true;
}

static void watch_for_exit(void *unused)
{
    (void)unused;
    for (;; task_yield())
        child_check(!is_exiting);
}

/* The library flushes after the program's exit handlers, which may have freed what threads use. */
static void no_thread_runs_inside_exit(void **state)
{
    (void)state;
    Dbm *dbm;
    assert_ok(DbmClose(stage_create()));
    int pid = stage_fork();
    if (pid == 0) {
        child_check(DbmOpenWith(STAGE, &stage_options, &dbm, NULL) == DBM_OK);
        (void)task_start(watch_for_exit, NULL);
        child_check(put(dbm, NULL, X, 1) == DBM_OK && file_exists(STAGE_INTENTIONS));
        child_check(atexit(note_exit) == 0);
        exit(0);
    }
    assert_int_equal(child_wait(pid), 0);
    assert_false(file_exists(STAGE_INTENTIONS));
    dbm = stage_open(STAGE, NULL);
    assert_int_equal(value_of(dbm, NULL, X), 1);
    curtain(dbm);
}

static void exit_within_a_transaction_keeps_only_what_is_committed(void **state)
{
    (void)state;
    Dbm *dbm;
    stage_options.commit_mode = DBM_COMMIT_LAZY;
    assert_ok(DbmClose(stage_create()));
    int pid = stage_fork();
    if (pid == 0) {
        Tid *tid;
        child_check(DbmOpenWith(STAGE, &stage_options, &dbm, NULL) == DBM_OK);
        child_check(put(dbm, NULL, X, 1) == DBM_OK);
        child_check(DbmBegin(NULL, &tid) == DBM_OK && put(dbm, tid, Y, 1) == DBM_OK);
        exit(0);
    }
    assert_int_equal(child_wait(pid), 0);
    assert_false(file_exists(STAGE_INTENTIONS));
    dbm = stage_open(STAGE, NULL);
    assert_int_equal(value_of(dbm, NULL, X), 1);
    assert_int_equal(value_of(dbm, NULL, Y), 0);
    curtain(dbm);
}

/* At the fork one thread is in a flush, one waits for it, one holds a lock and one wants that. */
static void a_child_forked_among_waiting_threads_starts_afresh(void **state)
{
    (void)state;
    Dbm *dbm = stage_create();
    assert_ok(put(dbm, NULL, X, 0));
    Tid *holder = begin(NULL);
    assert_ok(put(dbm, holder, Z, 1));
    struct actor *flusher = actor_thread(dbm);
    struct actor *follower = actor_thread(dbm);
    struct actor *waiter = actor_thread(dbm);
    flushes_hold();
    starts(flusher, WRITE, X, 1);
    await(flushes_seen() == 1);
    blocks(follower, WRITE, Y, 1);
    blocks(waiter, WRITE, Z, 2);

    atomic_bool *is_done = shared_alloc(sizeof *is_done);
    int pid = stage_fork();
    if (pid == 0) {
        int value;
        child_check(DbmCommit(holder) == DBM_INVALID);
        child_check(put(dbm, NULL, W, 1) == DBM_OK);
        child_check(get(dbm, NULL, X, &value) == DBM_OK && value == 1);
        child_check(DbmClose(dbm) == DBM_OK);
        *is_done = true;
        _exit(0);
    }
    flushes_release();
    assert_ok(DbmCommit(holder));
    finishes(flusher, DBM_OK);
    finishes(follower, DBM_OK);
    finishes(waiter, DBM_OK);
    await(*is_done);
    assert_int_equal(child_wait(pid), 0);
    assert_int_equal(value_of(dbm, NULL, Z), 2);
    assert_int_equal(value_of(dbm, NULL, W), 1);
    curtain(dbm);
}

/* Pth can wait only for descriptors that select() takes. */
static void threads_run_during_a_flush_without_low_descriptors(void **state)
{
    (void)state;
    struct rlimit limit;
    assert_int_equal(getrlimit(RLIMIT_NOFILE, &limit), 0);
    limit.rlim_cur = 2 * (rlim_t)FD_SETSIZE;
    if (setrlimit(RLIMIT_NOFILE, &limit) != 0) {
        print_message("the limit on open files is too low\n");
        skip();
    }
    for (int fd = 0; fd < FD_SETSIZE; fd = open(".", O_RDONLY))
        assert_true(fd >= 0);
    Dbm *dbm = stage_create();
    assert_ok(put(dbm, NULL, X, 0));
    struct actor *writer = actor_thread(dbm);
    flushes_hold();
    starts(writer, WRITE, X, 1);
    await(flushes_seen() == 1);
    assert_true(writer->is_busy);
    flushes_release();
    finishes(writer, DBM_OK);
    curtain(dbm);
}

void startup_suite(void)
{
    const struct CMUnitTest early[] = {
        scratch_test(the_library_works_before_threads_start_and_after),
        scratch_test(the_first_thread_is_the_same_once_threads_have_started),
        scratch_test(the_first_threads_first_call_may_come_after_the_others_have_ended),
        scratch_test(a_flush_leaves_files_alone_after_all_descriptors_were_closed),
    };
    const struct CMUnitTest preemptive[] = {scratch_test(a_callback_may_start_the_first_thread)};
    const struct CMUnitTest tests[] = {
        scratch_test(a_child_forked_among_waiting_threads_starts_afresh),
        scratch_test(threads_run_during_a_flush_without_low_descriptors),
        scratch_test(exit_within_a_transaction_keeps_only_what_is_committed),
        scratch_test(the_library_works_after_threads_have_ended),
    };
    const struct CMUnitTest cooperative[] = {scratch_test(no_thread_runs_inside_exit)};
    RUN_EARLY_SUITE(early);
    RUN_SUITE(tests);
    if (task_is_cooperative)
        RUN_SUITE(cooperative);
    else
        RUN_EARLY_SUITE(preemptive);
}
