/* handle.c - opening and closing.  See store.h. */
#include "txn/store.h"

#include "sys/mem.h"
#include "txn/admit.h"
#include "txn/catalog.h"
#include "txn/durable.h"
#include "txn/follow.h"
#include "txn/lock.h"
#include "txn/precommit.h"
#include "txn/recovery.h"
#include "txn/session.h"
#include "txn/walks.h"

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
    recovery_free(handle);
    walks_free(&handle->walks);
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
    bool has_added = rc == DBM_OK && brings_functions;
    if (has_added && store->hash != options->hash)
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
    else if (has_added)
        catalog_withdraw_functions(store, options);
    return call_end(&call, rc);
}

static bool is_usable(struct store *store)
{
    latch_lock(store->latch);
    if (store->forked)
        (void)store_wake(store); /* a failure comes again at the handle's start */
    bool has_descriptors = store_has_descriptors(store);
    latch_unlock(store->latch);
    return has_descriptors;
}

static DbmRc find_store(Dbm *handle, const DbmOpenOptions *options, const struct backends *backends,
                        bool *is_new)
{
    DbmRc rc;
    while ((rc = store_find(handle, options, backends, is_new)) == DBM_OK && !*is_new &&
           !is_usable(handle->store)) {
        store_release(handle->store);
        handle->store = NULL;
    }
    return rc;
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
        rc = find_store(handle, options, backends, &is_new);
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
    DbmFunction *functions = NULL;
    DbmRc rc = kinship == IS_A_COPY
                   ? catalog_list_functions(store, &functions, &options.function_count)
                   : DBM_OK;
    latch_unlock(store->latch);
    if (rc != DBM_OK)
        return rc;

    options.functions = functions;
    rc = handle_open(path, &options, store->backends, other);
    if (rc == DBM_INVALID && (options.hash = store->hash) != NULL)
        rc = handle_open(path, &options, store->backends, other);
    mem_free(functions);
    return rc;
}

/* With the latch locked, and a reference to the store for it.  NULL without memory. */
static Dbm *add_like(const Dbm *handle, const char *name)
{
    Dbm *like = mem_alloc(1, sizeof *like);
    char *path = string_join(handle->path, "");
    if (like == NULL || path == NULL) {
        mem_free(like);
        mem_free(path);
        return NULL;
    }
    *like = (Dbm){.store = handle->store,
                  .files = handle->files,
                  .path = path,
                  .serial = ++handle->store->births,
                  .read_only = handle->read_only,
                  .has_pool = handle->has_pool,
                  .commit_mode = handle->commit_mode,
                  .timeout_ms = handle->timeout_ms,
                  .progress = handle->progress,
                  .progress_context = handle->progress_context};
    catalog_copy_name(like->table_name, name);
    if (like->files != NULL)
        like->files->users++;
    list_append(&like->store->handles, &like->link);
    return like;
}

DbmRc handle_clone(Dbm *handle, const char *name, Dbm **made)
{
    struct store *store = handle->store;
    latch_lock(latch_outer());
    latch_lock(store->latch);
    if (handle->keeper == NULL && (handle->keeper = add_like(handle, NULL)) != NULL) {
        handle->keeper->kept = 1;
        store->references++;
    }
    Dbm *clone = handle->keeper != NULL ? add_like(handle, name) : NULL;
    if (clone != NULL) {
        clone->is_clone = true;
        clone->keeper = handle->keeper;
        clone->keeper->kept++;
        store->references++;
        *made = clone;
    }
    latch_unlock(store->latch);
    latch_unlock(latch_outer());
    return clone != NULL ? DBM_OK : error_memory();
}

static bool has_writable_handle(const struct store *store)
{
    for (struct link *link = store->handles.first; link != NULL; link = link->next)
        if (!handle_at(link)->read_only)
            return true;
    return false;
}

/* End the calls that wait on the handle, and then its transactions. */
static void detach(struct call *call, Dbm *handle)
{
    struct store *store = call->store;
    handle->closing = true;
    lock_grant_waiters(store);
    store_wake_sleepers(store);
    while (handle->sleepers > 0)
        (void)call_sleep(call, SCHED_FOREVER);
    txn_abort_families(store, handle);
    precommit_abandon(store, handle);
    list_remove(&store->handles, &handle->link);
}

/* A transaction that began through a read-only handle may have outlasted the writable ones. */
static DbmRc settle_files(struct call *call, const Dbm *handle)
{
    struct store *store = call->store;
    if (has_writable_handle(store))
        return handle->read_only ? DBM_OK : durable_sync(call, SYNC_ONLY);
    DbmRc rc =
        !handle->read_only || store->has_written ? session_end(call, END_AND_SHRINK) : DBM_OK;
    if (store->slot == 0 && !has_writable_handle(store))
        store->has_written = false;
    return rc;
}

DbmRc handle_close(Dbm *handle)
{
    struct store *store = handle->store;
    struct call call;
    DbmRc rc = call_begin(&call, handle);
    if (rc == DBM_OK && store->has_written && !store_has_descriptors(store))
        rc = store_wake(store);
    call.handle = NULL; /* this call outlasts it */
    detach(&call, handle);
    Dbm *keeper = handle->keeper != NULL && --handle->keeper->kept == 0 ? handle->keeper : NULL;
    if (keeper != NULL)
        detach(&call, keeper);
    store->caller = handle;

    if (rc == DBM_OK && !store->is_volatile)
        rc = settle_files(&call, handle);
    if (!has_writable_handle(store))
        mirror_close(store);
    if (rc != DBM_OK)
        error_about(handle->path);
    call_end(&call, rc);
    if (keeper != NULL)
        free_handle(keeper);
    free_handle(handle);
    return rc;
}

void handle_undo_open(Dbm *handle, const DbmOpenOptions *options)
{
    struct store *store = handle->store;
    struct error kept = sched_self()->error;
    if (handle->files != NULL)
        files_undo(handle->files);
    store_retain(store); /* the close may still need the functions */
    (void)handle_close(handle);
    latch_lock(store->latch);
    catalog_withdraw_functions(store, options);
    latch_unlock(store->latch);
    store_release(store);
    sched_self()->error = kept;
}
