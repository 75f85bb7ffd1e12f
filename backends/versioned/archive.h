/*
 * archive.h - the file that old versions move to.
 *
 * It is a head and then blocks, which are only ever appended.  A block counts once
 * the database has a reference to it, which it gets only after the block has been
 * flushed.  So what a crash leaves at the end is never read, and never rewritten.
 */
#ifndef TDBM_BACKENDS_VERSIONED_ARCHIVE_H
#define TDBM_BACKENDS_VERSIONED_ARCHIVE_H

#include "backends/versioned/archive_file.h"
#include "page/archive_ref.h"

/* The pager's `archived`. */
DbmRc archive_read(struct view *view, const struct archive_ref *ref, DbmBuffer *buffer,
                   struct page *bytes);

/* Blocks on their way there.  Start with the first two fields, and the rest zero. */
struct archive_batch {
    struct view *view; /* of the transaction that will refer to them */
    const char *path;  /* where the caller wants the archive, or NULL */
    int fd;
    struct archive_note note;
    uint64_t start;
    DbmBuffer bytes;
    size_t size;
    bool needs_file;   /* it has failed, and needs archive_file_provide() first */
    bool flush_failed; /* then it is not to be tried again */
};

/* `label` is kept with the block, to say what it is. */
DbmRc archive_add(struct archive_batch *batch, struct item_part label, struct item_part bytes,
                  struct archive_ref *ref);
/* If `rc` is DBM_OK, write and flush the blocks.  Frees the batch either way. */
DbmRc archive_finish(struct archive_batch *batch, DbmRc rc);

#endif
