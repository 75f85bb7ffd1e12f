/* written.c - a bounded list of the hashes of written keys. */
#include "tools/serve/written.h"

#include <stdlib.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

enum { FEW_HASHES = 16, MOST_HASHES = 64 * 1024 };

uint64_t key_hash(Datum key)
{
    return XXH64(key.dptr != NULL ? key.dptr : "", (size_t)key.dsize, 0);
}

static bool grow(struct written *written)
{
    size_t capacity = written->capacity == 0 ? FEW_HASHES : 2 * written->capacity;
    uint64_t *hashes =
        capacity <= MOST_HASHES ? reallocarray(written->hashes, capacity, sizeof *hashes) : NULL;
    if (hashes == NULL)
        return false;
    written->hashes = hashes;
    written->capacity = capacity;
    return true;
}

static void add_hash(struct written *written, uint64_t hash)
{
    if (written->count < written->capacity || grow(written))
        written->hashes[written->count++] = hash;
    else
        written->is_incomplete = true;
}

void written_add(struct written *written, Datum key)
{
    add_hash(written, key_hash(key));
}

void written_add_all(struct written *written, const struct written *more)
{
    written->is_incomplete |= more->is_incomplete;
    for (size_t i = 0; i < more->count; i++)
        add_hash(written, more->hashes[i]);
}

void written_clear(struct written *written)
{
    if (written->capacity > FEW_HASHES)
        written_free(written);
    written->count = 0;
    written->is_incomplete = false;
}

void written_free(struct written *written)
{
    free(written->hashes);
    *written = (struct written){0};
}
