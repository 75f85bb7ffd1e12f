/* key_set.c - a set of keys' hashes, in a table that is probed in turn and at most half full. */
#include "compat/foreign/key_set.h"

#include "sys/error.h"
#include "sys/hash.h"
#include "sys/mem.h"

#include <string.h>

enum { FIRST_CAPACITY = 256 };

/* The slot that has the hash, or else the free one where it belongs. */
static uint64_t *slot_for(const struct key_set *set, uint64_t hash)
{
    size_t mask = set->capacity - 1;
    size_t at = (size_t)(hash >> 1) & mask;
    while (set->slots[at] != 0 && set->slots[at] != hash)
        at = (at + 1) & mask;
    return &set->slots[at];
}

static DbmRc grow(struct key_set *set)
{
    size_t capacity = set->capacity == 0 ? FIRST_CAPACITY : 2 * set->capacity;
    struct key_set larger = {mem_alloc(capacity, sizeof *set->slots), capacity, set->count};
    if (larger.slots == NULL)
        return error_memory();
    for (size_t i = 0; i < set->capacity; i++)
        if (set->slots[i] != 0)
            *slot_for(&larger, set->slots[i]) = set->slots[i];
    mem_free(set->slots);
    *set = larger;
    return DBM_OK;
}

DbmRc key_set_add(struct key_set *set, Datum key)
{
    DbmRc rc = 2 * set->count < set->capacity ? DBM_OK : grow(set);
    if (rc != DBM_OK)
        return rc;
    uint64_t hash = hash_bytes(key.dptr, (size_t)key.dsize, 0) | 1;
    uint64_t *slot = slot_for(set, hash);
    if (*slot != 0)
        return DBM_EXISTS;
    *slot = hash;
    set->count++;
    return DBM_OK;
}

void key_set_clear(struct key_set *set)
{
    if (set->capacity > FIRST_CAPACITY)
        key_set_free(set);
    else if (set->count > 0)
        memset(set->slots, 0, set->capacity * sizeof *set->slots);
    set->count = 0;
}

void key_set_free(struct key_set *set)
{
    mem_free(set->slots);
    *set = (struct key_set){0};
}
