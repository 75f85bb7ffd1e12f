/* main.c - run the crash tests; an argument is a pattern, with * and ?, for their names. */
#include "tests/crash/suites.h"
#include "tests/support/support.h"

#include <stdlib.h>
#include <unistd.h>

/* The usual 256 MB of freed memory make each of some thousand forks slow. */
const char *__asan_default_options(void);
const char *__asan_default_options(void)
{
    return "quarantine_size_mb=8";
}

int main(int argc, char **argv)
{
    /* The disk is simulated, so a real one would only cost time. */
    if (access("/dev/shm", W_OK) == 0)
        (void)setenv("TMPDIR", "/dev/shm", 0);
    (void)test_seed();
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    int failed = test_first_use();
    failed += test_simulator();
    failed += test_flushes();
    failed += test_power_loss();
    failed += test_survivors();
    failed += test_failures();
    return failed != 0;
}
