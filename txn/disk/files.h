/*
 * files.h - a database's file, its spare and its directory.
 *
 * All are opened at once and kept, and every later name is looked up from the
 * directory's descriptor.  So the program may change its directory, root or
 * user afterwards, and the database may be renamed.
 */
#ifndef TDBM_TXN_DISK_FILES_H
#define TDBM_TXN_DISK_FILES_H

#include "page/progress.h"
#include "sys/list.h"
#include "sys/os.h"
#include "tdbm.h"

struct files {
    unsigned users; /* a handle, and perhaps its store */
    int fd;
    int spare;        /* or OS_NO_FD: see files_spare() */
    int dir;          /* where the file is, symbolic links resolved */
    int spare_dir;    /* the same for the spare, if it was created; or OS_NO_FD */
    struct link link; /* among all of the process's, under the inner latch */
    bool are_lost;    /* the program has closed the descriptors: their numbers are not ours */
    struct os_id dir_id, spare_id;
    bool writable;
    bool created, spare_created;
    bool spare_is_beside; /* it is in `dir`, and has been closed until it is needed */
    bool is_nameless;     /* it was unlinked before the open: `dir` is for temporary files */
    enum os_caching caching;
    struct os_stat stat; /* as it was opened */
    char name[OS_NAME_MAX + 1];
    char spare_name[OS_NAME_MAX + 1];
    char intention_dir[512]; /* absolute; or empty, for beside the database */
};

/*
 * A `path` of /proc/self/fd/N or /dev/fd/N is the file of that descriptor, even if the
 * file has no name, or a mode that would refuse an open.
 */
DbmRc files_open(const char *path, const DbmOpenOptions *options, struct files **files);

/* The spare's descriptor, which is opened only now if it can be; or OS_NO_FD. */
int files_spare(struct files *files);

/* Remove what files_open() created, unless someone has put it to use. */
void files_undo(const struct files *files);

/* The part of `path` after its last slash. */
const char *files_last_name(const char *path);

/* `path` with its directory's name made absolute.  0 or an errno value. */
int files_absolute(const char *path, char *absolute, size_t capacity);

/* Copy the bytes from `start` up to `end` to the same offsets.  `progress` may be NULL. */
DbmRc files_copy(int from, int to, uint64_t start, uint64_t end, struct progress *progress);

/*
 * Whether the descriptors are still the ones that were opened.  A daemon closes all that it
 * has inherited, and their numbers then come to mean other files.
 */
bool files_are_intact(struct files *files);
/* False if `fd` is closed or is another file.  Accepts OS_NO_FD. */
bool files_is_open_as(int fd, struct os_id id);
/* From now on they are neither used nor closed. */
void files_lose(struct files *files);

/* Accepts NULL. */
void files_release(struct files *files);

/*
 * Give a new side file the database's owner, group, ACL, and read and write bits.  Where that
 * is not allowed it lets fewer in, and `*is_exact`, which may be NULL, is false.
 */
DbmRc files_match(const struct files *files, int fd, bool *is_exact);

/* Whether all who reach the database find it in this directory, and so its side files too. */
bool files_have_one_place(const struct files *files);

#endif
