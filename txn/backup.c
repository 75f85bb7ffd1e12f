/*
 * backup.c - see backup.h.
 *
 * A backup is an apply into another file.  The committed pages go there first,
 * past the image's end.  Then, without the latch, the image's blocks are
 * verified and copied to the addresses that they have.  To everyone else the
 * backup is a reader in another process, so nobody waits for it.  The file gets
 * its name last.
 */
#include "txn/backup.h"

#include "page/physmap.h"
#include "sys/mem.h"
#include "txn/admit.h"
#include "txn/apply.h"
#include "txn/archive_file.h"
#include "txn/inspect.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

struct copy {
    struct physmap_visitor visitor; /* first */
    struct image *image;
    struct files *target;
    char *temporary;      /* its name */
    struct header header; /* the target's */
    struct lockfile locks;
    struct progress progress;
    DbmBuffer run; /* blocks that are verified, follow each other, and are not yet written */
    uint64_t run_start, run_end;
    struct archive_source archive;
    bool may_yield;
};

static DbmRc write_run(struct copy *copy)
{
    uint64_t size = copy->run_end - copy->run_start;
    int error =
        size == 0 ? 0 : os_write(copy->target->fd, copy->run.bytes, (size_t)size, copy->run_start);
    if (error != 0)
        return error_os(error, "could not write the backup");
    if (size >= MEGABYTE && copy->may_yield)
        sched_nap(0);
    return progress_step(&copy->progress, size);
}

static DbmRc copy_block(struct physmap_visitor *visitor, page_id id, unsigned level,
                        struct block_ref ref)
{
    struct copy *copy = (struct copy *)visitor;
    const uint8_t *block;
    (void)level;
    if (!block_ref_has_bytes(ref))
        return DBM_OK;
    DbmRc rc = image_block(copy->image, id, ref, &block);
    if (rc != DBM_OK)
        return rc;
    uint64_t address = get64(ref.address);
    if (address != copy->run_end || copy->run_end - copy->run_start >= MEGABYTE) {
        rc = write_run(copy);
        copy->run_start = address;
    }
    uint64_t size = BLOCK_HEAD + (uint64_t)get32(ref.size);
    copy->run_end = round_up(address + size, copy->header.unit);
    if (rc == DBM_OK)
        rc = buffer_reserve(&copy->run, copy->run_end - copy->run_start);
    if (rc == DBM_OK)
        memset(bytes_put((uint8_t *)copy->run.bytes + (address - copy->run_start), block,
                         (size_t)size),
               0, (size_t)(copy->run_end - address - size));
    return rc;
}

static DbmRc copy_image(struct copy *copy)
{
    DbmRc rc = physmap_walk_all(copy->image, &copy->visitor);
    return rc == DBM_OK ? write_run(copy) : rc;
}

/* Only the history says which of the archive's bytes are blocks: open the copy to verify them. */
static DbmRc copy_archive(Dbm *handle, struct copy *copy)
{
    Dbm *opened;
    struct call call;
    DbmRc rc = archive_file_copy(copy->archive, copy->target, &copy->progress);
    if (rc == DBM_OK)
        rc = handle_open_like(handle, copy->temporary, IS_A_COPY, &opened);
    if (rc != DBM_OK)
        return rc;
    rc = call_begin(&call, opened);
    rc = call_end(&call, rc == DBM_OK ? inspect_history(&call) : rc);
    handle_undo_open(opened, &(DbmOpenOptions){0});
    return rc;
}

static DbmRc name_file(const struct files *target, const char *name)
{
    int error = os_rename_new(target->dir, target->name, name);
    if (error == 0 && (error = sched_flush((struct flush){.fd = target->dir})) != 0)
        (void)os_unlink(target->dir, name);
    return error == 0 ? DBM_OK : error_os(error, "could not finish the backup \"%s\"", name);
}

static DbmRc finish_file(Dbm *handle, struct copy *copy, const char *name)
{
    const struct files *target = copy->target;
    int error = os_truncate(target->fd, copy->header.file_size);
    if (error == 0)
        error = header_write(target->fd, &copy->header);
    if (error == 0)
        error = sched_flush((struct flush){.scope = FLUSH_ALL, .fd = target->fd});
    if (error != 0)
        return error_os(error, "could not finish the backup \"%s\"", name);
    if (copy->archive.fd == OS_NO_FD)
        return name_file(target, name);

    DbmRc rc = copy_archive(handle, copy);
    if (rc == DBM_OK)
        rc = archive_file_rename(target->dir, target->name, name);
    if (rc != DBM_OK)
        archive_file_remove(target->dir, target->name);
    else if ((rc = name_file(target, name)) != DBM_OK)
        archive_file_remove(target->dir, name);
    return rc;
}

