/*
 * physmap.h - from a logical page to its block.
 *
 * Each space has a radix tree of blocks, indexed by page number.  A node is an
 * array of references without its trailing empty ones, and an empty node is not
 * stored, so sparse numbers are cheap.  A node is never changed: an update
 * writes new nodes, up to a new root.
 */
#ifndef TDBM_PAGE_PHYSMAP_H
#define TDBM_PAGE_PHYSMAP_H

#include "page/image.h"

/* The bits of a page's number that one level takes, and the levels that all of them need. */
enum { PHYSMAP_BITS = 7, PHYSMAP_LEVELS = 7 };

/* How many page numbers lie under a reference at `level`. */
static inline uint64_t physmap_span(unsigned level)
{
    return UINT64_C(1) << level * PHYSMAP_BITS;
}

/*
 * A walk down the tree misses the processor's cache, so its result is kept in a
 * word.  The upper bits are 0 for not yet, then the kinds without bytes, then a
 * verified block's unit.  For a page of items the lower bits are its size in
 * eights, if that fits, and otherwise 0: knowing it early lets a search load all that it needs at
 * once.
 */
enum { SHORTCUT_KINDS = 1, SHORTCUT_UNITS = SHORTCUT_KINDS + PAGE_BYTES };

DbmRc physmap_walk_down(struct image *image, page_id id, struct page *page);

static inline DbmRc physmap_read(struct image *image, page_id id, struct page *page)
{
    const struct shortcuts *shortcuts = &image->shortcuts[page_space_of(id)];
    uint64_t number = page_number_of(id);
    uint32_t word = number < shortcuts->count
                        ? atomic_load_explicit(&shortcuts->words[number], memory_order_relaxed)
                        : 0;
    uint32_t place = word >> image->size_bits;
    if (place == 0)
        return physmap_walk_down(image, id, page);
    if (place < SHORTCUT_UNITS) {
        *page = (struct page){.kind = (enum page_kind)(place - SHORTCUT_KINDS)};
        return DBM_OK;
    }
    size_t address = (size_t)(place - SHORTCUT_UNITS) << image->unit_shift;
    const uint8_t *block = image->map + address;
    uint32_t size = (word - (place << image->size_bits)) * 8;
    if (size != 0) {
        *page =
            (struct page){.bytes = block + BLOCK_HEAD,
                          .size = size,
                          .kind = PAGE_ITEMS,
                          .sieve = shortcuts->sieves != NULL ? &shortcuts->sieves[number] : NULL};
        return DBM_OK;
    }
    page_prefetch(block);
    *page = image_block_page(block, get32(((const struct block_head *)block)->size));
    if (page->size > image->header.file_size - address - BLOCK_HEAD)
        return physmap_walk_down(image, id, page);
    return DBM_OK;
}

/*
 * Sees each reference that is not empty: to a page if `level` is 0, and else to
 * a node, before those under it.  DBM_NOTFOUND skips those; other failures end
 * the walk.
 */
struct physmap_visitor {
    DbmRc (*visit)(struct physmap_visitor *visitor, page_id id, unsigned level,
                   struct block_ref ref);
};

DbmRc physmap_walk(struct image *image, enum page_space space, struct physmap_visitor *visitor);
DbmRc physmap_walk_all(struct image *image, struct physmap_visitor *visitor);

struct page_change {
    page_id id;
    struct page page;
};

struct writer;

/*
 * Write `count` changed pages of one space, sorted by id, and the nodes above
 * them; free the blocks that they replace; and update `*root`, which is that
 * space's in the writer's image.
 */
DbmRc physmap_update(struct writer *writer, enum page_space space,
                     const struct page_change *changes, size_t count, struct map_root *root);

#endif
