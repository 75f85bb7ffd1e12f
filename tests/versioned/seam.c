/* seam.c - see seam.h. */
#include "tests/versioned/seam.h"

#include "sys/sched.h"
#include "tests/versioned/fixture.h"

#include <signal.h>

static _Atomic DbmTime *shared_clock;
static _Atomic uint64_t reads;
static unsigned fuse; /* 0 is not lit */

void seam_init(void)
{
    shared_clock = shared_alloc(sizeof *shared_clock);
}

void clock_set(DbmTime time)
{
    *shared_clock = time;
}

DbmTime clock_now(void)
{
    return *shared_clock;
}

void kill_at(unsigned step)
{
    fuse = step + 1;
}

uint64_t reads_so_far(void)
{
    return reads;
}

static void burn(void)
{
    if (fuse != 0 && --fuse == 0)
        raise(SIGKILL);
}

uint64_t __wrap_os_unix_microseconds(void)
{
    burn();
    return (uint64_t)clock_now();
}

int __wrap_sched_flush(struct flush flush)
{
    (void)flush;
    burn();
    return 0;
}

static void (*pause_function)(void);

void at_each_pause(void (*function)(void))
{
    pause_function = function;
}

void __real_sched_nap(uint64_t ns);
void __wrap_sched_nap(uint64_t ns)
{
    if (pause_function != NULL)
        pause_function();
    __real_sched_nap(ns);
}

int __real_os_write(int fd, const void *bytes, size_t size, uint64_t offset);
int __wrap_os_write(int fd, const void *bytes, size_t size, uint64_t offset)
{
    enum { PAGE = 4096 }; /* a kill cuts a write only between the kernel's pages */
    uint64_t cut = (offset + size / 2) / PAGE * PAGE;
    if (fuse == 1 && cut > offset)
        (void)__real_os_write(fd, bytes, (size_t)(cut - offset), offset);
    burn();
    return __real_os_write(fd, bytes, size, offset);
}

int __real_os_read(int fd, void *bytes, size_t size, uint64_t offset, size_t *done);
int __wrap_os_read(int fd, void *bytes, size_t size, uint64_t offset, size_t *done)
{
    reads++;
    return __real_os_read(fd, bytes, size, offset, done);
}
