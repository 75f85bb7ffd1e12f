/* archive.c - see archive.h. */
#include "txn/archive.h"

#include "txn/access.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#define SUFFIX ".archive"
enum { LONGEST_PATH = ARCHIVE_PATH };

struct archive_head {
    uint8_t magic[8]; /*  0 */
    le64 database_id; /*  8 */
};

/* The label and the bytes follow. */
struct archive_block {
    le64 checksum;   /*  0: of the rest, seeded by the database's id and the block's offset */
    le32 label_size; /*  8 */
    le32 size;       /* 12 */
};
static_assert(sizeof(struct archive_head) == 16 && sizeof(struct archive_block) == 16,
              "file format changed");

static struct archive_head head_for(const struct store *store)
{
    return (struct archive_head){{'t', 'd', 'b', 'm', 'a', 'r', 'c', '1'},
                                 make64(store->image->header.id)};
}

static uint64_t checksum(const struct store *store, const uint8_t *block, size_t size,
                         uint64_t offset)
{
    return hash_bytes(block + sizeof(le64), size - sizeof(le64), store->image->header.id ^ offset);
}

/* ---- Finding the file ---- */

/* EMEDIUMTYPE if it is not this database's.  `*is_blank`: its creation was cut short. */
static int open_named(const struct store *store, const char *name, unsigned flags, int *fd,
                      bool *is_blank)
{
    struct archive_head wanted = head_for(store);
    struct archive_head found = {0};
    struct os_stat stat = {0};
    size_t done;
    *fd = OS_NO_FD;
    int error = os_open(store->files->dir, name, flags | OS_FOLLOW, 0, fd);
    if (error == 0 && (error = os_stat(*fd, &stat)) == 0)
        error =
            stat.type == OS_REGULAR ? os_read(*fd, &found, sizeof found, 0, &done) : EMEDIUMTYPE;
    *is_blank =
        error == 0 && stat.size <= sizeof found && bytes_are_zero(found.magic, sizeof found.magic);
    if (error == 0 && memcmp(&found, &wanted, sizeof found) != 0)
        error = EMEDIUMTYPE;
    if (error != 0) {
        os_close(*fd);
        *fd = OS_NO_FD;
    }
    return error;
}

/* NAME.archive comes first: a backup has its own, and a link there says where one has moved. */
static DbmRc open_archive(struct view *view, unsigned flags, struct archive_note *noted, int *fd)
{
    const struct store *store = view->store;
    char usual[LONGEST_PATH];
    struct item_part note;
    bool is_blank;
    DbmRc rc = catalog_note(view, MAIN_SLOT, PART_ARCHIVE, LOCK_READ, &note);
    if (rc != DBM_OK || store->is_volatile)
        return rc == DBM_OK ? DBM_NOTFOUND : rc;
    *noted = (struct archive_note){0};
    bytes_put((uint8_t *)noted, note.bytes, (size_t)min64(note.size, sizeof *noted - 1));
    (void)snprintf(usual, sizeof usual, "%s" SUFFIX, store->files->name);
    int error = open_named(store, usual, flags, fd, &is_blank);
    if (error == ENOENT || error == EMEDIUMTYPE || error == ENAMETOOLONG)
        error = open_named(store, noted->name, flags, fd, &is_blank);
    if (error == 0)
        return DBM_OK;
    return error_with(
        DBM_OFFLINE, error,
        "could not open the archive \"%.150s\": %s; put it back, or a link to it in \"%.100s\"",
        noted->name, error == EMEDIUMTYPE ? "it is another file" : strerror(error), usual);
}

DbmRc archive_open_if_any(struct store *store, int *fd)
{
    struct view view;
    view_init(&view, store, NULL);
    view.ignores_doubt = true;
    DbmRc rc = open_archive(&view, 0, &(struct archive_note){0}, fd);
    return rc == DBM_NOTFOUND ? DBM_OK : rc;
}

/* ---- Reading ---- */

