/*
 * writer.h - from one image of the database file to the next.
 *
 * Changed pages, the map nodes above them and the freemap all go to free
 * space, and each is written once.  The old image stays whole; the new one
 * counts from the moment that its header is written, which is the caller's job.
 */
#ifndef TDBM_PAGE_WRITER_H
#define TDBM_PAGE_WRITER_H

#include "page/freemap.h"
#include "page/progress.h"

enum compaction {
    KEEP_PLACES,
    FILL_HOLES, /* also move the blocks near the end of the file into free space before them */
    MOVE_ALL    /* also write every other block anew */
};

struct write_plan {
    int fd;                            /* the image's, or a backup's */
    int mirror;                        /* a file that gets the same, or 0 */
    struct progress *progress;         /* or NULL */
    const struct page_change *changes; /* sorted by id; not NULL */
    size_t count;
    uint64_t floor; /* nothing is written below this address */
    enum compaction compaction;
};

/* `*next` is a copy of the image's header; its generation, maps and sizes are updated. */
DbmRc writer_run(struct image *image, const struct write_plan *plan, struct header *next);

/* ---- For the physmap ---- */

struct writer {
    struct image *image;
    const struct write_plan *plan;
    struct freemap freemap;
    uint64_t move_from; /* when compacting, blocks from this address on should move; or 0 */
    DbmBuffer pending;  /* blocks not yet written, which follow each other in the file */
    uint64_t pending_at;
    size_t pending_size;
};

/* Release the block of `*ref`, and point `*ref` at a new one that holds `page`. */
DbmRc writer_replace(struct writer *writer, page_id id, unsigned level, struct page page,
                     struct block_ref *ref);

bool writer_should_move(struct writer *writer, struct block_ref ref);

#endif
