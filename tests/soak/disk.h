/*
 * disk.h - a real file system of the test's own, which it may fill and cut off.
 *
 * The image has no name, the loop device clears itself at its last close, and
 * the mount is in a private namespace.  So all three end with the process.
 */
#ifndef TDBM_TESTS_SOAK_DISK_H
#define TDBM_TESTS_SOAK_DISK_H

#include "tests/support/support.h"

/* FS_PLAIN is a directory of whatever the machine has: it is never filled or cut. */
enum fs { FS_EXT4, FS_XFS, FS_BTRFS, FS_PLAIN, FS_COUNT };
const char *fs_name(enum fs fs);

struct disk {
    enum fs fs;
    const char *dir;
    int image, loop;
    char device[32];
};

/* Once, before any thread.  This and disk_make() give NULL, or what stands in the way. */
const char *disk_enter_namespace(void);
/* Make the directory `dir`, with a new file system on it. */
const char *disk_make(struct disk *disk, enum fs fs, const char *dir);
void disk_destroy(struct disk *disk);

/* Whether `fd` is on the disk's loop device, and that is on the disk's image. */
bool disk_holds(const struct disk *disk, int fd);

void disk_sync(const struct disk *disk);
/* Write random parts of the files back, as the kernel may at any time. */
void disk_write_back_some(const struct disk *disk, struct rng *rng);
/* Nothing more reaches the image.  False if the kernel cannot do that to this file system. */
bool disk_cut(const struct disk *disk);
/* After a cut, once no process has a file open. */
void disk_remount(const struct disk *disk);

/* Take all the free space but about `spared` bytes; and give it back. */
void disk_fill(const struct disk *disk, uint64_t spared);
void disk_unfill(const struct disk *disk);

/* For the test's own system calls: ends the program with status 2. */
#define must(condition) ((condition) ? (void)0 : must_failed(#condition, __FILE__, __LINE__))
_Noreturn void must_failed(const char *condition, const char *file, int line);

/* Run a program without its standard output, and say whether it succeeded. */
bool run_program(const char *const *arguments);

#endif