/* Under a name of its own, so that a backup that is cut short never looks like one. */
static DbmRc create_file(const struct store *store, const char *path, struct copy *copy)
{
    struct os_stat stat;
    if (os_stat_name(OS_NO_FD, path, &stat) == 0)
        return error_os(EEXIST, "cannot put the backup in \"%s\"", path);
    char *temporary = mem_alloc(strlen(path) + 64, 1);
    if (temporary == NULL)
        return error_memory();
    (void)sprintf(temporary, "%.*stdbm-%016" PRIx64 ".part", (int)(files_last_name(path) - path),
                  path, os_random());
    DbmOpenOptions options = {.flags = DBM_OPEN_EXCLUSIVE,
                              .config.mode =
                                  store->is_volatile ? 0666 : (int)store->files->stat.mode};
    DbmRc rc = files_open(temporary, &options, &copy->target);
    if (rc == DBM_OK)
        copy->temporary = temporary;
    else
        mem_free(temporary);
    return rc;
}

/* The store's own lock covers the time until these are in place. */
static DbmRc hold_image(const struct store *store, struct copy *copy)
{
    const struct files *files = store->files;
    DbmRc rc = lockfile_open(&copy->locks, files->fd, files->dir, files->name, 0);
    if (rc == DBM_OK && copy->locks.owner == OS_BY_PROCESS) {
        copy->locks.is_open = false; /* the store could not tell them from its own */
        return DBM_OK;
    }
    if (rc == DBM_OK)
        rc = lockfile_take(&copy->locks, OS_SHARED, BYTE_PRESENT);
    if (rc == DBM_OK)
        rc = lockfile_take(&copy->locks, OS_SHARED, admit_reader_byte(copy->header.generation));
    return rc;
}

static DbmRc copy_state(struct call *call, struct copy *copy, const char *name)
{
    struct store *store = call->store;
    copy->header = store->image->header;
    copy->header.log = (struct log_link){0};
    copy->header.older_size = 0;
    if (copy->header.id == 0) /* it has never been a file */
        copy->header.id = os_random();
    copy->header.mirror_of = 0;
    struct image_source source = {store->is_volatile ? OS_NO_FD : call->handle->files->fd,
                                  store->pool_size / 8};
    copy->image = image_new(source, &copy->header);
    memset(copy->header.mirror, 0, sizeof copy->header.mirror);
    copy->progress = store_progress(store, DBM_TASK_BACKUP, true);
    copy->progress.total =
        copy->header.file_size - copy->header.free_bytes + store->versions.committed_bytes;

    DbmRc rc = copy->image == NULL ? error_memory() : DBM_OK;
    if (rc == DBM_OK && !store->is_volatile)
        rc = hold_image(store, copy);
    if (rc == DBM_OK)
        rc = archive_file_open_source(store, &copy->archive);
    struct write_plan pages = {
        .fd = copy->target->fd, .floor = copy->header.file_size, .progress = &copy->progress};
    if (rc == DBM_OK)
        rc = apply_write_pages(store, (struct apply_plan){0}, copy->image, pages, &copy->header);
    if (rc == DBM_OK && !store->is_volatile && !copy->locks.is_open)
        rc = copy_image(copy);
    admit_release(store, false);
    if (rc != DBM_OK)
        return rc;

    call_leaves(call);
    latch_unlock(store->latch);
    copy->may_yield = true;
    if (copy->locks.is_open)
        rc = copy_image(copy);
    if (rc == DBM_OK)
        rc = finish_file(call->handle, copy, name);
    if (rc == DBM_OK)
        progress_end(&copy->progress);
    latch_lock(store->latch);
    call_returns(call);
    return rc;
}

DbmRc backup(struct call *call, const char *path)
{
    struct copy copy = {.visitor = {copy_block}, .archive.fd = OS_NO_FD};
    DbmRc rc = create_file(call->store, path, &copy);
    if (rc != DBM_OK)
        return rc;
    rc = admit(call, ADMIT_READER);
    if (rc == DBM_OK)
        rc = copy_state(call, &copy, files_last_name(path));
    if (rc != DBM_OK)
        (void)os_unlink(copy.target->dir, copy.target->name);
    image_free(copy.image);
    buffer_free(&copy.run);
    os_close(copy.archive.fd);
    lockfile_drop(&copy.locks, BYTE_PRESENT); /* a child may have been forked meanwhile */
    lockfile_drop(&copy.locks, admit_reader_byte(copy.header.generation - 1));
    lockfile_close(&copy.locks);
    files_release(copy.target);
    mem_free(copy.temporary);
    return rc;
}
