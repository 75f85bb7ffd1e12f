/*
 * splitmap.h - from a tag to the logical page that holds it.
 *
 * The splitmap is a trie over the top bits of tags.  Node 1 is the root, node n
 * splits into 2n and 2n+1, and a leaf is the page of the same number.  A node
 * that has split is a page of kind PAGE_SPLIT, which has no bytes, so a split
 * is locked, committed and undone like any other change to a page.
 *
 *  S1. On the way from the root to any tag come marks, then one page of items,
 *      then nothing.  In an empty database the root may be absent.
 */
#ifndef TDBM_PAGE_SPLITMAP_H
#define TDBM_PAGE_SPLITMAP_H

#include "item/item.h"
#include "page/pager.h"

enum { SPLITMAP_ROOT = 1, SPLITMAP_DEEPEST = 32 };

/* pager.hint is the depth of the last leaf, and this if the key was not there. */
enum { HINT_MISSED = 0x100 };

/* A locked page of items. */
struct leaf {
    uint64_t node;
    uint8_t *own; /* as in struct page */
    struct item_page items;
};

static inline page_id splitmap_page(uint64_t node)
{
    return page_id_of(SPACE_HASH, node);
}

/* The tags of `node` run from the first up to the end, which may be 2^32. */
uint64_t splitmap_first_tag(uint64_t node);
uint64_t splitmap_end_tag(uint64_t node);

DbmRc splitmap_find(struct pager *pager, uint32_t tag, enum page_lock lock, struct leaf *leaf);

/* Read a page that peek() gave for `node`. */
DbmRc splitmap_open(uint64_t node, struct page page, struct leaf *leaf);

/* Cut a write-locked leaf, which is not at the deepest level, in two. */
DbmRc splitmap_split(struct pager *pager, const struct leaf *leaf);

/* Join a write-locked leaf to its sibling, and so on upwards, while that is easy and useful. */
void splitmap_unsplit(struct pager *pager, struct leaf leaf);

/* A copy of items `first` up to `end` of `from`, in a new page of at least `need` bytes. */
DbmRc leaf_copy(struct pager *pager, const struct leaf *from, uint32_t first, uint32_t end,
                uint64_t need, struct leaf *copy);

/* Make a copy the page of `node`. */
void leaf_put(struct pager *pager, uint64_t node, const struct leaf *copy);

/* Notes the damage; always DBM_CORRUPT. */
DbmRc leaf_damaged(uint64_t node);

#endif
