/* buffer.h - memory that grows on demand, and copies of strings. */
#ifndef TDBM_SYS_BUFFER_H
#define TDBM_SYS_BUFFER_H

#include "tdbm.h"

/* Make room for `size` bytes, keeping the contents. */
DbmRc buffer_reserve(DbmBuffer *buffer, uint64_t size);

/* Replace the contents with `size` bytes from elsewhere and a NUL.  Gives back great excess. */
DbmRc buffer_set(DbmBuffer *buffer, const void *bytes, size_t size);

void buffer_free(DbmBuffer *buffer);

/* `first` followed by `second`, for mem_free(); NULL without memory. */
char *string_join(const char *first, const char *second);

#endif
