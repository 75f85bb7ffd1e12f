/* splitmap.c - see splitmap.h. */
#include "page/splitmap.h"

#include "sys/error.h"

#include <inttypes.h>

#define LARGEST_LEAF (1024 * MEGABYTE)

static unsigned depth_of(uint64_t node)
{
    return log2_floor(node);
}

uint64_t splitmap_first_tag(uint64_t node)
{
    return (node << (SPLITMAP_DEEPEST - depth_of(node))) & UINT32_MAX;
}

uint64_t splitmap_end_tag(uint64_t node)
{
    return splitmap_first_tag(node) + (UINT64_C(1) << (SPLITMAP_DEEPEST - depth_of(node)));
}

DbmRc leaf_damaged(uint64_t node)
{
    return error_set(DBM_CORRUPT, "hash page %" PRIu64 " is malformed", node);
}

DbmRc splitmap_open(uint64_t node, struct page page, struct leaf *leaf)
{
    static const struct item_head no_items;
    if (page.kind == PAGE_ABSENT && node == SPLITMAP_ROOT)
        page = (struct page){(const uint8_t *)&no_items, NULL, sizeof no_items, PAGE_ITEMS};
    leaf->node = node;
    leaf->own = page.own;
    if (page.kind == PAGE_ITEMS && item_page_open(&leaf->items, page.bytes, page.size))
        return DBM_OK;
    return error_never_ok(leaf_damaged(node));
}

static bool is_leaf(uint64_t node, enum page_kind kind)
{
    return kind != PAGE_SPLIT && (kind != PAGE_ABSENT || node == SPLITMAP_ROOT);
}

/* Leaves lie at much the same depth, so the search starts where the last one ended. */
DbmRc splitmap_find(struct pager *pager, uint32_t tag, enum page_lock lock, struct leaf *leaf)
{
    uint64_t path = UINT64_C(1) << SPLITMAP_DEEPEST | tag;
    unsigned depth = (unsigned)min64(pager->hint & ~(uint32_t)HINT_MISSED, SPLITMAP_DEEPEST);
    bool went_up = false;
    bool went_down = false;

    for (;;) {
        uint64_t node = path >> (SPLITMAP_DEEPEST - depth);
        struct page page;
        DbmRc rc = pager->ops->peek(pager, splitmap_page(node), &page);
        if (rc == DBM_OK && is_leaf(node, page.kind)) {
            /* Tags are spread evenly, so the two cache misses of a look-up can overlap. */
            if ((pager->hint & HINT_MISSED) == 0 && page.size < pager->page_size)
                item_prefetch(page.bytes, page.size, (uint32_t)((uint64_t)tag << depth) >> 24);
            rc = pager->ops->lock(pager, splitmap_page(node), lock, &page);
            if (rc == DBM_OK && is_leaf(node, page.kind)) {
                pager->hint = depth;
                return splitmap_open(node, page, leaf);
            }
            went_up = went_down = false; /* it split or joined during the wait */
        }
        if (rc != DBM_OK)
            return rc;

        if (page.kind == PAGE_SPLIT) {
            went_down = true;
            depth++;
        } else {
            went_up = true;
            depth--;
        }
        if ((went_up && went_down) || depth > SPLITMAP_DEEPEST)
            return error_set(DBM_CORRUPT, "the splitmap has no page at node %" PRIu64, node);
    }
}

DbmRc leaf_copy(struct pager *pager, const struct leaf *from, uint32_t first, uint32_t end,
                uint64_t need, struct leaf *copy)
{
    /* Only items of one tag, which no split can part, outgrow an ordinary page. */
    if (need > LARGEST_LEAF)
        return error_set(DBM_TOOBIG, "the keys with one hash value take more than 1 GB");
    uint64_t size = need <= pager->page_size ? pager->page_size : round_up(need + need / 8, 8);

    struct page page;
    DbmRc rc = pager->ops->alloc(pager, PAGE_ITEMS, (uint32_t)size, &page);
    if (rc != DBM_OK)
        return rc;
    copy->node = from->node;
    copy->own = page.own;
    item_page_init(&copy->items, page.own, page.size);
    if (end - first == from->items.count && item_copy_whole(&copy->items, copy->own, &from->items))
        return DBM_OK;
    return item_append(&copy->items, copy->own, &from->items, first, end)
               ? DBM_OK
               : leaf_damaged(from->node);
}

void leaf_put(struct pager *pager, uint64_t node, const struct leaf *copy)
{
    struct page page = {copy->own, copy->own, copy->items.size, PAGE_ITEMS};
    pager->ops->put(pager, splitmap_page(node), page);
}

DbmRc splitmap_split(struct pager *pager, const struct leaf *leaf)
{
    if (depth_of(leaf->node) == SPLITMAP_DEEPEST)
        return leaf_damaged(leaf->node);

    uint64_t left = 2 * leaf->node;
    uint32_t cuts[] = {0, item_search(&leaf->items, splitmap_end_tag(left)), leaf->items.count};
    struct leaf halves[2];
    for (unsigned side = 0; side < 2; side++) {
        uint32_t need = cuts[side] == cuts[side + 1] ? 0 : item_page_need(&leaf->items);
        DbmRc rc = pager->ops->lock(pager, splitmap_page(left + side), LOCK_WRITE, NULL);
        if (rc == DBM_OK)
            rc = leaf_copy(pager, leaf, cuts[side], cuts[side + 1], need, &halves[side]);
        if (rc != DBM_OK)
            return rc;
    }
    leaf_put(pager, left, &halves[0]);
    leaf_put(pager, left + 1, &halves[1]);
    pager->ops->put(pager, splitmap_page(leaf->node), (struct page){.kind = PAGE_SPLIT});
    return DBM_OK;
}

/* On success `*leaf` is the parent. */
static bool join(struct pager *pager, struct leaf *leaf)
{
    uint64_t parent = leaf->node / 2;
    uint64_t other = leaf->node ^ 1;
    struct page page;
    struct leaf sibling;
    if (pager->ops->peek(pager, splitmap_page(other), &page) != DBM_OK || page.kind != PAGE_ITEMS ||
        splitmap_open(other, page, &sibling) != DBM_OK)
        return false;

    /* Leave room, so that the next few stores do not split it again. */
    uint64_t need = (uint64_t)item_page_need(&leaf->items) + item_page_need(&sibling.items);
    if (need > (uint64_t)pager->page_size * 5 / 8 && leaf->items.count > 0)
        return false;

    const struct leaf *left = other < leaf->node ? &sibling : leaf;
    const struct leaf *right = other < leaf->node ? leaf : &sibling;
    struct leaf joined;
    if (pager->ops->lock(pager, splitmap_page(other), LOCK_WRITE_IF_FREE, NULL) != DBM_OK ||
        pager->ops->lock(pager, splitmap_page(parent), LOCK_WRITE_IF_FREE, NULL) != DBM_OK ||
        leaf_copy(pager, left, 0, left->items.count, need, &joined) != DBM_OK ||
        !item_append(&joined.items, joined.own, &right->items, 0, right->items.count))
        return false;

    leaf_put(pager, parent, &joined);
    pager->ops->put(pager, splitmap_page(other), (struct page){.kind = PAGE_ABSENT});
    pager->ops->put(pager, splitmap_page(leaf->node), (struct page){.kind = PAGE_ABSENT});
    *leaf = joined;
    leaf->node = parent;
    return true;
}

void splitmap_unsplit(struct pager *pager, struct leaf leaf)
{
    while (leaf.node != SPLITMAP_ROOT && item_page_need(&leaf.items) <= pager->page_size / 5)
        if (!join(pager, &leaf))
            return;
}
