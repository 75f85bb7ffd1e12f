/* versions.c - see versions.h. */
#include "txn/versions.h"

#include "sys/error.h"
#include "sys/mem.h"
#include "sys/os.h"

enum { FEWEST_BITS = 5, RESERVED = 8 };
#define HUGE_FROM (16 * MEGABYTE)

static bool is_needed(const struct page_slot *slot)
{
    return slot->committed != NULL || slot->top != NULL;
}

static DbmRc rebuild(struct versions *table)
{
    size_t needed = 0;
    for (size_t i = 0; i < versions_capacity(table); i++)
        needed += is_needed(&table->slots[i]);

    struct versions grown = {.bits = (unsigned)max64(log2_floor(3 * needed + 1) + 1, FEWEST_BITS),
                             .taken = needed,
                             .committed_bytes = table->committed_bytes,
                             .committed_pages = table->committed_pages};
    grown.slots = mem_alloc((size_t)1 << grown.bits, sizeof *grown.slots);
    if (grown.slots == NULL)
        return error_memory();
    if (versions_capacity(&grown) * sizeof *grown.slots >= HUGE_FROM)
        os_prefer_huge(grown.slots, versions_capacity(&grown) * sizeof *grown.slots);
    for (size_t i = 0; i < versions_capacity(table); i++)
        if (is_needed(&table->slots[i]))
            *versions_probe(&grown, table->slots[i].id) = table->slots[i];
    mem_free(table->slots);
    *table = grown;
    return DBM_OK;
}

DbmRc versions_reserve(struct versions *table)
{
    return 8 * (table->taken + RESERVED) > 5 * versions_capacity(table) ? rebuild(table) : DBM_OK;
}

struct page_slot *versions_claim(struct versions *table, page_id id)
{
    struct page_slot *slot = versions_probe(table, id);
    table->taken += slot->id == 0;
    assert(id != 0 && table->taken < versions_capacity(table));
    slot->id = id;
    return slot;
}

static uint64_t weight(const struct frame *frame)
{
    return frame == NULL ? 0 : FRAME_HEAD + (uint64_t)frame->size;
}

struct frame *versions_commit(struct versions *table, struct page_slot *slot, struct frame *frame)
{
    struct frame *old = slot->committed;
    table->committed_bytes += weight(frame) - weight(old);
    table->committed_pages += (uint64_t)(frame_has_bytes(frame) - frame_has_bytes(old));
    slot->committed = frame;
    return old;
}

struct frame *versions_take_committed(struct versions *table)
{
    struct frame *list = NULL;
    bool any_private = false;
    for (size_t i = 0; i < versions_capacity(table); i++) {
        struct frame *frame = table->slots[i].committed;
        table->slots[i].committed = NULL;
        any_private |= table->slots[i].top != NULL;
        if (frame_has_bytes(frame)) {
            frame->next = list;
            list = frame;
        }
    }
    table->committed_bytes = table->committed_pages = 0;
    if (!any_private)
        versions_clear(table);
    return list;
}

void versions_clear(struct versions *table)
{
    mem_free(table->slots);
    *table = (struct versions){0};
}
