/* archive.c - reading the archive's blocks, and appending them. */
#include "backends/versioned/archive.h"

#include "txn/tree/access.h"

#include <inttypes.h>

/* The label and the bytes follow. */
struct archive_block {
    le64 checksum;   /*  0: of the rest, seeded by the database's id and the block's offset */
    le32 label_size; /*  8 */
    le32 size;       /* 12 */
};
static_assert(sizeof(struct archive_block) == 16, "file format changed");

static uint64_t checksum(const struct view *view, const uint8_t *block, size_t size,
                         uint64_t offset)
{
    return hash_bytes(block + sizeof(le64), size - sizeof(le64), view_header(view)->id ^ offset);
}

/* ---- Reading ---- */

static DbmRc read_block(const struct view *view, const struct archive_ref *ref, DbmBuffer *buffer,
                        struct page *bytes)
{
    uint64_t offset = get64(ref->offset);
    uint32_t size = get32(ref->size);
    struct os_stat stat = {.size = UINT64_MAX / 2};
    size_t done = 0;
    int error = size > MEGABYTE ? os_stat(view->db->archive, &stat) : 0;
    if (error == 0 && size >= sizeof(struct archive_block) && size <= stat.size &&
        offset <= stat.size - size) {
        DbmRc rc = buffer_reserve(buffer, size);
        if (rc != DBM_OK)
            return rc;
        error = os_read(view->db->archive, buffer->bytes, size, offset, &done);
    }
    if (error != 0)
        return error_os(error, "could not read the archive");
    const uint8_t *start = (const uint8_t *)buffer->bytes;
    const struct archive_block *block = (const struct archive_block *)start;
    if (done == 0 || done < size || checksum(view, start, size, offset) != get64(block->checksum) ||
        (uint32_t)get64(block->checksum) != get32(ref->check) ||
        sizeof *block + (uint64_t)get32(block->label_size) + get32(block->size) != size)
        return error_set(DBM_CORRUPT,
                         "the archive's block at byte %" PRIu64 " is damaged or cut off", offset);
    *bytes = (struct page){.bytes = start + sizeof *block + get32(block->label_size),
                           .size = get32(block->size),
                           .kind = PAGE_BYTES};
    return DBM_OK;
}

DbmRc archive_read(struct view *view, const struct archive_ref *ref, DbmBuffer *buffer,
                   struct page *bytes)
{
    struct database *db = view->db;
    struct archive_ref wanted = *ref; /* it may lie in the buffer */
    if (db->archive != OS_NO_FD && read_block(view, &wanted, buffer, bytes) == DBM_OK)
        return DBM_OK;
    if (view->call == NULL)
        return DBM_BUSY;
    /* The one that is open may have been moved to another disk, and have grown there. */
    os_close(db->archive);
    db->archive = OS_NO_FD;
    DbmRc rc = archive_file_open(view, 0, &(struct archive_note){0}, &db->archive);
    if (rc == DBM_NOTFOUND)
        return error_set(DBM_CORRUPT, "the history refers to an archive, and there is none");
    return rc == DBM_OK ? read_block(view, &wanted, buffer, bytes) : rc;
}

/* ---- Writing ---- */

/* The end is read under a lock, since an older tdbm lets copies of a database share an archive. */
static DbmRc start_batch(struct archive_batch *batch)
{
    struct os_stat stat;
    int fd = OS_NO_FD;
    DbmRc rc = archive_file_open_own(batch->view, batch->path, &batch->note, &fd);
    struct lockfile locks = lockfile_of(fd);
    batch->needs_file = rc == DBM_NOTFOUND;
    if (batch->needs_file)
        return error_set(DBM_OFFLINE, "the database has no archive of its own");
    if (rc == DBM_OK && (rc = lockfile_take(&locks, OS_EXCLUSIVE, LOCKFILE_FAR)) == DBM_BUSY)
        rc = error_set(DBM_BUSY, "a copy of the database is writing to the same archive");
    int error = rc == DBM_OK ? os_stat(fd, &stat) : 0;
    if (rc != DBM_OK || error != 0) {
        os_close(fd);
        return rc != DBM_OK ? rc : error_os(error, "could not examine the archive");
    }
    batch->fd = fd;
    batch->start = stat.size;
    return DBM_OK;
}

DbmRc archive_add(struct archive_batch *batch, struct item_part label, struct item_part bytes,
                  struct archive_ref *ref)
{
    uint64_t size = sizeof(struct archive_block) + (uint64_t)label.size + bytes.size;
    DbmRc rc = buffer_reserve(&batch->bytes, batch->size + size);
    if (rc != DBM_OK)
        return rc;
    uint8_t *start = (uint8_t *)batch->bytes.bytes + batch->size;
    struct archive_block *block = (struct archive_block *)start;
    *block = (struct archive_block){.label_size = make32(label.size), .size = make32(bytes.size)};
    bytes_put(bytes_put(start + sizeof *block, label.bytes, label.size), bytes.bytes, bytes.size);
    if (batch->fd == 0 && (rc = start_batch(batch)) != DBM_OK)
        return rc;

    uint64_t offset = batch->start + batch->size;
    block->checksum = make64(checksum(batch->view, start, (size_t)size, offset));
    *ref = (struct archive_ref){make64(offset), make32((uint32_t)size),
                                make32((uint32_t)get64(block->checksum))};
    batch->size += (size_t)size;
    return DBM_OK;
}

DbmRc archive_finish(struct archive_batch *batch, DbmRc rc)
{
    int error = 0;
    batch->note.length = batch->start + batch->size;
    if (rc == DBM_OK && batch->size > 0)
        rc = archive_file_note(batch->view, &batch->note);
    if (rc == DBM_OK && batch->size > 0 &&
        (error = os_write(batch->fd, batch->bytes.bytes, batch->size, batch->start)) == 0) {
        error = sched_flush((struct flush){.scope = FLUSH_DATA, .fd = batch->fd});
        batch->flush_failed = error != 0;
    }
    if (batch->fd != 0)
        os_close(batch->fd);
    buffer_free(&batch->bytes);
    return error == 0 ? rc : error_os(error, "could not write the archive");
}
