/* mirror.c - see mirror.h. */
#include "txn/mirror.h"

#include "page/physmap.h"
#include "txn/admit.h"
#include "txn/apply.h"
#include "txn/session.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

/* What a new mirror starts with until it is whole, so that the next try may take it over. */
static const char unfinished[16] = "tdbm mirror part";

enum { LOG_NAME = HEADER_MIRROR_NAME + 8 };

static void name_log(const char *path, char name[LOG_NAME])
{
    (void)snprintf(name, LOG_NAME, "%s.trans", path);
}

static DbmRc offline(const char *path, int cause, const char *why)
{
    return error_with(
        DBM_OFFLINE, cause,
        "cannot use the mirror \"%s\": %s; put it back, or name another mirror or none", path,
        why != NULL ? why : strerror(cause));
}

static DbmRc cannot_write(const struct mirror *mirror, int error)
{
    return error == 0 ? DBM_OK : error_os(error, "could not write the mirror \"%s\"", mirror->path);
}

static int flush(int fd)
{
    return sched_flush((struct flush){.scope = FLUSH_ALL, .fd = fd});
}

static void close_twin(struct log *log)
{
    if (log->twin != 0)
        os_close(log->twin);
    log->twin = 0;
    log->size = 0; /* so that space is reserved anew, in both */
}

void mirror_close(struct store *store)
{
    struct mirror *mirror = &store->mirror;
    if (mirror->fd == 0)
        return;
    close_twin(&store->log);
    os_close(mirror->fd);
    os_close(mirror->dir);
    *mirror = (struct mirror){.is_ignored = mirror->is_ignored};
}

void mirror_check_name(struct store *store)
{
    struct os_stat stat;
    int error = store->mirror.fd == 0 ? EBADF : os_stat_name(OS_NO_FD, store->mirror.path, &stat);
    if (error == ENOENT || (error == 0 && !os_id_equal(stat.id, store->mirror.id)))
        mirror_close(store);
}

/* ---- Opening ---- */

static DbmRc probe(int fd, uint64_t byte, bool *held)
{
    return *held ? DBM_OK
                 : lockfile_probe(&(struct lockfile){true, fd, OS_BY_DESCRIPTION}, byte, 1, held);
}

DbmRc mirror_check_idle(const struct store *store)
{
    bool held = false;
    DbmRc rc = probe(store->files->fd, BYTE_MIRRORED, &held);
    if (rc == DBM_OK && held)
        return error_set(DBM_OFFLINE,
                         "the file is the mirror of a database that is open for writing");
    return rc;
}

static DbmRc open_files(struct store *store, const char *path, unsigned flags)
{
    struct mirror *mirror = &store->mirror;
    char dir[HEADER_MIRROR_NAME];
    struct os_stat stat;
    int fds[] = {OS_NO_FD, OS_NO_FD};
    const char *name = files_last_name(path);
    *bytes_put((uint8_t *)dir, path, (size_t)(name - path)) = '\0';
    int error = os_open_dir(OS_NO_FD, dir, &fds[0]);
    if (error == 0)
        error = os_open(fds[0], name, OS_WRITE | flags, 0600, &fds[1]);
    if (error == 0)
        error = os_stat(fds[1], &stat);
    if (error == 0 && (stat.type != OS_REGULAR || os_id_equal(stat.id, store->id)))
        error = EINVAL;
    if (error != 0) {
        if (fds[1] != OS_NO_FD && (flags & OS_CREATE))
            (void)os_unlink(fds[0], name);
        os_close(fds[0]);
        os_close(fds[1]);
        return offline(path, error, error == EINVAL ? "it is not a file of its own" : NULL);
    }
    *mirror = (struct mirror){.dir = fds[0], .fd = fds[1], .id = stat.id};
    memcpy(mirror->path, path, strlen(path));
    store->reserved = 0;

    bool is_open = false;
    DbmRc rc = lockfile_take(&(struct lockfile){true, mirror->fd, OS_BY_DESCRIPTION}, OS_SHARED,
                             BYTE_MIRRORED);
    if (rc == DBM_OK)
        (void)probe(mirror->dir, session_presence_byte(mirror->id),
                    &is_open); /* if it can be read */
    if (rc == DBM_OK)
        rc = probe(mirror->fd, BYTE_PRESENT, &is_open);
    if (rc == DBM_BUSY || (rc == DBM_OK && is_open))
        return error_with(DBM_OFFLINE, EBUSY,
                          "cannot write while the mirror \"%s\" is open as a database", path);
    return rc;
}

