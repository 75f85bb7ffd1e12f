/*
 * main.c - runs the tests whose names match the argument, a shell pattern, or all.
 *
 * A test that fails leaves threads waiting, and one may hang, so each has a
 * process of its own and a time limit.
 */
#include "tests/threads/seam.h"
#include "tests/threads/suites.h"
#include "tests/threads/task.h"

#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { SECONDS_PER_TEST = 120 };

static const char *pattern = "*";
static unsigned tests_run, tests_failed;

/* Under Pth the library has a pthread that never ends, and starts another in a forked child. */
const char *__tsan_default_options(void)
{
    return "die_after_fork=0:atexit_sleep_ms=0";
}

static int run_here(const struct CMUnitTest *test, bool is_early)
{
    const struct CMUnitTest alone[] = {*test};
    alarm(test_scale(SECONDS_PER_TEST));
    seam_init();
    if (!is_early)
        task_init();
    return cmocka_run_group_tests_name(test->name, alone, NULL, NULL);
}

void run_suite(const struct CMUnitTest *tests, size_t count, bool is_early)
{
    for (const struct CMUnitTest *test = tests; test < tests + count; test++) {
        if (fnmatch(pattern, test->name, 0) != 0)
            continue;
        int pid = child_fork();
        if (pid == 0)
            exit(run_here(test, is_early));
        int status = child_wait(pid);
        if (status != 0)
            printf("FAILED with status %d: %s\n", status, test->name);
        tests_run++;
        tests_failed += status != 0;
    }
}

int main(int argc, char **argv)
{
    if (argc > 1)
        pattern = argv[1];
    (void)test_seed();

    anomaly_suite();
    lock_suite();
    deadlock_suite();
    family_suite();
    null_tid_suite();
    memory_suite();
    flush_suite();
    crowd_suite();
    startup_suite();
    history_suite();
    precommit_suite();
    recovery_suite();
    full_disk_suite();
    backup_suite();
    upkeep_suite();

    printf("%u tests, %u failed\n", tests_run, tests_failed);
    return tests_run == 0 || tests_failed > 0;
}
