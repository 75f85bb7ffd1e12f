/* suite.c - see suite.h. */
#include "tests/unit/suite.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum { HUNG_AFTER_SECONDS = 600 };

static struct suite *suites;
static char activity[200];

void suite_add(struct suite *suite)
{
    struct suite **last = &suites;
    while (*last != NULL)
        last = &(*last)->next;
    *last = suite;
}

void doing(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    (void)vsnprintf(activity, sizeof activity, format, values);
    va_end(values);
}

void require_failed(const char *condition, const char *file, int line)
{
    print_error("not true: %s\nlast activity: %s\nlast failure: %s\n", condition, activity,
                DbmErrorMessage());
    _fail(file, line);
    abort();
}

uint64_t file_size(const char *path)
{
    struct stat status;
    require(stat(path, &status) == 0);
    return (uint64_t)status.st_size;
}

int main(int argc, char **argv)
{
    int failed = 0;
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    for (const struct suite *suite = suites; suite != NULL; suite = suite->next) {
        activity[0] = '\0';
        alarm(test_scale(HUNG_AFTER_SECONDS));
        failed += _cmocka_run_group_tests(suite->name, suite->tests, suite->count, NULL, NULL);
    }
    return failed > 0 || suites == NULL;
}
