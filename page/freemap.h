/*
 * freemap.h - which allocation units of the database file are in use.
 *
 * The freemap is a bitmap, stored as the pages of a space of its own.  It does
 * not record the blocks of that space, which a walk of its physmap finds, so
 * writing it does not change it.  It is in memory only during an apply or a
 * check.
 *
 *  F1. No unit that the image uses is handed out, even once it is released:
 *      until the next header is durable, the image is the database.
 */
#ifndef TDBM_PAGE_FREEMAP_H
#define TDBM_PAGE_FREEMAP_H

#include "page/physmap.h"

enum { FREEMAP_PAGE = 4096, FREEMAP_CURSORS = 96 };

struct freemap {
    struct image *image;
    DbmBuffer used;                    /* a bit for each unit that the next image uses */
    DbmBuffer busy;                    /* and for each that it or this image uses */
    size_t size;                       /* of both, in bytes: whole pages */
    uint64_t cursors[FREEMAP_CURSORS]; /* for each length, no free run starts before this unit */
};

/* No unit below the address `floor` will be handed out.  On failure too, free the map. */
DbmRc freemap_load(struct freemap *map, struct image *image, uint64_t floor);
void freemap_free(struct freemap *map);

/* Where freemap_take() would put a block for a page of `size` bytes: the lowest place. */
uint64_t freemap_find(struct freemap *map, uint32_t size);
DbmRc freemap_take(struct freemap *map, uint32_t size, uint64_t *address);
DbmRc freemap_release(struct freemap *map, struct block_ref ref);

/* The pages of the bitmap that differ from the image's, in one allocation for mem_free(). */
DbmRc freemap_changes(struct freemap *map, struct page_change **changes, size_t *count);

/* After that: count the blocks of the image's freemap as used too. */
DbmRc freemap_add_own_blocks(struct freemap *map);

/* Set the header's file_size and free_bytes from `used`. */
void freemap_measure(const struct freemap *map, struct header *header);

/* Whether every unit of a block is in `used`. */
bool freemap_has(const struct freemap *map, struct block_ref ref);

#endif
