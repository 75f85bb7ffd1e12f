/* flushes.c - the dynamic linker prefers these functions to libc's. */
#include "bench/company/flushes.h"

#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

static atomic_ulong flushes;

uint64_t flushes_so_far(void)
{
    return atomic_load(&flushes);
}

static int flush(long call, int fd)
{
    atomic_fetch_add(&flushes, 1);
    return (int)syscall(call, fd);
}

int fsync(int fd)
{
    return flush(SYS_fsync, fd);
}

int fdatasync(int fd)
{
    return flush(SYS_fdatasync, fd);
}

int syncfs(int fd)
{
    return flush(SYS_syncfs, fd);
}

int msync(void *address, size_t size, int flags)
{
    if ((flags & MS_SYNC) != 0)
        atomic_fetch_add(&flushes, 1);
    return (int)syscall(SYS_msync, address, size, flags);
}
