/* handle.c - opening and closing.  See store.h. */
#include "txn/store.h"

#include "sys/mem.h"
#include "txn/admit.h"
#include "txn/catalog.h"
#include "txn/durable.h"
#include "txn/follow.h"
#include "txn/lock.h"
#include "txn/precommit.h"
#include "txn/session.h"

/* Among the flags of the library's own opens: a store that is open already has what it needs. */
#define OPEN_AS_IT_IS (1U << 31)

static void free_handle(Dbm *handle)
{
    struct store *store = handle->store;
    if (store != NULL)
        latch_lock(store->latch); /* which guards the count of the files' users */
    files_release(handle->files);
    if (store != NULL) {
        latch_unlock(store->latch);
        store_release(store);
    }
    precommit_free_lists(handle);
    position_free(&handle->position);
    mem_free(handle->path);
    mem_free(handle);
}

/* A store that has only had readers moves to the descriptors of its first writer. */
static DbmRc take_writable_files(struct store *store, struct files *files)
{
    struct files *old = store->files;
    struct lockfile old_locks = store->locks;
    struct lockfile old_presence = store->presence;
    store->locks.is_open = false;
    store_use_files(store, files);
    DbmRc rc = session_open_locks(store);
    if (rc == DBM_OK)
        rc = session_announce(store);
    if (rc == DBM_OK && store->read_locked)
        rc = admit_lock_generation(store, store->image->header.generation);
    if (rc != DBM_OK) {
        lockfile_close(&store->locks);
        store_use_files(store, old);
        store->locks = old_locks;
        store->presence = old_presence;
        files_release(old);
        files_release(files);
        return rc;
    }
    if (old_locks.owner == OS_BY_DESCRIPTION)
        lockfile_close(&old_locks);
    lockfile_drop(&old_presence, session_presence_byte(store->id));
    if (store->log.file.borrowed) { /* its descriptor is one of the old ones */
        log_close(&store->log);
        store->header_known = false;
    }
    files_release(old);
    return DBM_OK;
}

static DbmRc start_persistent(struct call *call, const DbmOpenOptions *options, bool is_new)
{
    struct store *store = call->store;
    struct files *files = call->handle->files;
    DbmRc rc = is_new ? session_announce(store) : DBM_OK;
    /* While the file can still be opened.  A lazy reader, such as ndbm's, may never need them. */
    if (rc == DBM_OK && files->writable && !store->files->writable)
        rc = take_writable_files(store, files);
    else if (rc == DBM_OK && (files->writable || options->commit_mode != DBM_COMMIT_LAZY))
        rc = session_open_locks(store);
    if (rc != DBM_OK)
        return rc;

    /* The file may have been emptied behind our back, and then its mapping must not be touched. */
    if (store->writers == 0)
        store->header_known = false;
    if (files->writable && !is_new && !(options->flags & OPEN_AS_IT_IS))
        store_set_blank(store, options);
    if (files->writable && (options->flags & DBM_OPEN_TRUNCATE))
        return session_truncate(call);
    rc = follow_catch_up(store);
    if (rc == DBM_DEADLOCK)
        return DBM_OK;
    return rc == DBM_OK && files->writable ? session_prepare(call) : rc;
}

static DbmRc start_handle(Dbm *handle, const DbmOpenOptions *options, bool is_new)
{
    struct call call;
    struct store *store = handle->store;
    DbmRc rc = call_begin(&call, handle);
    bool brings_functions = is_new || !(options->flags & OPEN_AS_IT_IS);
    if (rc == DBM_OK && brings_functions)
        rc = catalog_add_functions(store, options);
    if (rc == DBM_OK && brings_functions && store->hash != options->hash)
        rc = error_set(DBM_INVALID, "the database is open with another hash function");
    else if (rc == DBM_OK && handle->files != NULL)
        rc = start_persistent(&call, options, is_new);
    else if (rc == DBM_OK && !is_new && (options->flags & DBM_OPEN_TRUNCATE))
        rc = error_set(DBM_INVALID, "cannot empty a volatile database that is open");
    if (rc == DBM_OK && brings_functions)
        rc = catalog_check_main(store, options);
    if (rc == DBM_OK && handle->commit_mode == DBM_COMMIT_DEFAULT)
        handle->commit_mode = store->main.method->is_ordered ? DBM_COMMIT_LOG : DBM_COMMIT_SHADOW;
    handle->serial = ++store->births;
    if (rc == DBM_OK)
        list_append(&store->handles, &handle->link);
    return call_end(&call, rc);
}

