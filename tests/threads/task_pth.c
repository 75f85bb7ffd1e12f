/* task_pth.c - task.h over GNU Pth. */
#include "tests/threads/task.h"

#include <malloc.h>
#include <pth.h>
#include <stdlib.h>

enum { STACK_BYTES = 64 * 1024 }; /* Pth's default */

struct task {
    pth_t thread;
    void (*function)(void *);
    void *argument;
};

const unsigned task_crowd = 1000;
const bool task_is_cooperative = true;
static pth_key_t local = PTH_KEY_INIT;

void task_init(void)
{
    if (!pth_init() || !pth_key_create(&local, NULL))
        abort();
}

void task_finish(void)
{
#ifdef M_PERTURB
    (void)mallopt(M_PERTURB, 0xa5); /* so that a use of what Pth frees does not pass by luck */
#endif
    if (!pth_key_delete(local) || !pth_kill())
        abort();
    local = PTH_KEY_INIT;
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
    pth_attr_t attributes = pth_attr_new();
    if (task == NULL || !pth_attr_set(attributes, PTH_ATTR_STACK_SIZE, STACK_BYTES))
        abort();
    *task = (struct task){.function = function, .argument = argument};
    task->thread = pth_spawn(attributes, run, task);
    if (task->thread == NULL)
        abort();
    pth_attr_destroy(attributes);
    return task;
}

void task_join(struct task *task)
{
    if (!pth_join(task->thread, NULL))
        abort();
    free(task);
}

void task_yield(void)
{
    pth_yield(NULL);
}

void task_nap(void)
{
    pth_nap(pth_time(0, 200));
}

void task_set_local(void *pointer)
{
    if (!pth_key_setdata(local, pointer))
        abort();
}

void *task_local(void)
{
    return local == PTH_KEY_INIT ? NULL : pth_key_getdata(local);
}
