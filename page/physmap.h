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

DbmRc physmap_read(struct image *image, page_id id, struct page *page);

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
