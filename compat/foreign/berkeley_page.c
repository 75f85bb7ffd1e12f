/* berkeley_page.c - reading the pages of a Berkeley DB file: see berkeley.h. */
#include "compat/foreign/berkeley.h"

enum { NUMBER_AT = 8, CHECKSUM_AT = 28, META_CHECKSUM_AT = 492, CHECKSUM_BYTES = 4 };

static DbmRc verify(const struct berkeley_file *file, uint32_t number, const uint8_t *bytes,
                    size_t size, size_t checksum_at)
{
    static const uint8_t in_its_place[CHECKSUM_BYTES];
    const struct source *source = &file->base.source;
    if (source_32(source, bytes + NUMBER_AT) != number)
        return berkeley_damaged(file, number, "a page has another's number");
    if (!file->has_checksums)
        return DBM_OK;
    size_t after = checksum_at + CHECKSUM_BYTES;
    uint32_t sum = hash_times_33(0, bytes, checksum_at);
    sum = hash_times_33(sum, in_its_place, CHECKSUM_BYTES);
    sum = hash_times_33(sum, bytes + after, size - after);
    if (sum != source_32(source, bytes + checksum_at))
        return berkeley_damaged(file, number, "a page does not match its checksum");
    return DBM_OK;
}

DbmRc berkeley_read_meta(struct berkeley_file *file, uint32_t number,
                         uint8_t meta[BERKELEY_META_BYTES])
{
    DbmRc rc = source_read(&file->base.source, (uint64_t)number * file->page_size,
                           BERKELEY_META_BYTES, meta);
    return rc == DBM_OK ? verify(file, number, meta, BERKELEY_META_BYTES, META_CHECKSUM_AT) : rc;
}

static void take_header(const struct source *source, const uint8_t *header, uint32_t number,
                        struct berkeley_page *page)
{
    page->number = number;
    page->previous = source_32(source, header + 12);
    page->next = source_32(source, header + 16);
    page->count = source_16(source, header + 20);
    page->heap = source_16(source, header + 22);
    page->level = header[24];
    page->type = header[25];
}

DbmRc berkeley_peek(struct berkeley_file *file, uint32_t number, struct berkeley_page *page)
{
    uint8_t header[BERKELEY_HEADER];
    struct source *source = &file->base.source;
    DbmRc rc =
        source_read_scattered(source, (uint64_t)number * file->page_size, sizeof header, header);
    if (rc == DBM_OK)
        take_header(source, header, number, page);
    return rc;
}

DbmRc berkeley_read(struct berkeley_file *file, uint32_t number, struct berkeley_page *page)
{
    struct source *source = &file->base.source;
    uint32_t size = file->page_size;
    DbmRc rc = buffer_reserve(&page->buffer, size);
    if (rc == DBM_OK)
        rc = source_read(source, (uint64_t)number * size, size, page->buffer.bytes);
    if (rc != DBM_OK)
        return rc;
    const uint8_t *bytes = berkeley_bytes(page);
    take_header(source, bytes, number, page);
    if (page->type == BERKELEY_UNUSED && bytes_are_zero(bytes, size))
        return DBM_OK;
    rc = verify(file, number, bytes, size, CHECKSUM_AT);
    if (rc != DBM_OK || page->type == BERKELEY_OVERFLOW)
        return rc;
    if (page->heap == 0 && page->count == 0) /* 65,536 does not fit the field */
        page->heap = size;
    if (page->heap > size || page->heap < file->offsets_at + 2 * page->count)
        return berkeley_damaged(file, number, "a page's count of items is wrong");
    return DBM_OK;
}

DbmRc berkeley_visit(struct berkeley_cursor *cursor, uint32_t number, struct berkeley_page *page)
{
    struct berkeley_file *file = berkeley_file(cursor);
    DbmRc rc = reader_spend(&cursor->base, (uint64_t)number * file->page_size, file->page_size);
    if (file->content == BERKELEY_TREE)
        cursor->base.done++;
    return rc == DBM_OK ? berkeley_read(file, number, page) : rc;
}

DbmRc berkeley_gather(struct berkeley_cursor *cursor, const uint8_t *reference, struct blob *to)
{
    const struct berkeley_file *file = berkeley_file(cursor);
    struct berkeley_page *page = &cursor->overflow;
    uint32_t number = source_32(&file->base.source, reference + 4);
    uint32_t size = source_32(&file->base.source, reference + 8);
    uint32_t previous = BERKELEY_NO_PAGE;
    to->size = 0;
    do {
        DbmRc rc = berkeley_visit(cursor, number, page);
        if (rc != DBM_OK)
            return rc;
        if (page->type != BERKELEY_OVERFLOW || page->previous != previous ||
            page->heap > file->page_size - file->offsets_at)
            return berkeley_damaged(file, number, "a chain of overflow pages is broken");
        rc = blob_append(to, berkeley_bytes(page) + file->offsets_at, page->heap);
        if (rc != DBM_OK)
            return rc;
        previous = number;
        number = page->next;
    } while (number != BERKELEY_NO_PAGE && to->size <= size);
    if (to->size != size)
        return berkeley_damaged(file, previous, "a long item does not have its stated size");
    return DBM_OK;
}
