/* mem.c - the library's heap.  A signal handler that interrupts it can tell: see sched_enter(). */
#include "sys/mem.h"

#include "sys/sched.h"

#include <stdlib.h>

void *mem_alloc(size_t count, size_t size)
{
    sched_enter();
    void *memory = calloc(count == 0 ? 1 : count, size);
    sched_leave();
    return memory;
}

void *mem_resize(void *memory, size_t size)
{
    sched_enter();
    memory = realloc(memory, size);
    sched_leave();
    return memory;
}

void mem_free(void *memory)
{
    sched_enter();
    free(memory);
    sched_leave();
}
