/* copy.c - a state, packed, for a backup or a restore. */
#include "txn/store/copy.h"

#include "sys/error.h"
#include "sys/mem.h"

enum { CHANGES_AT_ONCE = 65536 };

struct copying {
    struct physmap_visitor visitor; /* first */
    const struct copy *copy;
    struct writer writer;
    DbmBuffer changes;
    size_t count;
};

static DbmRc link_pages(struct copying *copying)
{
    size_t count = copying->count;
    copying->count = 0;
    DbmRc rc = count == 0 ? DBM_OK
                          : writer_link(&copying->writer,
                                        (struct map_change *)(void *)copying->changes.bytes, count);
    return rc == DBM_OK ? writer_fold(&copying->writer, KEEP_PLACES) : rc;
}

static DbmRc put(struct copying *copying, page_id id, struct page page)
{
    struct map_change change = {.id = make64(id)};
    if (page.kind == PAGE_ABSENT)
        return DBM_OK;
    DbmRc rc =
        buffer_reserve(&copying->changes, (copying->count + 1 + ROOT_CHANGES) * sizeof change);
    if (rc != DBM_OK || (rc = writer_put(&copying->writer, id, 0, page, &change.ref)) != DBM_OK)
        return rc;
    ((struct map_change *)(void *)copying->changes.bytes)[copying->count++] = change;
    return copying->count == CHANGES_AT_ONCE ? link_pages(copying) : DBM_OK;
}

static DbmRc copy_block(struct physmap_visitor *visitor, page_id id, unsigned level,
                        struct block_ref ref)
{
    struct copying *copying = (struct copying *)visitor;
    const struct copy *copy = copying->copy;
    struct page page;
    if (level > 0 || id == copy->old_prepared || physmap_is_hidden(&copy->state->root, id, ref) ||
        overlay_find(&copy->state->overlay, id) != NULL)
        return DBM_OK;
    DbmRc rc = image_page(copy->image, id, ref, &page);
    return rc == DBM_OK ? put(copying, id, page) : rc;
}

static DbmRc copy_overlay(struct copying *copying, const struct overlay *overlay,
                          const struct overlay *above)
{
    DbmRc rc = DBM_OK;
    for (size_t i = 0; rc == DBM_OK && i < overlay_capacity(overlay); i++) {
        struct overlay_page page = overlay->pages[i];
        if (page.frame != NULL && (above == NULL || overlay_find(above, page.id) == NULL))
            rc = put(copying, page.id, frame_page(page.frame));
    }
    return rc;
}

static DbmRc copy_pages(struct copying *copying)
{
    const struct copy *copy = copying->copy;
    const struct state *state = copy->state;
    struct page prepared;
    DbmRc rc = DBM_OK;
    for (enum page_space space = 0; rc == DBM_OK && space < SPACE_FREEMAP; space++)
        rc = physmap_walk(copy->image, &state->root, space, &copying->visitor);
    if (rc == DBM_OK)
        rc = copy_overlay(copying, &state->overlay, NULL);
    if (rc == DBM_OK && copy->under != NULL)
        rc = copy_overlay(copying, copy->under, &state->overlay);
    if (rc != DBM_OK || (rc = prepared_set_save(state->prepared, &prepared)) != DBM_OK)
        return rc;
    rc = put(copying, part_page(part_id_of(MAIN_SLOT, PART_PREPARED)), prepared);
    mem_free(prepared.own);
    return rc == DBM_OK ? link_pages(copying) : rc;
}

DbmRc copy_state(const struct copy *copy, int fd, uint64_t floor, struct header *header)
{
    const struct root *from = &copy->state->root;
    struct allocator allocator = {0};
    struct root empty = {.id = header->id, .space.tail = HEADER_AREA};
    struct root root = {.id = header->id,
                        .generation = header->generation - 1,
                        .serial = header->serial,
                        .commits = max64(from->commits, header->commits),
                        .records = from->records,
                        .last_time = from->last_time,
                        .prepared = copy->state->prepared != NULL ? header->serial : 0,
                        .next_loose = from->next_loose,
                        .space.tail = HEADER_AREA};
    header->file_size = HEADER_AREA;
    struct image *image =
        image_new((struct image_source){.fd = fd, .pool_size = 256 * KILOBYTE}, header);
    struct copying copying = {
        .visitor = {copy_block},
        .copy = copy,
        .writer = {
            .image = image, .allocator = &allocator, .root = &root, .progress = copy->progress}};
    DbmRc rc = image == NULL ? error_memory() : freemap_load(&allocator.map, image, &empty);
    if (rc == DBM_OK)
        rc = freemap_hold(&allocator.map, (struct os_range){0, floor});
    if (rc == DBM_OK)
        rc = copy_pages(&copying);
    if (rc == DBM_OK)
        rc = writer_seal(&copying.writer, &empty, header);
    writer_free(&copying.writer);
    buffer_free(&copying.changes);
    allocator_free(&allocator);
    image_free(image);
    return rc;
}
