/* versions.c - the table of write locks, and its growth. */
#include "txn/lock/versions.h"

#include "sys/error.h"
#include "sys/mem.h"
#include "sys/os.h"

enum { FEWEST_BITS = 5, RESERVED = 8 };
#define HUGE_FROM (16 * MEGABYTE)

static bool is_needed(const struct page_slot *slot)
{
    return slot->top != NULL;
}

static DbmRc rebuild(struct versions *table)
{
    size_t needed = 0;
    for (size_t i = 0; i < versions_capacity(table); i++)
        needed += is_needed(&table->slots[i]);

    struct versions grown = {.bits = (unsigned)max64(log2_floor(3 * needed + 1) + 1, FEWEST_BITS),
                             .taken = needed};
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

void versions_clear(struct versions *table)
{
    mem_free(table->slots);
    *table = (struct versions){0};
}
