/*
 * problem.h - the first broken promise, kept for the test to report.
 *
 * The checks in this folder run in children and threads too, and some tests
 * expect them to fail, so they do not assert.
 */
#ifndef TDBM_TESTS_CRASH_PROBLEM_H
#define TDBM_TESTS_CRASH_PROBLEM_H

#include "tests/support/support.h"

/* For the test's own machinery: ends the process. */
#define require(condition) child_check(condition)

/* Note a problem, unless one is noted already.  False. */
__attribute__((format(printf, 1, 2))) bool problem(const char *format, ...);
/* If one is noted, add a line that says where it arose. */
__attribute__((format(printf, 1, 2))) void problem_context(const char *format, ...);
/* Whether `rc` is DBM_OK.  Anything else is a problem. */
bool succeeded(DbmRc rc, const char *call);
bool problem_is_noted(void);
void problem_forget(void);

/* Print the problem, if any, and forget it.  Whether there was one. */
bool problem_report(void);
#define assert_no_problem() assert_false(problem_report())

#endif