/* The intention file of `session`.  DBM_NOTFOUND if it is not there and must not be made. */
static DbmRc open_twin(struct store *store, uint64_t session, bool makes)
{
    struct mirror *mirror = &store->mirror;
    char name[LOG_NAME];
    int fd = OS_NO_FD;
    close_twin(&store->log);
    name_log(files_last_name(mirror->path), name);
    if (session == 0)
        return DBM_OK;
    int error = os_open(mirror->dir, name, OS_WRITE, 0, &fd);
    if (error == 0 && logfile_has_session(fd, session)) {
        store->log.twin = fd;
        return DBM_OK;
    }
    os_close(fd);
    if (!makes)
        return DBM_NOTFOUND;

    (void)os_unlink(mirror->dir, name);
    error = os_open(mirror->dir, name, OS_WRITE | OS_CREATE, 0600, &fd);
    if (error != 0)
        return cannot_write(mirror, error);
    store->log.twin = fd;
    DbmRc rc = files_match(store->files, fd);
    if (rc == DBM_OK && (error = logfile_write_head(fd, session, mirror->id.inode)) == 0 &&
        (error = flush(fd)) == 0)
        error = flush(mirror->dir);
    return rc == DBM_OK ? cannot_write(mirror, error) : rc;
}

/* ---- Keeping in step ---- */

static void note_step(struct mirror *mirror, const struct header *header)
{
    mirror->sequence = header->sequence;
    mirror->database_id = header->id;
    mirror->session = header->log.session;
}

static int write_header(struct store *store, const struct header *header)
{
    struct mirror *mirror = &store->mirror;
    struct header theirs = *header;
    char name[LOG_NAME];
    name_log(files_last_name(mirror->path), name);
    theirs.mirror_of = store->id.inode;
    theirs.log.spare = false;
    memset(theirs.mirror, 0, sizeof theirs.mirror);
    memset(theirs.log.name, 0, sizeof theirs.log.name);
    if (header->log.session != 0)
        memcpy(theirs.log.name, name, strlen(name));
    int error = header_write(mirror->fd, &theirs);
    if (error == 0 && header->log.session == 0)
        (void)os_unlink(mirror->dir, name);
    if (error == 0)
        note_step(mirror, header);
    return error;
}

/* A walk over the image that holds each of the mirror's blocks against it. */
struct comparison {
    struct physmap_visitor visitor; /* first */
    struct image *image;
    int fd;
    struct survey *survey; /* is told of differences; NULL mends them */
    struct progress progress;
    DbmBuffer buffer;
};

static DbmRc compare_block(struct physmap_visitor *visitor, page_id id, unsigned level,
                           struct block_ref ref)
{
    struct comparison *comparison = (struct comparison *)visitor;
    size_t size = BLOCK_HEAD + (size_t)get32(ref.size);
    uint64_t address = get64(ref.address);
    const uint8_t *block;
    size_t done;
    (void)level;
    if (!block_ref_has_bytes(ref))
        return DBM_OK;
    DbmRc rc = image_block(comparison->image, id, ref, &block);
    if (rc == DBM_OK)
        rc = buffer_reserve(&comparison->buffer, size);
    if (rc == DBM_OK)
        rc = progress_step(&comparison->progress, size);
    if (rc != DBM_OK ||
        (os_read(comparison->fd, comparison->buffer.bytes, size, address, &done) == 0 &&
         done == size && memcmp(comparison->buffer.bytes, block, size) == 0))
        return rc;
    if (comparison->survey != NULL)
        return survey_note(comparison->survey,
                           error_set(DBM_CORRUPT,
                                     "the mirror's block at byte %" PRIu64
                                     " is damaged; naming the mirror again repairs it",
                                     address));
    int error = os_write(comparison->fd, block, size, address);
    return error == 0 ? DBM_OK : error_os(error, "could not write the mirror");
}

