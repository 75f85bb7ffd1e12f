/*
 * gate.c - flushes that wait for a test.
 *
 * While the working directory has a file "gated", a flush writes a byte to standard
 * input, which is a socket, and reads the answer: 'n' makes it fail.
 */
#include <errno.h>
#include <stdbool.h>
#include <unistd.h>

int __real_fsync(int fd);
int __real_fdatasync(int fd);
int __real_msync(void *start, size_t size, int flags);

static bool may_flush(void)
{
    char answer = 'y';
    if (access("gated", F_OK) == 0 && write(STDIN_FILENO, "?", 1) == 1 &&
        read(STDIN_FILENO, &answer, 1) == 1 && answer == 'n')
        errno = EIO;
    return answer != 'n';
}

int __wrap_fsync(int fd)
{
    return may_flush() ? __real_fsync(fd) : -1;
}

int __wrap_fdatasync(int fd)
{
    return may_flush() ? __real_fdatasync(fd) : -1;
}

int __wrap_msync(void *start, size_t size, int flags)
{
    return may_flush() ? __real_msync(start, size, flags) : -1;
}
