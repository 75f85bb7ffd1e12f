/* mem.c - the library's heap.  See mem.h. */
#include "sys/mem.h"

#include <stdlib.h>

void *mem_alloc(size_t count, size_t size)
{
    return calloc(count == 0 ? 1 : count, size);
}

void *mem_resize(void *memory, size_t size)
{
    return realloc(memory, size);
}

void mem_free(void *memory)
{
    free(memory);
}
