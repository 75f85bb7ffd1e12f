/* sys_test.c - sys/: bytes, buffers, errors, files and locks. */
#include "tests/unit/suite.h"

#include "sys/buffer.h"
#include "sys/bytes.h"
#include "sys/error.h"
#include "sys/hash.h"
#include "sys/lockfile.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

static void fields_are_little_endian(void **state)
{
    (void)state;
    const le64 field = {{1, 2, 3, 4, 5, 6, 7, 0x88}};
    require(get64(field) == UINT64_C(0x8807060504030201));
    require(get32((le32){{1, 2, 3, 0x84}}) == 0x84030201);
    require(get64(make64(get64(field))) == get64(field) && make32(0x84030201).bytes[3] == 0x84);
    require(hash_number(get64(field), 9) == hash_bytes(field.bytes, sizeof field, 9));
}

/* xxHash publishes this result for no bytes and no seed. */
static void the_hash_is_xxh3(void **state)
{
    (void)state;
    require(hash_bytes("", 0, 0) == UINT64_C(0x2d06800538d394c2));
    require(hash_bytes("", 0, 1) != hash_bytes("", 0, 0));
}

static void varints_come_back_unless_cut_or_too_large(void **state)
{
    (void)state;
    for (unsigned each = 0; each < 64; each++) {
        uint32_t number = (1U << each / 2) - each % 2;
        uint32_t back = 0;
        uint8_t bytes[5];
        const uint8_t *end = varint_put(bytes, number);
        const uint8_t *from = bytes;
        require(end == bytes + varint_size(number) && !varint_get(&from, end - 1, &back));
        from = bytes;
        require(varint_get(&from, end, &back) == (number <= INT32_MAX));
        require(back == number && from == end);
    }
    const uint8_t endless[] = {0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0};
    require(!varint_get(&(const uint8_t *){endless}, endless + sizeof endless, &(uint32_t){0}));
}

static void a_buffer_keeps_its_contents_and_gives_back_great_excess(void **state)
{
    (void)state;
    DbmBuffer buffer = {0};
    assert_ok(buffer_set(&buffer, "kept!", 4));
    assert_ok(buffer_reserve(&buffer, 8 * MEGABYTE));
    assert_rc(buffer_reserve(&buffer, UINT64_MAX), DBM_NOMEM);
    require(buffer.capacity >= 8 * MEGABYTE && strcmp(buffer.bytes, "kept") == 0);
    assert_ok(buffer_set(&buffer, NULL, 0));
    require(buffer.capacity < MEGABYTE && buffer.bytes[0] == '\0');
    buffer_free(&buffer);
}

static void the_systems_cause_picks_the_code_and_stays_in_errno(void **state)
{
    (void)state;
    static const struct {
        int cause;
        DbmRc rc;
    } cases[] = {{ENOSPC, DBM_NOSPACE}, {EDQUOT, DBM_NOSPACE}, {EFBIG, DBM_NOSPACE},
                 {ENOMEM, DBM_NOMEM},   {ENOENT, DBM_NOFILE},  {EROFS, DBM_ACCESS},
                 {EIO, DBM_IOERR},      {EMFILE, DBM_IOERR}};
    for (size_t i = 0; i < COUNT(cases); i++) {
        DbmRc rc = error_os(cases[i].cause, "could not %s", "work");
        error_about("path");
        require(error_publish(rc) == cases[i].rc && errno == cases[i].cause);
        require(strstr(DbmErrorMessage(), "\"path\": could not work: ") == DbmErrorMessage());
        require(strstr(DbmErrorMessage(), strerror(cases[i].cause)) != NULL);
    }
}

static int create(const char *name)
{
    int fd = OS_NO_FD;
    require(os_open(OS_NO_FD, name, OS_WRITE | OS_CREATE, 0600, &fd) == 0);
    return fd;
}

static void files_are_written_flushed_and_mapped_past_4_gigabytes(void **state)
{
    (void)state;
    const uint64_t far = UINT64_C(1) << 32;
    int fd = create("file");
    char bytes[8];
    size_t done = 0;
    uint8_t *map = NULL;
    struct os_stat stat;
    require(os_write(fd, "far", 3, far) == 0);
    require(os_flush(fd) == 0 && os_flush_data(fd) == 0 && os_flush_range(fd, far, 3) == 0);
    require(os_read(fd, bytes, sizeof bytes, far, &done) == 0 && done == 3);
    require(os_map(fd, far, 3, OS_WRITE, &map) == 0 && memcmp(map, bytes, 3) == 0);
    map[0] = 'j';
    os_unmap(map, 3);
    require(os_read(fd, bytes, 3, far, &done) == 0 && memcmp(bytes, "jar", 3) == 0);
    require(os_stat(fd, &stat) == 0 && stat.size == far + 3 && stat.type == OS_REGULAR);
    os_close(fd);
    require(os_flush(fd) == EBADF && os_write(fd, "", 1, 0) == EBADF);
}

