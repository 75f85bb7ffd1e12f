/* buffer.h - memory that grows on demand, and copies of strings. */
#ifndef TDBM_SYS_BUFFER_H
#define TDBM_SYS_BUFFER_H

#include "sys/bytes.h"
#include "tdbm.h"

/* Make room for `size` bytes, keeping the contents. */
DbmRc buffer_reserve(DbmBuffer *buffer, uint64_t size);

/* Make room for `size` bytes, losing the contents, and give back any great excess. */
DbmRc buffer_refit(DbmBuffer *buffer, uint64_t size);

/* Replace the contents with `size` bytes from elsewhere, and a NUL. */
static inline DbmRc buffer_set(DbmBuffer *buffer, const void *bytes, size_t size)
{
    bool fits = size < buffer->capacity && buffer->capacity <= MEGABYTE;
    DbmRc rc = fits ? DBM_OK : buffer_refit(buffer, (uint64_t)size + 1);
    if (rc == DBM_OK)
        *bytes_put((uint8_t *)buffer->bytes, bytes, size) = '\0';
    return rc;
}

void buffer_free(DbmBuffer *buffer);

/* `first` followed by `second`, for mem_free(); NULL without memory. */
char *string_join(const char *first, const char *second);

#endif