static DbmRc compare_blocks(struct store *store, int fd, struct survey *survey)
{
    const struct header *header = &store->image->header;
    struct comparison comparison = {{compare_block},
                                    store->image,
                                    fd,
                                    survey,
                                    store_progress(store, DBM_TASK_MIRROR, true),
                                    {0}};
    comparison.progress.total = header->file_size - header->free_bytes;
    DbmRc rc = physmap_walk_all(store->image, &comparison.visitor);
    buffer_free(&comparison.buffer);
    if (rc == DBM_OK)
        progress_end(&comparison.progress);
    return rc;
}

static DbmRc bring_into_step(struct store *store)
{
    struct mirror *mirror = &store->mirror;
    const struct header *header = &store->image->header;
    struct log *log = &store->log;
    DbmRc rc = compare_blocks(store, mirror->fd, NULL);
    if (rc == DBM_OK)
        rc = open_twin(store, header->log.session, true);
    if (rc == DBM_OK && log->twin != 0 && log_bytes(log) > 0)
        rc = files_copy(log->file.fd, log->twin, LOG_START, log->end.offset, NULL);
    if (rc != DBM_OK)
        return rc;
    int error = log->twin != 0 ? flush(log->twin) : 0;
    if (error == 0 && log->twin != 0)
        error = flush(mirror->dir); /* whoever made it may have died before that */
    /* Until its new header is durable, the old one needs all of the file. */
    struct os_stat stat = {0};
    if (error == 0 && (error = os_stat(mirror->fd, &stat)) == 0 && stat.size < header->file_size)
        error = os_truncate(mirror->fd, header->file_size);
    if (error == 0 && (error = flush(mirror->fd)) == 0)
        error = write_header(store, header);
    if (error == 0 && stat.size > header->file_size)
        (void)os_truncate(mirror->fd, header->file_size);
    return cannot_write(mirror, error);
}

enum claim {
    CLAIM_OWN, /* only if it mirrors this very file */
    CLAIM_ANY  /* also a mirror of a copy, or one that is new or unfinished */
};

static bool has_mark_at(int fd, uint64_t offset, int *error)
{
    char bytes[sizeof unfinished] = {0};
    size_t done;
    if (*error == 0)
        *error = os_read(fd, bytes, sizeof bytes, offset, &done);
    return memcmp(bytes, unfinished, sizeof bytes) == 0;
}

/* DBM_NOTFOUND if the file is new or unfinished, and has been started afresh. */
static DbmRc restart_if_unfinished(struct store *store)
{
    const struct mirror *mirror = &store->mirror;
    uint8_t start[sizeof unfinished + 1] = {0};
    size_t done = 0;
    int error = os_read(mirror->fd, start, sizeof start, 0, &done);
    bool is_blank = done < sizeof start && bytes_are_zero(start, sizeof start);
    bool is_ours = is_blank || has_mark_at(mirror->fd, 0, &error) ||
                   has_mark_at(mirror->fd, HEADER_SECOND_COPY, &error);
    if (error != 0 || !is_ours)
        return error == 0 ? DBM_OK : offline(mirror->path, error, NULL);

    /* It grows by zeros first, which no crash can turn into a stranger's file. */
    if (is_blank && (error = os_truncate(mirror->fd, sizeof unfinished)) == 0)
        error = flush(mirror->fd);
    if (error == 0 && (error = os_write(mirror->fd, unfinished, sizeof unfinished, 0)) == 0 &&
        (error = flush(mirror->fd)) == 0)
        error = flush(mirror->dir);
    /* An earlier try's blocks go, since their flush may have failed.  The second mark outlasts a
     * torn write of the header's first copy. */
    if (error == 0 && (error = os_truncate(mirror->fd, sizeof unfinished)) == 0)
        error = os_write(mirror->fd, unfinished, sizeof unfinished, HEADER_SECOND_COPY);
    DbmRc rc = error == 0 ? files_match(store->files, mirror->fd) : cannot_write(mirror, error);
    return rc == DBM_OK ? DBM_NOTFOUND : rc;
}

