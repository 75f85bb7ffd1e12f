/* task_pthread.c - task.h over POSIX threads. */
#include "tests/threads/task.h"

#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <unistd.h>

struct task {
    pthread_t thread;
    void (*function)(void *);
    void *argument;
};

const unsigned task_crowd = 64;
const bool task_is_cooperative = false;
static _Thread_local void *local;

void task_init(void)
{
}

void task_finish(void)
{
}

static void *run(void *argument)
{
    struct task *task = argument;
    task->function(task->argument);
    return NULL;
}

struct task *task_start(void (*function)(void *), void *argument)
{
    struct task *task = malloc(sizeof *task);
    if (task == NULL)
        abort();
    *task = (struct task){.function = function, .argument = argument};
    if (pthread_create(&task->thread, NULL, run, task) != 0)
        abort();
    return task;
}

void task_join(struct task *task)
{
    if (pthread_join(task->thread, NULL) != 0)
        abort();
    free(task);
}

void task_yield(void)
{
    sched_yield();
}

void task_nap(void)
{
    usleep(200);
}

void task_set_local(void *pointer)
{
    local = pointer;
}

void *task_local(void)
{
    return local;
}
