/*
 * archive.h - the file that old versions move to.
 *
 * It is a head and then blocks, which are only ever appended.  A block counts once
 * the database has a reference to it, which it gets only after the block has been
 * flushed.  So what a crash leaves at the end is never read, and never rewritten.
 */
#ifndef TDBM_TXN_ARCHIVE_H
#define TDBM_TXN_ARCHIVE_H

#include "page/archive_ref.h"
#include "txn/store.h"

enum { ARCHIVE_PATH = 1024 };

/* The note of PART_ARCHIVE.  It is stored without the name's NUL. */
struct archive_note {
    le64 length; /* that the database may refer to */
    char name[ARCHIVE_PATH];
};

/* The pager's `archived`. */
DbmRc archive_read(struct view *view, const struct archive_ref *ref, DbmBuffer *buffer,
                   struct page *bytes);

/* Blocks on their way there.  Start with the first two fields, and the rest zero. */
struct archive_batch {
    struct view *view; /* of the transaction that will refer to them */
    const char *path;  /* for an archive that has yet to be created, or NULL */
    int fd;
    struct archive_note note;
    uint64_t start;
    DbmBuffer bytes;
    size_t size;
    bool flush_failed; /* then it is not to be tried again */
};

/* `label` is kept with the block, to say what it is. */
DbmRc archive_add(struct archive_batch *batch, struct item_part label, struct item_part bytes,
                  struct archive_ref *ref);
/* If `rc` is DBM_OK, write and flush the blocks.  Frees the batch either way. */
DbmRc archive_finish(struct archive_batch *batch, DbmRc rc);

/* For a backup: OS_NO_FD if the database has no archive. */
DbmRc archive_open_if_any(struct store *store, int *fd);
/* Give the database `target` a copy; and rename or remove that along with the database `name`. */
DbmRc archive_copy(int fd, const struct files *target, struct progress *progress);
DbmRc archive_rename(int dir, const char *name, const char *new_name);
void archive_remove(int dir, const char *name);

#endif
