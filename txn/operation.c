/* operation.c - see operation.h. */
#include "txn/operation.h"

#include "sys/error.h"

/* Above the bits of item_pack_descs(). */
enum operation_flag { KIND_SHIFT = 4, UNKNOWN_FLAGS = 0xc0 };

enum { FIXED_SIZE = 1 + sizeof(le32), LARGE_CHUNK = 65536 - FRAME_HEAD };
/* For small operations, the size of a usual page: the pages of a large transaction then reuse them.
 */
enum { SMALL_CHUNK = 4096 - FRAME_HEAD };

uint64_t operation_size(const struct operation *operation)
{
    const struct item *record = &operation->record;
    return (uint64_t)FIXED_SIZE + varint_size(operation->part) + varint_size(record->key.size) +
           varint_size(record->value.size) + record->key.size + record->value.size;
}

uint8_t *operation_put(uint8_t *to, const struct operation *operation)
{
    const struct item *record = &operation->record;
    le32 tag = make32(record->tag);
    *to++ = (uint8_t)(item_pack_descs(record) | (int)operation->kind << KIND_SHIFT);
    to = bytes_put(varint_put(to, operation->part), &tag, sizeof tag);
    to = varint_put(varint_put(to, record->key.size), record->value.size);
    to = bytes_put(to, record->key.bytes, record->key.size);
    return bytes_put(to, record->value.bytes, record->value.size);
}

static bool parse(const uint8_t **from, const uint8_t *end, struct operation *operation)
{
    uint8_t flags = *from < end ? *(*from)++ : UNKNOWN_FLAGS;
    part_id part;
    if ((flags & UNKNOWN_FLAGS) || !varint_get(from, end, &part) ||
        part_slot(part) >= TABLE_SLOTS || (size_t)(end - *from) < sizeof(le32))
        return false;
    *operation = (struct operation){
        .kind = (enum operation_kind)(flags >> KIND_SHIFT),
        .part = part,
        .record = {.tag = get32(*(const le32 *)*from)},
    };
    struct item *record = &operation->record;
    item_unpack_descs(record, flags);
    *from += sizeof(le32);
    if (!varint_get(from, end, &record->key.size) || !varint_get(from, end, &record->value.size) ||
        (uint64_t)record->key.size + record->value.size > (uint64_t)(end - *from))
        return false;
    record->key.bytes = *from;
    record->value.bytes = *from + record->key.size;
    *from = record->value.bytes + record->value.size;
    return true;
}

DbmRc operation_get(const uint8_t **from, const uint8_t *end, struct operation *operation)
{
    if (!parse(from, end, operation))
        return error_set(DBM_CORRUPT, "an item record is malformed");
    return DBM_OK;
}

DbmRc operation_run(struct pager *pager, const struct table *table,
                    const struct operation *operation, DbmStoreMode mode)
{
    const struct method *method = table->method;
    if (operation->kind == OPERATION_STORE)
        return method->put(pager, table, &operation->record, mode);
    if (operation->kind == OPERATION_CLEAR)
        return method->clear(pager, table);
    if (method->remove == NULL)
        return error_set(DBM_CORRUPT, "an item record is malformed");
    return method->remove(pager, table, &operation->record);
}

static bool would_overflow(const struct journal *journal, uint64_t size)
{
    return journal->overflowed || (journal->size + size > JOURNAL_LIMIT && !journal->has_no_limit);
}

static void overflow(struct journal *journal, struct pool *pool)
{
    pool_free_list(pool, journal->first);
    *journal =
        (struct journal){.count = journal->count, .stores = journal->stores, .overflowed = true};
}

static void append_chunks(struct journal *journal, struct frame *first, struct frame *last)
{
    *(journal->last != NULL ? &journal->last->next : &journal->first) = first;
    journal->last = last;
}

static bool has_room(const struct journal *journal, uint64_t size)
{
    return journal->last != NULL && size <= journal->last->size - journal->last->used;
}

/* The first chunk is just large enough, since most transactions make one or two operations. */
static DbmRc reserve(struct journal *journal, struct pool *pool, uint64_t size)
{
    if (would_overflow(journal, size) || has_room(journal, size))
        return DBM_OK;
    struct frame *chunk;
    uint64_t room =
        max64(size, min64(2 * journal->size, size <= SMALL_CHUNK / 8 ? SMALL_CHUNK : LARGE_CHUNK));
    DbmRc rc = pool_alloc(pool, PAGE_BYTES, (uint32_t)room, &chunk);
    if (rc == DBM_OK)
        append_chunks(journal, chunk, chunk);
    return rc;
}

DbmRc journal_stage(struct journal *journal, struct pool *pool, const struct operation *operation)
{
    uint64_t size = operation_size(operation);
    DbmRc rc = reserve(journal, pool, size);
    if (rc == DBM_OK && has_room(journal, size))
        operation_put(frame_bytes(journal->last) + journal->last->used, operation);
    return rc;
}

static uint8_t *extend(struct journal *journal, uint64_t size)
{
    uint8_t *place = frame_bytes(journal->last) + journal->last->used;
    journal->last->used += (uint32_t)size;
    journal->size += size;
    return place;
}

void journal_add(struct journal *journal, struct pool *pool, const struct operation *operation)
{
    uint64_t size = operation_size(operation);
    journal->count++;
    journal->stores += operation->kind == OPERATION_STORE;
    if (would_overflow(journal, size))
        overflow(journal, pool);
    else
        extend(journal, size);
}

void journal_merge(struct journal *journal, struct pool *pool, struct journal *from)
{
    enum { WORTH_COPYING = 1024 };
    journal->count += from->count;
    journal->stores += from->stores;
    if (from->overflowed || would_overflow(journal, from->size)) {
        overflow(journal, pool);
    } else if (from->size > 0 && from->size <= WORTH_COPYING && journal->size > 0 &&
               reserve(journal, pool, from->size) == DBM_OK) {
        journal_put(extend(journal, from->size), from);
    } else if (from->size > 0) {
        append_chunks(journal, from->first, from->last);
        journal->size += from->size;
        from->first = NULL;
    }
    journal_clear(from, pool);
}

uint8_t *journal_put(uint8_t *to, const struct journal *journal)
{
    assert(!journal->overflowed);
    for (struct frame *chunk = journal->first; chunk != NULL; chunk = chunk->next)
        to = bytes_put(to, frame_bytes(chunk), chunk->used);
    return to;
}

void journal_clear(struct journal *journal, struct pool *pool)
{
    pool_free_list(pool, journal->first);
    *journal = (struct journal){.has_no_limit = journal->has_no_limit};
}