static void names_are_looked_up_from_a_directory(void **state)
{
    (void)state;
    int dir = OS_NO_FD;
    int fd = OS_NO_FD;
    struct os_stat stat;
    char name[OS_NAME_MAX + 1];
    os_close(create("file"));
    require(symlink("file", "link") == 0 && os_open_dir(OS_NO_FD, ".", &dir) == 0);
    require(os_open(dir, "file", OS_CREATE, 0600, &fd) == EEXIST);
    require(os_open(dir, "link", 0, 0, &fd) == ELOOP);
    require(os_stat_name(dir, "link", &stat) == 0 && stat.type == OS_SYMLINK);
    require(os_read_link(dir, "link", name, sizeof name) == 0 && strcmp(name, "file") == 0);
    require(os_open(dir, "link", OS_FOLLOW, 0, &fd) == 0 && os_stat(fd, &stat) == 0);
    require(rename("file", "moved") == 0 && os_find_inode(dir, stat.id.inode, name) == 0);
    require(strcmp(name, "moved") == 0 && os_unlink(dir, name) == 0);
    require(os_find_inode(dir, stat.id.inode, name) == ENOENT);
    os_close(fd);
    os_close(dir);
}

static void descriptors_avoid_the_standard_three_and_close_on_exec(void **state)
{
    (void)state;
    int child = child_fork();
    if (child == 0) {
        int fds[3];
        close(STDIN_FILENO);
        child_check(os_open_dir(OS_NO_FD, ".", &fds[0]) == 0);
        child_check(os_open(fds[0], "file", OS_CREATE, 0600, &fds[1]) == 0);
        child_check(os_open_nameless(fds[0], &fds[2]) == 0);
        for (size_t i = 0; i < COUNT(fds); i++)
            child_check(fds[i] > STDERR_FILENO && fcntl(fds[i], F_GETFD) == FD_CLOEXEC);
        _exit(0);
    }
    require(child_wait(child) == 0);
}

static void a_lock_keeps_others_out_until_it_is_dropped_or_closed(void **state)
{
    (void)state;
    struct lockfile ours = {0};
    struct lockfile theirs = {0};
    int fd = create("file");
    bool held = true;
    assert_ok(lockfile_open(&ours, fd, OS_NO_FD, "file", OS_WRITE));
    assert_ok(lockfile_open(&theirs, fd, OS_NO_FD, "file", OS_WRITE));
    assert_ok(lockfile_take(&theirs, OS_SHARED, LOCKFILE_FAR));
    require(lockfile_probe(&theirs, LOCKFILE_FAR, 1, &held) == DBM_OK && !held);
    require(lockfile_probe(&ours, LOCKFILE_FAR - 1, 2, &held) == DBM_OK && held);
    assert_ok(lockfile_take(&ours, OS_SHARED, LOCKFILE_FAR));
    assert_rc(lockfile_take(&ours, OS_EXCLUSIVE, LOCKFILE_FAR), DBM_BUSY);
    lockfile_drop(&theirs, LOCKFILE_FAR);
    assert_ok(lockfile_take(&ours, OS_EXCLUSIVE, LOCKFILE_FAR));
    assert_rc(lockfile_take(&theirs, OS_SHARED, LOCKFILE_FAR), DBM_BUSY);
    lockfile_close(&ours);
    assert_ok(lockfile_take(&theirs, OS_EXCLUSIVE, LOCKFILE_FAR));
    lockfile_close(&theirs);
    os_close(fd);
}

SUITE("sys", cmocka_unit_test(fields_are_little_endian), cmocka_unit_test(the_hash_is_xxh3),
      cmocka_unit_test(varints_come_back_unless_cut_or_too_large),
      cmocka_unit_test(a_buffer_keeps_its_contents_and_gives_back_great_excess),
      cmocka_unit_test(the_systems_cause_picks_the_code_and_stays_in_errno),
      scratch_test(files_are_written_flushed_and_mapped_past_4_gigabytes),
      scratch_test(names_are_looked_up_from_a_directory),
      scratch_test(descriptors_avoid_the_standard_three_and_close_on_exec),
      scratch_test(a_lock_keeps_others_out_until_it_is_dropped_or_closed))
