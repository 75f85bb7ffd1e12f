/* reader.c - see reader.h. */
#include "compat/foreign/reader.h"

#include <limits.h>

void reader_identify(struct foreign *file, enum foreign_format format)
{
    static const char *const names[] = {
        [FOREIGN_GDBM] = "gdbm",
        [FOREIGN_SDBM] = "sdbm",
        [FOREIGN_BERKELEY_HASH] = "Berkeley DB hash",
        [FOREIGN_BERKELEY_BTREE] = "Berkeley DB B-tree",
        [FOREIGN_DB185_HASH] = "db 1.85 hash",
    };
    file->facts.format = format;
    file->facts.format_name = file->source.format_name = names[format];
}

void reader_rewind(struct foreign_cursor *cursor)
{
    cursor->whole = true;
    cursor->records = cursor->done = cursor->spent = 0;
    cursor->ghosts = cursor->uncounted = 0;
    cursor->stopped = DBM_OK;
    cursor->file->reader->rewind(cursor);
}

DbmRc reader_spend(struct foreign_cursor *cursor, uint64_t offset, uint64_t size)
{
    enum { MOST_VISITS = 4 };
    const struct source *source = &cursor->file->source;
    DbmRc rc = source_has(source, offset, size);
    if (rc != DBM_OK)
        return rc;
    cursor->spent += size;
    if (cursor->spent / MOST_VISITS > source->size)
        return source_damaged(source, offset, "its parts overlap or form a loop");
    return DBM_OK;
}

DbmRc reader_load(struct foreign_cursor *cursor, uint64_t offset, size_t size, DbmBuffer *page)
{
    DbmRc rc = reader_spend(cursor, offset, size);
    if (rc == DBM_OK)
        rc = buffer_reserve(page, size);
    return rc == DBM_OK ? source_read(&cursor->file->source, offset, size, page->bytes) : rc;
}

DbmRc blob_append(struct blob *blob, const void *bytes, size_t size)
{
    if (size > INT_MAX - blob->size)
        return error_set(DBM_TOOBIG, "the file has a key or value of more than %d bytes", INT_MAX);
    DbmRc rc = buffer_reserve(&blob->buffer, (uint64_t)blob->size + size);
    if (rc == DBM_OK) {
        bytes_put((uint8_t *)blob->buffer.bytes + blob->size, bytes, size);
        blob->size += size;
    }
    return rc;
}

uint32_t hash_times_33(uint32_t hash, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        hash = hash * 33 + bytes[i];
    return hash;
}

bool linear_is_sound(struct linear_table table)
{
    return table.high_mask <= INT32_MAX && (table.high_mask & (table.high_mask + 1)) == 0 &&
           table.low_mask == table.high_mask / 2 && table.low_mask <= table.last_bucket &&
           table.last_bucket <= table.high_mask;
}
