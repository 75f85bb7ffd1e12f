/*
 * order.h - for tests of what must be on the disk before what.
 *
 * Power cuts are sampled, and a later flush usually makes up for a missing one.
 * These tests look at the one moment that matters, where nothing may be unsettled.
 */
#ifndef TDBM_TESTS_CRASH_ORDER_H
#define TDBM_TESTS_CRASH_ORDER_H

#include "tests/crash/client.h"
#include "tests/crash/trace.h"

#define MIRRORS_INTENTIONS MIRROR_FILE ".trans"
/* All sectors but the first, which is told of each flush afterwards. */
#define ENTRIES_OF(file) "sector [1-9]* of " file
#define NOW trace_promise()

/* It records for the whole of a traced test. */
extern struct trace *trace;
int start_trace(void **state);
int leave_trace(void **state);
#define traced_test(test) cmocka_unit_test_setup_teardown(test, start_trace, leave_trace)
/* With an empty directory and a new trace. */
void start_again(void);

/* `pattern` is for the words of disk_describe().  The control block never counts. */
#define assert_durable(position, pattern) check_durable(position, pattern, __LINE__)
void check_durable(uint32_t position, const char *pattern, int line);

enum { NEVER = INT32_MAX, ANYWHERE = -1 };

/* The position of the next such event after `position`.  `at` is its offset, or its mode. */
uint32_t next(uint32_t position, enum event_type type, const char *name, int at);

/* All of these use one key.  The first three also serve in a child. */
Dbm *open_as(const char *path, DbmOpenOptions options);
Dbm *open_in(DbmCommitMode mode);
void put(Dbm *dbm, Tid *tid, const char *value);
DbmRc fetch(Dbm *dbm);
/* `mirror` may be NULL. */
void create_with(const char *mirror);

/* Whether `work`, in another process, came to that many flushes, and was killed at the next. */
bool is_killed(void (*work)(void), unsigned flushes);

#endif
