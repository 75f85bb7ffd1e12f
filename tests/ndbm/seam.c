/* seam.c - see seam.h. */
#include "tests/ndbm/seam.h"

#include "sys/bytes.h"
#include "sys/os_replace.h"

struct seam seam;

int seam_enter(void **state)
{
    seam = (struct seam){0};
    return pair_enter(state);
}

#define DECLARE(name) __typeof__(name) __real_##name, __wrap_##name

DECLARE(os_caching);
enum os_caching __wrap_os_caching(int fd)
{
    return seam.is_remote ? OS_REMOTE : __real_os_caching(fd);
}

DECLARE(os_rewrite_in_place);
enum os_stores __wrap_os_rewrite_in_place(int fd)
{
    if (seam.is_remote || seam.copies_on_write)
        return OS_NO_STORES;
    return seam.rewrites_single_pages ? OS_STORES_WITHIN_A_PAGE : __real_os_rewrite_in_place(fd);
}

DECLARE(os_map);
int __wrap_os_map(int fd, uint64_t offset, size_t size, unsigned flags, uint8_t **bytes)
{
    if (size > seam.largest_mapping)
        seam.largest_mapping = size;
    if (seam.copies_on_write || (seam.rewrites_single_pages && size > HEADER_BYTES))
        flags &= ~(unsigned)OS_WRITE;
    return __real_os_map(fd, offset, size, flags, bytes);
}

DECLARE(os_flock);
int __wrap_os_flock(int fd, enum os_lock lock)
{
    return seam.flock_is_a_range_lock ? os_lock(fd, OS_BY_DESCRIPTION, lock, 0, 0)
                                      : __real_os_flock(fd, lock);
}

DECLARE(os_flush);
int __wrap_os_flush(int fd)
{
    struct stat status;
    bool fails = seam.directory_error != 0 && fstat(fd, &status) == 0 && S_ISDIR(status.st_mode);
    return fails ? seam.directory_error : __real_os_flush(fd);
}

/* The real one would wait for all that other programs have written. */
DECLARE(os_flush_everything);
int __wrap_os_flush_everything(int fd)
{
    seam.flushes_of_everything++;
    return fcntl(fd, F_GETFD) < 0 ? errno : seam.everything_error;
}

DECLARE(os_copy_acl);
int __wrap_os_copy_acl(int from, int to)
{
    return seam.acl_error != 0 ? seam.acl_error : __real_os_copy_acl(from, to);
}

DECLARE(os_read);
int __wrap_os_read(int fd, void *bytes, size_t size, uint64_t offset, size_t *done)
{
    if (seam.before_read != NULL)
        seam.before_read(size);
    int error = __real_os_read(fd, bytes, size, offset, done);
    if (seam.stale_header != NULL && offset < HEADER_BYTES)
        memcpy(bytes, seam.stale_header + offset, (size_t)min64(size, HEADER_BYTES - offset));
    return error;
}

DECLARE(os_forget_start);
void __wrap_os_forget_start(int fd, uint64_t size)
{
    seam.stale_header = NULL;
    __real_os_forget_start(fd, size);
}

DECLARE(os_write);
int __wrap_os_write(int fd, const void *bytes, size_t size, uint64_t offset)
{
    if (seam.is_full)
        return ENOSPC;
    int error = __real_os_write(fd, bytes, size, offset);
    seam.is_full = seam.fills_after_header && offset == 0;
    if (seam.after_write != NULL)
        seam.after_write();
    return error;
}

void stay_idle(void)
{
    for (uint64_t start = os_coarse_ms(); os_coarse_ms() == start;)
        sleep_microseconds(1000);
}
