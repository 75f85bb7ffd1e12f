/* spool.h - bytes that are added at one end and taken from the other. */
#ifndef TDBM_SERVE_SPOOL_H
#define TDBM_SERVE_SPOOL_H

#include <stdbool.h>
#include <stddef.h>

enum { SMALL_SPOOL = 128 * 1024 };

/* Start with all zero. */
struct spool {
    char *memory;
    size_t start, size, capacity;
};

static inline char *spool_front(const struct spool *spool)
{
    return spool->memory == NULL ? NULL : spool->memory + spool->start;
}

/* Room for `size` > 0 more bytes, to fill and then add to `spool->size`; NULL without memory. */
char *spool_room(struct spool *spool, size_t size);

/* False without memory. */
bool spool_add(struct spool *spool, const void *bytes, size_t size);

void spool_take(struct spool *spool, size_t size);

/* Give back the memory of a spool that is empty and has grown large. */
void spool_trim(struct spool *spool);

void spool_free(struct spool *spool);

/* The memory of all spools that have more than SMALL_SPOOL. */
size_t spools_memory(void);

#endif
