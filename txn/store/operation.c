/* operation.c - writing, reading and running the operations of item records. */
#include "txn/store/operation.h"

#include "sys/error.h"

/* Above the bits of item_pack_descs(). */
enum operation_flag { KIND_SHIFT = 4, UNKNOWN_FLAGS = 0xc0 };

enum { FIXED_SIZE = 1 + sizeof(le32) };

uint64_t operation_size(const struct operation *operation)
{
    const struct item *record = &operation->record;
    return (uint64_t)FIXED_SIZE + varint_size(operation->part) + varint_size(record->key.size) +
           varint_size(record->value.size) + record->key.size + record->value.size;
}

uint8_t *operation_put_lead(uint8_t *to, const struct operation *operation)
{
    const struct item *record = &operation->record;
    le32 tag = make32(record->tag);
    *to++ = (uint8_t)(item_pack_descs(record) | (int)operation->kind << KIND_SHIFT);
    to = bytes_put(varint_put(to, operation->part), &tag, sizeof tag);
    to = varint_put(varint_put(to, record->key.size), record->value.size);
    return bytes_put(to, record->key.bytes, record->key.size);
}

uint8_t *operation_put(uint8_t *to, const struct operation *operation)
{
    const struct item_part *value = &operation->record.value;
    return bytes_put(operation_put_lead(to, operation), value->bytes, value->size);
}

bool operation_get_lead(const uint8_t **from, const uint8_t *end, struct operation *operation)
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
        record->key.size > (size_t)(end - *from))
        return false;
    record->key.bytes = *from;
    *from += record->key.size;
    return true;
}

DbmRc operation_get(const uint8_t **from, const uint8_t *end, struct operation *operation)
{
    struct item_part *value = &operation->record.value;
    if (!operation_get_lead(from, end, operation) || value->size > (size_t)(end - *from))
        return error_set(DBM_CORRUPT, "an item record is malformed");
    value->bytes = *from;
    *from += value->size;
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
