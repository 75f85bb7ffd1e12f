/* os_map.c - mappings on Linux.  See os.h. */
#include "sys/os.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/resource.h>

int os_map(int fd, uint64_t offset, size_t size, unsigned flags, uint8_t **bytes)
{
    int protection = flags & OS_WRITE ? PROT_READ | PROT_WRITE : PROT_READ;
    void *mapped = mmap(NULL, size, protection, MAP_SHARED, fd, (off_t)offset);
    if (mapped == MAP_FAILED)
        return errno;
    if (flags & (OS_HUGE | OS_SCATTERED))
        (void)madvise(mapped, size, flags & OS_HUGE ? MADV_HUGEPAGE : MADV_RANDOM);
    *bytes = mapped;
    return 0;
}

void os_prefer_huge(void *bytes, size_t size)
{
    size_t lead = (size_t)(-(uintptr_t)bytes % OS_HUGE_PAGE);
    if (size >= lead + OS_HUGE_PAGE)
        (void)madvise((char *)bytes + lead, (size_t)((size - lead) / OS_HUGE_PAGE * OS_HUGE_PAGE),
                      MADV_HUGEPAGE);
}

void os_avoid_huge(uint8_t *bytes, size_t size)
{
    (void)madvise(bytes, size, MADV_NOHUGEPAGE);
}

void os_populate(uint8_t *bytes, size_t size)
{
    enum { POPULATE_WRITE = 23 }; /* of Linux 5.14; not every C library has its name */
    (void)madvise(bytes, size, POPULATE_WRITE);
}

bool os_addresses_are_scarce(void)
{
    struct rlimit limit;
    return sizeof(void *) < 8 || getrlimit(RLIMIT_AS, &limit) != 0 ||
           limit.rlim_cur != RLIM_INFINITY;
}

int os_map_memory(size_t size, uint8_t **bytes)
{
    void *mapped = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapped == MAP_FAILED)
        return errno;
    *bytes = mapped;
    return 0;
}

void os_unmap(const uint8_t *bytes, size_t size)
{
    if (bytes != NULL)
        munmap((void *)bytes, size);
}