/* DBM_NOTFOUND if it is ours, but behind. */
static DbmRc examine(struct store *store, enum claim claim)
{
    const struct mirror *mirror = &store->mirror;
    const struct header *ours = &store->image->header;
    struct header theirs = {0};
    enum header_state state;
    DbmRc rc = claim == CLAIM_ANY ? restart_if_unfinished(store) : DBM_OK;
    if (rc != DBM_OK)
        return rc;

    rc = header_read(mirror->fd, &theirs, &state);
    if (rc == DBM_NOMEM || rc == DBM_IOERR)
        return rc;
    if (claim == CLAIM_ANY && (rc != DBM_OK || theirs.mirror_of == 0 || theirs.id != ours->id))
        return error_os(EEXIST, "cannot put the mirror in \"%s\"", mirror->path);
    if (claim == CLAIM_OWN && (rc != DBM_OK || theirs.mirror_of != store->id.inode))
        return offline(mirror->path, ENXIO,
                       "it is damaged, has been written to, or mirrors another copy");
    if (theirs.sequence - ours->sequence - 1 < UINT32_MAX / 2)
        return offline(mirror->path, ENXIO, "it is newer than the database");
    bool is_in_step =
        claim == CLAIM_OWN && theirs.id == ours->id && theirs.sequence == ours->sequence;
    enum header_copies copies = COPIES_DIFFER; /* then the header may not be durable */
    if (is_in_step && (rc = header_compare_copies(mirror->fd, &copies)) != DBM_OK)
        return rc;
    return copies == COPIES_AGREE ? open_twin(store, ours->log.session, false) : DBM_NOTFOUND;
}

static DbmRc follow(struct store *store, enum claim claim)
{
    DbmRc rc = examine(store, claim);
    if (rc == DBM_NOTFOUND)
        return bring_into_step(store);
    if (rc == DBM_OK)
        note_step(&store->mirror, &store->image->header);
    return rc;
}

bool mirror_may_lag(const struct store *store)
{
    const struct header *header = &store->image->header;
    const struct mirror *mirror = &store->mirror;
    return header->mirror[0] != '\0' && (mirror->fd == 0 || mirror->sequence != header->sequence);
}

DbmRc mirror_ready(struct store *store)
{
    struct mirror *mirror = &store->mirror;
    const struct header *header = &store->image->header;
    if (mirror->fd != 0 && mirror->sequence == header->sequence &&
        mirror->database_id == header->id)
        return DBM_OK;
    mirror_close(store);
    if (header->mirror[0] == '\0' || mirror->is_ignored)
        return DBM_OK;
    DbmRc rc = open_files(store, header->mirror, 0);
    if (rc == DBM_OK)
        rc = follow(store, CLAIM_OWN);
    if (rc != DBM_OK)
        mirror_close(store);
    return rc;
}

DbmRc mirror_start_session(struct store *store, uint64_t session)
{
    if (store->mirror.fd == 0 || session == 0 || session == store->mirror.session)
        return DBM_OK;
    DbmRc rc = open_twin(store, session, true);
    if (rc != DBM_OK)
        mirror_close(store);
    return rc;
}

DbmRc mirror_flush_blocks(struct store *store)
{
    int error = store->mirror.fd == 0 ? 0 : flush(store->mirror.fd);
    return error == 0 ? DBM_OK : store_fail(store, error, store->mirror.path);
}

DbmRc mirror_publish(struct store *store, const struct header *header)
{
    struct mirror *mirror = &store->mirror;
    if (mirror->fd == 0)
        return DBM_OK;
    if (header->log.session == 0)
        close_twin(&store->log);
    int error = write_header(store, header);
    return error == 0 ? DBM_OK : store_fail(store, error, mirror->path);
}

int mirror_flush_entries(struct store *store)
{
    const struct header *header = &store->image->header;
    char name[LOG_NAME];
    int fd = OS_NO_FD;
    if (header->mirror[0] == '\0' || !store->log.file.writable)
        return 0; /* a reader's flush is not one that others count on */
    if (store->log.twin != 0 && store->mirror.sequence == header->sequence)
        return sched_flush((struct flush){.scope = FLUSH_DATA, .fd = store->log.twin});
    name_log(header->mirror, name);
    int error =
        os_open(OS_NO_FD, name, 0, 0, &fd) == 0 ? flush(fd) : 0; /* or the next write will notice */
    os_close(fd);
    return error;
}

/* ---- DbmMirror ---- */

static DbmRc make_absolute(const char *path, char absolute[HEADER_MIRROR_NAME])
{
    const char *name = files_last_name(path);
    int error = *name == '\0' ? EISDIR : files_absolute(path, absolute, HEADER_MIRROR_NAME);
    if (error == 0 && strlen(name) > OS_NAME_MAX - sizeof ".trans")
        error = ENAMETOOLONG;
    return error == 0 ? DBM_OK : error_os(error, "cannot put the mirror in \"%s\"", path);
}

