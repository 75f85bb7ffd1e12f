/* physmap.c - see physmap.h.  Recursion follows the tree, which is at most seven nodes high. */
#include "page/physmap.h"

#include "page/writer.h"
#include "sys/error.h"

enum { FANOUT = 1 << PHYSMAP_BITS };

/* A node's references. */
struct node {
    const struct block_ref *refs;
    uint32_t count;
};

static unsigned height_of(uint64_t limit)
{
    return limit <= FANOUT ? 1 : log2_floor(limit - 1) / PHYSMAP_BITS + 1;
}

static inline DbmRc read_node(struct image *image, page_id first, struct block_ref ref,
                              struct node *node)
{
    *node = (struct node){0};
    if (!block_ref_has_bytes(ref))
        return DBM_OK;
    const uint8_t *block;
    DbmRc rc = image_block(image, first, ref, &block);
    /* Or nodes that share their children could make a walk endless. */
    if (rc == DBM_OK && get64(((const struct block_head *)block)->id) != first)
        return error_set(DBM_CORRUPT, "a node of the physmap is in two places");
    if (rc == DBM_OK)
        *node = (struct node){(const struct block_ref *)(block + BLOCK_HEAD),
                              (uint32_t)min64(get32(ref.size) / sizeof ref, FANOUT)};
    return rc;
}

/* For a walk, which lets the image rest. */
static DbmRc copy_node(struct image *image, page_id first, struct block_ref ref,
                       struct block_ref refs[FANOUT], uint32_t *count)
{
    struct node node;
    image_rest(image);
    DbmRc rc = read_node(image, first, ref, &node);
    bytes_put((uint8_t *)refs, node.refs, node.count * sizeof *refs);
    *count = node.count;
    return rc;
}

static DbmRc find_ref(struct image *image, page_id id, struct block_ref *ref)
{
    const struct map_root *root = &image->header.maps[page_space_of(id)];
    *ref = root->ref;
    for (unsigned level = height_of(root->limit); level > 0; level--) {
        struct node node;
        DbmRc rc = read_node(image, id & ~(physmap_span(level) - 1), *ref, &node);
        if (rc != DBM_OK)
            return rc;
        uint64_t index = id >> (level - 1) * PHYSMAP_BITS & (FANOUT - 1);
        *ref = index < node.count ? node.refs[index] : (struct block_ref){0};
    }
    return DBM_OK;
}

