/* writer.c - see writer.h. */
#include "page/writer.h"

#include "sys/buffer.h"
#include "sys/error.h"
#include "sys/mem.h"

#include <inttypes.h>

/* Whole, aligned batches let the kernel cache the file in huge pages, and map it with them. */
#define BATCH (2 * MEGABYTE)

static DbmRc write_at(const struct writer *writer, const void *bytes, size_t size, uint64_t address)
{
    int error = os_write(writer->plan->fd, bytes, size, address);
    if (error != 0)
        return error_os(error, "could not write at byte %" PRIu64, address);
    if (writer->plan->mirror != 0 &&
        (error = os_write(writer->plan->mirror, bytes, size, address)) != 0)
        return error_os(error, "could not write the mirror at byte %" PRIu64, address);
    /* Keep the disk busy meanwhile, so that the flush finds little left to do. */
    if (size >= BATCH / 8)
        os_write_back(writer->plan->fd, address, size);
    return writer->plan->progress == NULL ? DBM_OK : progress_step(writer->plan->progress, size);
}

/* Write all but the last `kept` bytes. */
static DbmRc drain(struct writer *writer, size_t kept)
{
    size_t size = writer->pending_size - kept;
    if (size == 0)
        return DBM_OK;
    DbmRc rc = write_at(writer, writer->pending.bytes, size, writer->pending_at);
    memmove(writer->pending.bytes, writer->pending.bytes + size, kept);
    writer->pending_at += size;
    writer->pending_size = kept;
    return rc;
}

/* Memory for the `size` bytes that go at `address`. */
static DbmRc stage(struct writer *writer, uint64_t address, size_t size, uint8_t **bytes)
{
    DbmRc rc = DBM_OK;
    if (address != writer->pending_at + writer->pending_size) {
        rc = drain(writer, 0);
        writer->pending_at = address;
    } else if (address / BATCH != writer->pending_at / BATCH) {
        rc = drain(writer, (size_t)(address % BATCH));
    }
    if (rc == DBM_OK)
        rc = buffer_reserve(&writer->pending, (uint64_t)writer->pending_size + size);
    if (rc != DBM_OK)
        return rc;
    *bytes = (uint8_t *)writer->pending.bytes + writer->pending_size;
    writer->pending_size += size;
    return DBM_OK;
}

/* Fills in the head's checksum. */
static DbmRc write_block(struct writer *writer, struct block_head *head, struct page page,
                         uint64_t address)
{
    const struct header *header = &writer->image->header;
    uint32_t size = get32(head->size);
    uint64_t end = address + BLOCK_HEAD + size;
    size_t padding = (size_t)(round_up(end, header->unit) - end);
    uint8_t *staged;
    DbmRc rc;

    if (page.kind == PAGE_BYTES && size > BATCH / 4) { /* not worth a copy */
        head->checksum = make64(block_checksum(head, page.bytes, size, header->id, address));
        rc = write_at(writer, head, BLOCK_HEAD, address);
        if (rc == DBM_OK)
            rc = write_at(writer, page.bytes, size, address + BLOCK_HEAD);
        if (rc == DBM_OK)
            rc = drain(writer, 0);
        if (rc == DBM_OK && (rc = stage(writer, end, padding, &staged)) == DBM_OK) {
            memset(staged, 0, padding);
            rc = drain(writer, 0); /* what is staged next must start on a multiple of 8 */
        }
        return rc;
    }

    rc = stage(writer, address, BLOCK_HEAD + size + padding, &staged);
    if (rc == DBM_OK)
        rc = page_pack(get64(head->id), page, staged + BLOCK_HEAD);
    if (rc != DBM_OK)
        return rc;
    head->checksum = make64(block_checksum(head, staged + BLOCK_HEAD, size, header->id, address));
    memcpy(staged, head, BLOCK_HEAD);
    memset(staged + BLOCK_HEAD + size, 0, padding);
    return DBM_OK;
}

DbmRc writer_replace(struct writer *writer, page_id id, unsigned level, struct page page,
                     struct block_ref *ref)
{
    DbmRc rc = block_ref_has_bytes(*ref) ? freemap_release(&writer->freemap, *ref) : DBM_OK;
    if (rc != DBM_OK || page.kind == PAGE_ABSENT || page.kind == PAGE_SPLIT) {
        *ref = (struct block_ref){.address = make64(page.kind)};
        return rc;
    }

    struct block_head head = {.id = make64(id),
                              .generation = make64(writer->image->header.generation + 1),
                              .size = make32(page_packed_size(page)),
                              .kind = (uint8_t)page.kind,
                              .level = (uint8_t)level};
    uint64_t address;
    rc = freemap_take(&writer->freemap, get32(head.size), &address);
    if (rc == DBM_OK)
        rc = write_block(writer, &head, page, address);
    *ref = (struct block_ref){make64(address), head.size, make32((uint32_t)get64(head.checksum))};
    return rc;
}

bool writer_should_move(struct writer *writer, struct block_ref ref)
{
    return writer->move_from != 0 && get64(ref.address) >= writer->move_from &&
           (writer->plan->compaction == MOVE_ALL ||
            freemap_find(&writer->freemap, get32(ref.size)) < get64(ref.address));
}

static DbmRc write_pages(struct writer *writer, const struct write_plan *plan, struct header *next)
{
    DbmRc rc = DBM_OK;
    size_t first = 0;
    for (enum page_space space = 0; rc == DBM_OK && space < SPACE_FREEMAP; space++) {
        size_t end = first;
        while (end < plan->count && page_space_of(plan->changes[end].id) == space)
            end++;
        rc = physmap_update(writer, space, plan->changes + first, end - first, &next->maps[space]);
        first = end;
    }
    assert(rc != DBM_OK || first == plan->count);
    return rc;
}

static DbmRc write_freemap(struct writer *writer, struct header *next)
{
    struct page_change *changes;
    size_t count;
    DbmRc rc = freemap_changes(&writer->freemap, &changes, &count);
    if (rc == DBM_OK)
        rc = freemap_add_own_blocks(&writer->freemap);
    if (rc == DBM_OK)
        rc = physmap_update(writer, SPACE_FREEMAP, changes, count, &next->maps[SPACE_FREEMAP]);
    mem_free(changes);
    return rc;
}

DbmRc writer_run(struct image *image, const struct write_plan *plan, struct header *next)
{
    struct writer writer = {.image = image, .plan = plan};
    if (plan->compaction == MOVE_ALL) {
        writer.move_from = HEADER_AREA;
    } else if (plan->compaction == FILL_HOLES) {
        /* The margin is for the holes that are too small to fill. */
        uint64_t used = image->header.file_size - image->header.free_bytes;
        writer.move_from = used + used / 32 + image->header.page_size;
    }
    DbmRc rc = freemap_load(&writer.freemap, image, plan->floor);
    if (rc == DBM_OK)
        rc = write_pages(&writer, plan, next);
    if (rc == DBM_OK)
        rc = write_freemap(&writer, next);
    if (rc == DBM_OK)
        rc = drain(&writer, 0);
    if (rc == DBM_OK) {
        freemap_measure(&writer.freemap, next);
        next->generation++;
    }
    freemap_free(&writer.freemap);
    buffer_free(&writer.pending);
    return rc;
}