static DbmRc read_block(const struct store *store, const struct archive_ref *ref, DbmBuffer *buffer,
                        struct page *bytes)
{
    uint64_t offset = get64(ref->offset);
    uint32_t size = get32(ref->size);
    struct os_stat stat = {.size = UINT64_MAX / 2};
    size_t done = 0;
    int error = size > MEGABYTE ? os_stat(store->archive, &stat) : 0;
    if (error == 0 && size >= sizeof(struct archive_block) && size <= stat.size &&
        offset <= stat.size - size) {
        DbmRc rc = buffer_reserve(buffer, size);
        if (rc != DBM_OK)
            return rc;
        error = os_read(store->archive, buffer->bytes, size, offset, &done);
    }
    if (error != 0)
        return error_os(error, "could not read the archive");
    const uint8_t *start = (const uint8_t *)buffer->bytes;
    const struct archive_block *block = (const struct archive_block *)start;
    if (done == 0 || done < size ||
        checksum(store, start, size, offset) != get64(block->checksum) ||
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
    struct store *store = view->store;
    struct archive_ref wanted = *ref; /* it may lie in the buffer */
    if (store->archive != OS_NO_FD && read_block(store, &wanted, buffer, bytes) == DBM_OK)
        return DBM_OK;
    if (view->call == NULL)
        return DBM_BUSY;
    /* The one that is open may have been moved to another disk, and have grown there. */
    os_close(store->archive);
    store->archive = OS_NO_FD;
    DbmRc rc = open_archive(view, 0, &(struct archive_note){0}, &store->archive);
    if (rc == DBM_NOTFOUND)
        return error_set(DBM_CORRUPT, "the history refers to an archive, and there is none");
    return rc == DBM_OK ? read_block(store, &wanted, buffer, bytes) : rc;
}

/* ---- Writing ---- */

static int flush_with_name(int fd, int dir, const char *path)
{
    char name[LONGEST_PATH + 1];
    struct flush parent = {.scope = FLUSH_ALL, .fd = OS_NO_FD};
    (void)snprintf(name, sizeof name, "%.*s.", (int)(files_last_name(path) - path), path);
    int error = sched_flush((struct flush){.scope = FLUSH_ALL, .fd = fd});
    if (error == 0 && (error = os_open_dir(dir, name, &parent.fd)) == 0)
        error = sched_flush(parent);
    os_close(parent.fd);
    return error;
}

static DbmRc cannot_create(const char *path, int error)
{
    return error_with(DBM_OFFLINE, error, "could not create the archive \"%.200s\": %s", path,
                      error == EMEDIUMTYPE ? "another file has that name" : strerror(error));
}

/* A file that an earlier try left, with our head or none, is taken over. */
static DbmRc create_archive(struct archive_batch *batch, int *fd)
{
    const struct store *store = batch->view->store;
    struct archive_head head = head_for(store);
    char path[LONGEST_PATH];
    bool is_blank = false;
    if (store->is_volatile)
        return error_set(DBM_INVALID, "a volatile database has no archive: use DBM_ARCHIVE_NONE");
    (void)snprintf(path, sizeof path, "%s" SUFFIX, store->files->name);
    int error = batch->path == NULL ? 0 : files_absolute(batch->path, path, sizeof path);
    if (error != 0)
        return cannot_create(batch->path, error);
    error = open_named(store, path, OS_WRITE, fd, &is_blank);
    if (error == EMEDIUMTYPE && !is_blank && batch->path == NULL) { /* as after DBM_OPEN_TRUNCATE */
        (void)snprintf(path, sizeof path, "%.200s.%016" PRIx64 SUFFIX, store->files->name,
                       store->image->header.id);
        error = open_named(store, path, OS_WRITE, fd, &is_blank);
    }
    if (error == ENOENT || is_blank) {
        error = os_open(store->files->dir, path, OS_WRITE | (is_blank ? OS_FOLLOW : OS_CREATE),
                        0600, fd);
        DbmRc rc = error == 0 ? files_match(store->files, *fd) : DBM_OK;
        if (rc != DBM_OK)
            return rc;
        /* It grows by zeros first, which no crash can turn into a stranger's file. */
        int flush_error = 0;
        if (error == 0 && (error = os_truncate(*fd, sizeof head)) == 0 &&
            (flush_error = sched_flush((struct flush){.scope = FLUSH_DATA, .fd = *fd})) == 0)
            error = os_write(*fd, &head, sizeof head, 0);
        if (error_is_full(error)) /* not of a flush, which the vacuum would then try again */
            return error_os(error, "could not create the archive \"%.200s\"", path);
        error = error != 0 ? error : flush_error;
    }
    if (error == 0)
        error = flush_with_name(*fd, store->files->dir, path);
    if (error != 0)
        return cannot_create(batch->path != NULL ? batch->path : path, error);
    memcpy(batch->note.name, path, strlen(path) + 1);
    return DBM_OK;
}

static DbmRc check_file(const struct archive_batch *batch, const struct os_stat *stat)
{
    struct os_stat named = {0};
    int fd = OS_NO_FD;
    if (stat->size < get64(batch->note.length))
        return error_set(DBM_OFFLINE,
                         "the archive is shorter than it was: it is an old or unfinished copy");
    if (batch->path != NULL && os_open(OS_NO_FD, batch->path, OS_FOLLOW, 0, &fd) == 0)
        (void)os_stat(fd, &named);
    os_close(fd);
    if (batch->path != NULL && !os_id_equal(named.id, stat->id))
        return error_set(DBM_INVALID, "the database has an archive already, \"%.200s\"",
                         batch->note.name);
    return DBM_OK;
}

/* Copies of a database may share one archive, so its end is read under a lock. */
static DbmRc start_batch(struct archive_batch *batch)
{
    struct os_stat stat;
    int fd = OS_NO_FD;
    DbmRc rc = open_archive(batch->view, OS_WRITE, &batch->note, &fd);
    if (rc == DBM_NOTFOUND)
        rc = create_archive(batch, &fd);
    if (rc == DBM_OK && (rc = lockfile_take(&(struct lockfile){true, fd, OS_BY_DESCRIPTION},
                                            OS_EXCLUSIVE, LOCKFILE_FAR)) == DBM_BUSY)
        rc = error_set(DBM_BUSY, "a copy of the database is writing to the same archive");
    int error = rc == DBM_OK ? os_stat(fd, &stat) : 0;
    if (rc == DBM_OK && error == 0)
        rc = check_file(batch, &stat);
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
    block->checksum = make64(checksum(batch->view->store, start, (size_t)size, offset));
    *ref = (struct archive_ref){make64(offset), make32((uint32_t)size),
                                make32((uint32_t)get64(block->checksum))};
    batch->size += (size_t)size;
    return DBM_OK;
}

DbmRc archive_finish(struct archive_batch *batch, DbmRc rc)
{
    int error = 0;
    struct item_part note =
        part_of(&batch->note, sizeof batch->note.length + strlen(batch->note.name));
    batch->note.length = make64(batch->start + batch->size);
    if (rc == DBM_OK && batch->size > 0)
        rc = access_set_note(batch->view, MAIN_SLOT, PART_ARCHIVE, &note);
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

DbmRc archive_copy(int fd, const struct files *target, struct progress *progress)
{
    char name[LONGEST_PATH];
    struct os_stat stat;
    int copy = OS_NO_FD;
    (void)snprintf(name, sizeof name, "%s" SUFFIX, target->name);
    int error = os_stat(fd, &stat);
    if (error == 0)
        error = os_open(target->dir, name, OS_WRITE | OS_CREATE, target->stat.mode, &copy);
    DbmRc rc = error == 0 ? files_copy(fd, copy, 0, stat.size, progress) : DBM_OK;
    if (error == 0 && rc == DBM_OK)
        error = sched_flush((struct flush){.scope = FLUSH_ALL, .fd = copy});
    os_close(copy);
    return error == 0 ? rc : error_os(error, "could not copy the archive");
}

DbmRc archive_rename(int dir, const char *name, const char *new_name)
{
    char names[2][LONGEST_PATH];
    (void)snprintf(names[0], LONGEST_PATH, "%s" SUFFIX, name);
    (void)snprintf(names[1], LONGEST_PATH, "%s" SUFFIX, new_name);
    int error = os_rename_new(dir, names[0], names[1]);
    if (error == 0 && (error = sched_flush((struct flush){.scope = FLUSH_ALL, .fd = dir})) != 0)
        (void)os_unlink(dir, names[1]);
    return error == 0 ? DBM_OK
                      : error_os(error, "could not put the archive's copy in \"%.200s\"", names[1]);
}

void archive_remove(int dir, const char *name)
{
    char path[LONGEST_PATH];
    (void)snprintf(path, sizeof path, "%s" SUFFIX, name);
    (void)os_unlink(dir, path);
}