DbmRc physmap_walk_down(struct image *image, page_id id, struct page *page)
{
    struct block_ref ref;
    *page = (struct page){.kind = PAGE_ABSENT};
    if (page_number_of(id) >= image->header.maps[page_space_of(id)].limit)
        return DBM_OK;
    DbmRc rc = find_ref(image, id, &ref);
    if (rc == DBM_OK)
        rc = image_page(image, id, ref, page);
    const struct shortcuts *shortcuts = &image->shortcuts[page_space_of(id)];
    if (rc != DBM_OK || image->map == NULL || page_number_of(id) >= shortcuts->count ||
        image->rescues > 0 /* the block may not be the mapped one */)
        return rc;

    uint64_t address = get64(ref.address);
    uint64_t place = block_ref_has_bytes(ref) ? SHORTCUT_UNITS + (address >> image->unit_shift)
                                              : SHORTCUT_KINDS + address;
    bool size_fits =
        page->kind == PAGE_ITEMS && page->size % 8 == 0 && page->size / 8 >> image->size_bits == 0;
    uint64_t word = place << image->size_bits | (size_fits ? page->size / 8 : 0);
    if (word <= UINT32_MAX)
        atomic_store_explicit(&shortcuts->words[page_number_of(id)], (unsigned)word,
                              memory_order_relaxed);
    return DBM_OK;
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static DbmRc walk(struct image *image, page_id first, unsigned level, struct block_ref ref,
                  struct physmap_visitor *visitor)
{
    if (get64(ref.address) == ADDRESS_ABSENT)
        return DBM_OK;
    image_rest(image);
    DbmRc rc = visitor->visit(visitor, first, level, ref);
    if (rc != DBM_OK || level == 0)
        return rc == DBM_NOTFOUND ? DBM_OK : rc;

    struct block_ref refs[FANOUT];
    uint32_t count;
    rc = copy_node(image, first, ref, refs, &count);
    for (uint32_t i = 0; rc == DBM_OK && i < count; i++)
        rc = walk(image, first + i * physmap_span(level - 1), level - 1, refs[i], visitor);
    return rc;
}

DbmRc physmap_walk(struct image *image, enum page_space space, struct physmap_visitor *visitor)
{
    const struct map_root *root = &image->header.maps[space];
    return walk(image, page_id_of(space, 0), height_of(root->limit), root->ref, visitor);
}

DbmRc physmap_walk_all(struct image *image, struct physmap_visitor *visitor)
{
    DbmRc rc = DBM_OK;
    for (enum page_space space = 0; rc == DBM_OK && space < SPACE_COUNT; space++)
        rc = physmap_walk(image, space, visitor);
    return rc;
}

struct update {
    struct writer *writer;
    const struct page_change *next, *end; /* the changes still to make */
    unsigned old_height;
};

static bool has_change_before(const struct update *update, page_id end)
{
    return update->next < update->end && update->next->id < end;
}

static DbmRc update_page(struct update *update, page_id id, struct block_ref *ref)
{
    struct writer *writer = update->writer;
    struct page page;
    if (has_change_before(update, id + 1)) {
        page = update->next++->page;
    } else if (writer_should_move(writer, *ref)) {
        image_rest(writer->image);
        DbmRc rc = image_page(writer->image, id, *ref, &page);
        if (rc != DBM_OK)
            return rc;
    } else {
        return DBM_OK;
    }
    return writer_replace(writer, id, 0, page, ref);
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static DbmRc update_node(struct update *update, page_id first, unsigned level,
                         struct block_ref *ref)
{
    if (level == 0)
        return update_page(update, first, ref);

    /* When the tree grows, the old root sinks down its left edge. */
    bool is_above_old_root = level > update->old_height && page_number_of(first) == 0;
    bool is_compacting = update->writer->move_from != 0 && block_ref_has_bytes(*ref);
    if (!is_above_old_root && !is_compacting &&
        !has_change_before(update, first + physmap_span(level)))
        return DBM_OK;

    struct block_ref refs[FANOUT] = {0};
    uint32_t count = 0;
    DbmRc rc = DBM_OK;
    if (is_above_old_root) {
        refs[0] = *ref;
        *ref = (struct block_ref){0};
    } else {
        rc = copy_node(update->writer->image, first, *ref, refs, &count);
    }

    bool is_same = count > 0;
    count = 0;
    for (uint32_t i = 0; rc == DBM_OK && i < FANOUT; i++) {
        struct block_ref old = refs[i];
        rc = update_node(update, first + i * physmap_span(level - 1), level - 1, &refs[i]);
        is_same = is_same && memcmp(&old, &refs[i], sizeof old) == 0;
        if (get64(refs[i].address) != ADDRESS_ABSENT)
            count = i + 1;
    }
    if (rc != DBM_OK)
        return rc;
    if (is_same && !writer_should_move(update->writer, *ref))
        return DBM_OK;

    struct page page = {.bytes = (const uint8_t *)refs,
                        .size = count * (uint32_t)sizeof *refs,
                        .kind = count > 0 ? PAGE_MAP : PAGE_ABSENT};
    return writer_replace(update->writer, first, level, page, ref);
}

DbmRc physmap_update(struct writer *writer, enum page_space space,
                     const struct page_change *changes, size_t count, struct map_root *root)
{
    struct update update = {writer, changes, changes + count, height_of(root->limit)};
    if (count > 0)
        root->limit = max64(root->limit, page_number_of(changes[count - 1].id) + 1);
    return update_node(&update, page_id_of(space, 0), height_of(root->limit), &root->ref);
}
