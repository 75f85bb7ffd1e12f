/* seam.c - see seam.h. */
#include "tests/xa/seam.h"

#include "sys/sched.h"
#include "tests/threads/task.h"

#include <errno.h>
#include <signal.h>
#include <stdatomic.h>

static _Atomic enum fault armed;
static unsigned to_spare;
static atomic_bool has_slept;

void fault_arm(enum fault fault, unsigned spared)
{
    to_spare = spared;
    armed = fault;
}

bool fault_disarm(void)
{
    return atomic_exchange(&armed, NO_FAULT) == NO_FAULT;
}

static bool strikes(enum fault fault)
{
    if (armed != fault || to_spare-- > 0)
        return false;
    armed = NO_FAULT;
    return true;
}

int __real_sched_flush(struct flush flush);
int __wrap_sched_flush(struct flush flush)
{
    if (strikes(KILL_AT_FLUSH))
        raise(SIGKILL);
    return strikes(FAILED_FLUSH) ? EIO : __real_sched_flush(flush);
}

void *__real_mem_alloc(size_t count, size_t size);
void *__wrap_mem_alloc(size_t count, size_t size)
{
    return strikes(NO_MEMORY) ? NULL : __real_mem_alloc(count, size);
}

void __real_sched_park(struct latch *latch, uint64_t deadline);
void __wrap_sched_park(struct latch *latch, uint64_t deadline)
{
    has_slept = true;
    __real_sched_park(latch, deadline);
}

void sleeps_forget(void)
{
    has_slept = false;
}

void sleep_await(void)
{
    while (!has_slept)
        task_nap();
}
