/* sched.c - what the schedulers have in common. */
#include "sys/sched.h"

#include "sys/buffer.h"
#include "sys/os.h"

int sched_flush_here(struct flush flush)
{
    if (flush.scope == FLUSH_RANGE)
        return os_flush_range(flush.fd, flush.offset, flush.size);
    return flush.scope == FLUSH_DATA ? os_flush_data(flush.fd) : os_flush(flush.fd);
}

void sched_forget(struct thread *thread)
{
    buffer_free(&thread->values[0]);
    buffer_free(&thread->values[1]);
    for (unsigned i = 0; i < SCRATCH_COUNT; i++)
        buffer_free(&thread->scratch[i]);
}
