/* task.h - threads for the tests: task_pthread.c or task_pth.c, to match the library. */
#ifndef TDBM_TESTS_THREADS_TASK_H
#define TDBM_TESTS_THREADS_TASK_H

#include <stdbool.h>

struct task;

/* How many threads a crowd has. */
extern const unsigned task_crowd;

/* Whether threads switch only where one of them waits or yields. */
extern const bool task_is_cooperative;

/* Before anything else here; and after it, in the same thread. */
void task_init(void);
void task_finish(void);

/* cmocka cannot fail in a task: leave results for the main thread.  Aborts on failure. */
struct task *task_start(void (*function)(void *), void *argument);
void task_join(struct task *task);

/* Let others run: if they are ready, or for a moment. */
void task_yield(void);
void task_nap(void);

/* One pointer for each thread; NULL at first. */
void task_set_local(void *pointer);
void *task_local(void);

#endif
