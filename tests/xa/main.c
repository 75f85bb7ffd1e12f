/* main.c - the tests of the XA switch. */
#include "tests/xa/manager.h"

#include <unistd.h>

enum { SECONDS = 600 };

/* Under Pth the library has a pthread that never ends, and starts another in a forked child. */
const char *__tsan_default_options(void)
{
    return "die_after_fork=0:atexit_sleep_ms=0";
}

int main(void)
{
    alarm(test_scale(SECONDS));
    task_init();
    int failed = state_suite();
    failed += branch_suite();
    failed += table_suite();
    failed += thread_suite();
    failed += recovery_suite();
    failed += failure_suite();
    task_finish();
    return failed != 0;
}
