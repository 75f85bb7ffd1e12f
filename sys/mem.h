/* mem.h - the library's heap.  Like os.h, a seam: tests wrap mem_alloc and mem_resize. */
#ifndef TDBM_SYS_MEM_H
#define TDBM_SYS_MEM_H

#include <stddef.h>

/* `count` zeroed elements, or NULL. */
void *mem_alloc(size_t count, size_t size);
/* As realloc(); `size` is not 0. */
void *mem_resize(void *memory, size_t size);
void mem_free(void *memory);

#endif
