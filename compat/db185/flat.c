/* flat.c - see flat.h. */
#include "compat/db185/flat.h"

#include "compat/descriptor.h"
#include "sys/buffer.h"
#include "sys/mem.h"
#include "sys/os_replace.h"
#include "sys/sched.h"
#include "txn/files.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>

enum { CHUNK = 65536, LONGEST_STEM = 200, PRIVATE = 0600 };

struct flat {
    struct files *files;
    struct descriptor descriptor; /* has taken over that of `files` */
    struct flat_format format;
    char *path;
};

static DbmRc publish(const char *path, DbmRc rc)
{
    if (rc == DBM_OK)
        return DBM_OK;
    error_about(path);
    return error_never_ok(error_publish(rc));
}

static DbmRc check(const struct flat *flat, int error, const char *action)
{
    if (error == 0)
        return DBM_OK;
    DbmRc rc = publish(flat->path, error_os(error, "could not %s", action));
    return rc == DBM_EXISTS ? DBM_IOERR : rc; /* a failure, not an answer */
}

DbmRc flat_open(const char *path, const DbmOpenOptions *options, struct flat_format format,
                struct flat **opened)
{
    struct flat *flat = mem_alloc(1, sizeof *flat);
    if (flat == NULL)
        return publish(path, error_memory());
    *flat = (struct flat){NULL, NO_DESCRIPTOR, format, string_join(path, "")};
    DbmRc rc = flat->path == NULL ? error_memory() : files_open(path, options, &flat->files);
    if (rc != DBM_OK) {
        flat_close(flat);
        return publish(path, rc);
    }
    flat->descriptor.fd = flat->files->fd;
    flat->files->fd = OS_NO_FD;
    *opened = flat;
    return DBM_OK;
}

DbmRc flat_empty(struct flat *flat)
{
    return check(flat, os_truncate(flat->descriptor.fd, 0), "empty the file");
}

void flat_undo(const struct flat *flat)
{
    if (flat != NULL)
        files_undo(flat->files);
}

void flat_close(struct flat *flat)
{
    if (flat == NULL)
        return;
    descriptor_close(&flat->descriptor);
    files_release(flat->files);
    mem_free(flat->path);
    mem_free(flat);
}

bool flat_is_writable(const struct flat *flat)
{
    return flat->files->writable;
}

int flat_fileno(const struct flat *flat)
{
    return flat->descriptor.fd;
}

/* ---- Reading ---- */

/* Bytes on their way from or to a file. */
struct window {
    DbmBuffer buffer;
    size_t size;
    uint64_t offset; /* in the file, of the next transfer */
};

static DbmRc give(const struct flat *flat, char *bytes, size_t size, flat_sink sink, void *context)
{
    if (size > INT_MAX)
        return publish(flat->path,
                       error_set(DBM_TOOBIG, "a record has more than %d bytes", INT_MAX));
    return sink(context, (Datum){bytes, (int)size, ALIGN0});
}

/* Pass on the whole records and keep the rest.  The first `searched` bytes hold no record's end. */
static DbmRc give_whole(const struct flat *flat, struct window *window, size_t searched,
                        flat_sink sink, void *context)
{
    size_t length = (size_t)flat->format.length;
    char *start = window->buffer.bytes;
    char *limit = start + window->size;
    DbmRc rc = DBM_OK;
    for (char *from = start + searched; rc == DBM_OK; from = start) {
        char *end = length == 0 ? memchr(from, flat->format.byte, (size_t)(limit - from))
                    : length <= (size_t)(limit - start) ? start + length
                                                        : NULL;
        if (end == NULL)
            break;
        rc = give(flat, start, (size_t)(end - start), sink, context);
        start = end + (length == 0);
    }
    window->size = (size_t)(limit - start);
    if (start != window->buffer.bytes)
        memmove(window->buffer.bytes, start, window->size);
    return rc;
}

DbmRc flat_read(struct flat *flat, flat_sink sink, void *context)
{
    struct window window = {0};
    DbmRc rc = DBM_OK;
    for (size_t done = CHUNK; rc == DBM_OK && done == CHUNK && window.size <= INT_MAX;) {
        size_t kept = window.size;
        rc = publish(flat->path, buffer_reserve(&window.buffer, (uint64_t)kept + CHUNK));
        if (rc != DBM_OK)
            break;
        int error =
            os_read(flat->descriptor.fd, window.buffer.bytes + kept, CHUNK, window.offset, &done);
        window.offset += done;
        window.size += done;
        rc = error == 0 ? give_whole(flat, &window, kept, sink, context)
                        : check(flat, error, "read the file");
    }
    if (rc == DBM_OK && window.size > 0)
        rc = give(flat, window.buffer.bytes, window.size, sink, context);
    buffer_free(&window.buffer);
    return rc;
}

/* ---- Replacing ---- */

static DbmRc drain(const struct flat *flat, struct window *window, int fd)
{
    int error = os_write(fd, window->buffer.bytes, window->size, window->offset);
    window->offset += window->size;
    window->size = 0;
    return check(flat, error, "write the new file");
}

static DbmRc fill(const struct flat *flat, int fd, flat_source source, void *context)
{
    struct window window = {0};
    Datum record;
    DbmRc rc;
    while ((rc = source(context, &record)) == DBM_OK) {
        size_t size = (size_t)record.dsize;
        rc = publish(flat->path, buffer_reserve(&window.buffer, (uint64_t)window.size + size + 1));
        if (rc != DBM_OK)
            break;
        *bytes_put((uint8_t *)window.buffer.bytes + window.size, record.dptr, size) =
            (uint8_t)flat->format.byte;
        window.size += size + (flat->format.length == 0);
        if (window.size >= CHUNK && (rc = drain(flat, &window, fd)) != DBM_OK)
            break;
    }
    if (rc == DBM_NOTFOUND)
        rc = window.size > 0 ? drain(flat, &window, fd) : DBM_OK;
    buffer_free(&window.buffer);
    return rc;
}

static DbmRc flush(const struct flat *flat, int fd)
{
    return check(flat, sched_flush((struct flush){.scope = FLUSH_ALL, .fd = fd}),
                 "get the new file onto the disk");
}

DbmRc flat_replace(struct flat *flat, flat_source source, void *context)
{
    const struct files *files = flat->files;
    char draft[OS_NAME_MAX + 1];
    (void)snprintf(draft, sizeof draft, "%.*s.%016" PRIx64 ".tdbm-new", LONGEST_STEM, files->name,
                   os_random());
    int fd = OS_NO_FD;
    DbmRc rc = check(flat, os_open(files->dir, draft, OS_WRITE | OS_CREATE, PRIVATE, &fd),
                     "create a new file in its directory");
    if (rc != DBM_OK)
        return rc;
    rc = fill(flat, fd, source, context);
    if (rc == DBM_OK)
        rc = check(flat, os_copy_rights(flat->descriptor.fd, fd),
                   "give the new file the same owner and mode");
    if (rc == DBM_OK)
        rc = flush(flat, fd);
    if (rc == DBM_OK)
        rc = publish(flat->path, descriptor_lock_alike(&flat->descriptor, fd, CARRY_ALL));
    if (rc == DBM_OK)
        rc = check(flat, os_rename_over(files->dir, draft, files->name), "rename the new file");
    if (rc != DBM_OK) {
        int cause = errno;
        (void)os_unlink(files->dir, draft);
        os_close(fd);
        errno = cause;
        return rc;
    }
    rc = publish(flat->path, descriptor_switch(&flat->descriptor, fd));
    return rc == DBM_OK ? flush(flat, files->dir) : rc;
}