static DbmRc replace_mirror(struct store *store, const char path[HEADER_MIRROR_NAME])
{
    struct header *header = &store->image->header;
    struct os_stat stat;
    char old[HEADER_MIRROR_NAME];
    int error = path[0] == '\0' ? 0 : os_stat_name(OS_NO_FD, path, &stat);
    bool is_new = error == ENOENT;
    if (error != 0 && !is_new)
        return offline(path, error, NULL);
    DbmRc rc = path[0] == '\0' ? DBM_OK : open_files(store, path, is_new ? OS_CREATE : 0);
    is_new = is_new && store->mirror.fd != 0;
    if (rc == DBM_OK && path[0] != '\0')
        rc = follow(store, CLAIM_ANY);
    memcpy(old, header->mirror, sizeof old);
    memcpy(header->mirror, path, sizeof header->mirror);
    if (rc == DBM_OK)
        rc = apply_link(store, &header->log);
    if (rc != DBM_OK) {
        memcpy(header->mirror, old, sizeof old);
        if (is_new && !store->failed) {
            char log_name[LOG_NAME];
            name_log(path, log_name);
            if (store->log.twin != 0)
                (void)os_unlink(OS_NO_FD, log_name);
            (void)os_unlink(OS_NO_FD, path);
        }
        mirror_close(store);
    }
    return rc;
}

/* Getting the token may take a write, for which the old mirror need not be there. */
static DbmRc try_to_admit(struct call *call)
{
    struct store *store = call->store;
    struct call at_once = {.store = store, .handle = call->handle, .timeout_ms = DBM_NO_WAIT};
    DbmRc rc = admit(&at_once, ADMIT_WRITER);
    store->mirror.is_ignored = rc == DBM_OFFLINE;
    if (store->mirror.is_ignored)
        rc = admit(&at_once, ADMIT_WRITER);
    store->mirror.is_ignored = false;
    return rc;
}

DbmRc mirror_set(struct call *call, const char *path)
{
    struct store *store = call->store;
    char absolute[HEADER_MIRROR_NAME] = {0};
    DbmRc rc = path == NULL ? DBM_OK : make_absolute(path, absolute);
    if (rc == DBM_OK)
        rc = call_retry(call, try_to_admit);
    if (rc != DBM_OK)
        return rc;
    mirror_close(store);
    rc = replace_mirror(store, absolute);
    admit_release(store, true);
    return rc;
}

/* ---- Damage ---- */

DbmRc mirror_repair_image(struct store *store, struct image *image)
{
    store->rescues += image->unrepaired;
    DbmRc rc = image_repair(image, store->files->fd);
    int error = rc == DBM_OK ? flush(store->files->fd) : 0;
    return error == 0 ? rc : store_fail(store, error, store->files->name);
}

void mirror_repair(struct call *call)
{
    struct store *store = call->store;
    struct error kept = sched_self()->error; /* the call may have a failure to report */
    struct call at_once = {.store = store, .handle = call->handle, .timeout_ms = DBM_NO_WAIT};
    if (call->handle != NULL && !call->handle->read_only && !store->failed &&
        admit(&at_once, ADMIT_READER) == DBM_OK) {
        (void)mirror_repair_image(store, store->image);
        admit_release(store, false);
    }
    sched_self()->error = kept;
}

DbmRc mirror_check(struct store *store, struct survey *survey)
{
    const char *path = store->image->header.mirror;
    struct header theirs = {0};
    enum header_state state;
    int fd = OS_NO_FD;
    if (path[0] == '\0' || survey->problems > 0)
        return DBM_OK;
    struct os_stat stat;
    int error = os_open(OS_NO_FD, path, 0, 0, &fd);
    if (error == 0 && (error = os_stat(fd, &stat)) == 0 && stat.type != OS_REGULAR)
        error = EMEDIUMTYPE;
    DbmRc rc = error != 0 ? offline(path, error, NULL) : header_read(fd, &theirs, &state);
    if (error == 0 && rc != DBM_NOMEM && rc != DBM_IOERR && theirs.mirror_of != store->id.inode)
        rc = offline(path, ENXIO, "it is damaged, has been written to, or mirrors another copy");
    if (rc == DBM_OK)
        rc = compare_blocks(store, fd, survey);
    os_close(fd);
    return rc;
}
