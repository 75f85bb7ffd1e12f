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
    for (int i = 0; i < 2; i++) {
        buffer_free(&thread->keys[i]);
        buffer_free(&thread->values[i]);
    }
}
