/* array.h - arrays that grow at their end. */
#ifndef TDBM_TOOLS_INSPECT_ARRAY_H
#define TDBM_TOOLS_INSPECT_ARRAY_H

#include "sys/error.h"

#include <stdlib.h>

/* All zeros is empty.  free() `at`. */
#define ARRAY_OF(type)                                                                             \
    struct {                                                                                       \
        type *at;                                                                                  \
        size_t count;                                                                              \
    }

/* `items` with room for one more, or else as it was.  Its capacity is the next power of two. */
static inline void *array_grown(void *items, size_t count, size_t size, DbmRc *rc)
{
    bool is_full = (count & (count - 1)) == 0;
    void *grown = is_full ? reallocarray(items, count == 0 ? 1 : 2 * count, size) : items;
    *rc = grown == NULL ? error_memory() : DBM_OK;
    return grown == NULL ? items : grown;
}

/* Sets `*rc`.  Its first two arguments are evaluated more than once. */
#define ARRAY_ADD(array, rc, ...)                                                                  \
    do {                                                                                           \
        (array).at = array_grown((array).at, (array).count, sizeof *(array).at, rc);               \
        if (*(rc) == DBM_OK)                                                                       \
            (array).at[(array).count++] = __VA_ARGS__;                                             \
    } while (0)

static inline int order_of(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

#endif