DbmRc handle_open(const char *path, const DbmOpenOptions *options, const struct backends *backends,
                  Dbm **opened)
{
    Dbm *handle = mem_alloc(1, sizeof *handle);
    if (handle == NULL)
        return error_memory();
    handle->read_only = options->flags & DBM_OPEN_READONLY;
    handle->has_pool = options->pool_size != 0;
    catalog_copy_name(handle->table_name, options->table);
    handle->commit_mode = options->commit_mode;
    handle->timeout_ms = options->timeout_ms;
    handle->progress = options->progress;
    handle->progress_context = options->progress_context;
    handle->path = string_join(path, "");

    bool is_new = false;
    DbmRc rc = handle->path == NULL ? error_memory() : DBM_OK;
    if (rc == DBM_OK && options->type == DBM_PERSISTENT)
        rc = files_open(path, options, &handle->files);
    if (rc == DBM_OK)
        rc = store_find(handle, options, backends, &is_new);
    if (rc == DBM_OK)
        rc = start_handle(handle, options, is_new);
    if (rc == DBM_OK) {
        *opened = handle;
        return DBM_OK;
    }
    if (handle->files != NULL)
        files_undo(handle->files);
    free_handle(handle);
    return rc;
}

DbmRc handle_open_like(const Dbm *handle, const char *path, enum kinship kinship, Dbm **other)
{
    struct store *store = handle->store;
    DbmOpenOptions options = {.flags = (kinship == IS_A_COPY ? DBM_OPEN_READONLY : 0U) |
                                       DBM_OPEN_MUST_EXIST | OPEN_AS_IT_IS,
                              .timeout_ms = handle->timeout_ms};
    latch_lock(store->latch);
    options.config = (DbmConfig){0, (int)store->blank.page_size,
                                 (int)(store->blank.page_size / store->blank.unit)};
    options.memory_limit = store->pool.budget;
    options.pool_size = store->pool_size;
    /* The list only grows, at its front. */
    const struct function *first = kinship == IS_A_COPY ? store->functions : NULL;
    latch_unlock(store->latch);

    for (const struct function *each = first; each != NULL; each = each->next)
        options.function_count++;
    DbmFunction *functions = mem_alloc(options.function_count + 1, sizeof *functions);
    if (functions == NULL)
        return error_memory();
    options.functions = functions;
    for (size_t i = 0; first != NULL; first = first->next)
        functions[i++] = first->given;
    DbmRc rc = handle_open(path, &options, store->backends, other);
    if (rc == DBM_INVALID && (options.hash = store->hash) != NULL)
        rc = handle_open(path, &options, store->backends, other);
    mem_free(functions);
    return rc;
}

DbmRc handle_clone(Dbm *handle, const char *name, Dbm **made)
{
    Dbm *clone = mem_alloc(1, sizeof *clone);
    char *path = string_join(handle->path, "");
    if (clone == NULL || path == NULL) {
        mem_free(clone);
        mem_free(path);
        return error_memory();
    }
    *clone = (Dbm){.store = handle->store,
                   .files = handle->files,
                   .path = path,
                   .read_only = handle->read_only,
                   .has_pool = handle->has_pool,
                   .commit_mode = handle->commit_mode,
                   .timeout_ms = handle->timeout_ms,
                   .progress = handle->progress,
                   .progress_context = handle->progress_context};
    catalog_copy_name(clone->table_name, name);
    store_retain(clone->store);
    latch_lock(clone->store->latch);
    clone->serial = ++clone->store->births;
    if (clone->files != NULL)
        clone->files->users++;
    list_append(&clone->store->handles, &clone->link);
    latch_unlock(clone->store->latch);
    *made = clone;
    return DBM_OK;
}

static bool has_writable_handle(const struct store *store)
{
    for (struct link *link = store->handles.first; link != NULL; link = link->next)
        if (!handle_at(link)->read_only)
            return true;
    return false;
}

DbmRc handle_close(Dbm *handle)
{
    struct store *store = handle->store;
    struct call call;
    DbmRc rc = call_begin(&call, handle);
    call.handle = NULL; /* this call outlasts it */
    handle->closing = true;
    lock_grant_waiters(store);
    store_wake_sleepers(store);
    while (handle->sleepers > 0)
        (void)call_sleep(&call, SCHED_FOREVER);
    store->caller = handle;
    txn_abort_families(store, handle);
    precommit_abandon(store, handle);
    list_remove(&store->handles, &handle->link);

    if (rc == DBM_OK && !handle->read_only && !store->is_volatile)
        rc = has_writable_handle(store) ? durable_sync(&call, SYNC_ONLY)
                                        : session_end(&call, END_AND_SHRINK);
    if (!has_writable_handle(store))
        mirror_close(store);
    if (rc != DBM_OK)
        error_about(handle->path);
    call_end(&call, rc);
    free_handle(handle);
    return rc;
}

void handle_undo_open(Dbm *handle)
{
    struct error kept = sched_self()->error;
    if (handle->files != NULL)
        files_undo(handle->files);
    (void)handle_close(handle);
    sched_self()->error = kept;
}
