/* store.c - the process's stores; fork and exit.  See store.h. */
#include "txn/store.h"

#include "page/magic.h"
#include "sys/mem.h"
#include "txn/apply.h"
#include "txn/catalog.h"
#include "txn/durable.h"
#include "txn/follow.h"
#include "txn/precommit.h"
#include "txn/session.h"
#include "txn/span.h"

#include <errno.h>

static struct list stores; /* under the outer latch */

static struct store *store_at(struct link *link)
{
    return LIST_ITEM(link, struct store, link);
}

struct frame *store_commit_page(struct store *store, page_id id, struct frame *frame)
{
    store->committed.pager.finger.root = 0;
    /* With no file underneath, an absent page needs nothing to hide one. */
    if (store->is_volatile && frame->kind == PAGE_ABSENT)
        frame = NULL;
    return versions_commit(&store->versions, versions_claim(&store->versions, id), frame);
}

struct progress store_progress(const struct store *store, DbmTask task, bool may_cancel)
{
    const Dbm *caller = store->caller;
    return (struct progress){.function = caller != NULL ? caller->progress : NULL,
                             .context = caller != NULL ? caller->progress_context : NULL,
                             .task = task,
                             .may_cancel = may_cancel};
}

DbmRc store_fail(struct store *store, int cause, const char *name)
{
    store->failed = true;
    store_wake_sleepers(store);
    return error_with(DBM_FAILED, cause, "could not get \"%s\" onto the disk: %s", name,
                      strerror(cause));
}

static void cut_off(struct store *store)
{
    store->failed = true;
    store->is_cut_off = true;
    for (struct link *link = store->handles.first; link != NULL; link = link->next)
        files_lose(handle_at(link)->files);
    files_lose(store->files);
    store->locks.is_open = store->slot_locks.is_open = store->presence.is_open = false;
    store->log.file.fd = store->archive = store->pool.spill = store->pool.dir = OS_NO_FD;
    store->mirror = (struct mirror){0};
    store->log.twin = 0;
    store->slot = 0;
    store_wake_sleepers(store);
}

bool store_has_descriptors(struct store *store)
{
    const struct logfile *log = &store->log.file;
    if (!store->is_volatile && !store->is_cut_off &&
        (!files_are_intact(store->files) ||
         (log_is_open(&store->log) && !files_is_open_as(log->fd, log->id))))
        cut_off(store);
    return !store->is_cut_off;
}

/* ---- fork ---- */

/* A thread that is inside the library cannot take the latches, and its child can only exec. */
static void before_fork(void)
{
    if ((sched_self()->forks_inside = sched_is_inside()))
        return;
    latch_lock(latch_outer());
    for (struct link *link = stores.first; link != NULL; link = link->next)
        latch_lock(store_at(link)->latch);
    latch_lock(latch_inner());
}

static void after_fork_in_parent(void)
{
    if (sched_self()->forks_inside)
        return;
    latch_unlock(latch_inner());
    for (struct link *link = stores.first; link != NULL; link = link->next)
        latch_unlock(store_at(link)->latch);
    latch_unlock(latch_outer());
}

/* Only what cannot wait, since most children exec: the parent's locks must die with the parent. */
static void after_fork_in_child(void)
{
    for (struct link *link = stores.first; link != NULL; link = link->next) {
        struct store *store = store_at(link);
        lockfile_close(&store->locks);
        lockfile_close(&store->slot_locks);
        mirror_close(store);
        store->slot = 0;
        store->forked = true;
    }
    if (!sched_self()->forks_inside)
        sched_after_fork();
}

static void drop_state(struct store *store)
{
    for (struct era *era = store->retired; era != NULL; era = era->next)
        era->frames = NULL;
    apply_free_eras(store);
    versions_clear(&store->versions);
    pool_clear(&store->pool);
}

/* The directory's description, and the lock on it, are shared with the parent. */
static DbmRc announce_child(struct store *store)
{
    struct files *files = store->files;
    int dir = OS_NO_FD;
    store->presence = (struct lockfile){true, files->dir, OS_BY_PROCESS};
    if (os_open_dir(files->dir, ".", &dir) == 0) {
        latch_lock(latch_inner()); /* another thread's open may be looking at the number */
        os_close(files->dir);
        store->pool.dir = files->dir = dir;
        latch_unlock(latch_inner());
        store->presence = (struct lockfile){true, dir, OS_BY_DESCRIPTION};
    }
    return session_announce(store);
}

static DbmRc start_child(struct store *store)
{
    store->waiters = store->sleepers = (struct list){0};
    bool has_descriptors = store_has_descriptors(store);
    store->group = (struct group){0};
    store->read_locked = store->has_written = store->gate_is_token = store->slot_is_unlocked =
        false;
    for (struct link *link = store->handles.first; link != NULL; link = link->next)
        handle_at(link)->sleepers = 0;
    txn_disown_all(store);
    precommit_abandon(store, NULL);
    span_forget(&store->orphans);
    DbmRc rc = DBM_OK;
    if (!store->is_volatile) {
        drop_state(store);
        follow_forget(store);
        /* The parent could not see this process, and may have cut the files since the fork. */
        store->reserved = store->log.size = store->log.zeroed = 0;
        rc = has_descriptors ? announce_child(store) : DBM_OK;
    }
    store->forked = rc != DBM_OK;
    return rc;
}

DbmRc store_wake(struct store *store)
{
    DbmRc rc = store->forked ? start_child(store) : DBM_OK;
    if (rc == DBM_OK && store->is_cut_off)
        return error_with(DBM_FAILED, EBADF, "the program has closed the handle's descriptors");
    if (rc == DBM_OK && store->failed)
        return error_set(DBM_FAILED, "an earlier flush has failed");
    return rc;
}

DbmRc call_begin(struct call *call, Dbm *handle)
{
    *call =
        (struct call){.store = handle->store, .handle = handle, .timeout_ms = handle->timeout_ms};
    latch_lock(call->store->latch);
    call->store->caller = handle;
    return store_wake(call->store);
}

DbmRc call_end(struct call *call, DbmRc rc)
{
    struct store *store = call->store;
    if (error_is_failure(rc) && call->handle != NULL)
        error_about(call->handle->path);
    if (store->failed && store->writers == 0 && !store->group.flushing)
        session_leave(store); /* so that another process can recover */
    if (store->image->unrepaired > 0)
        mirror_repair(call);
    store_rest(store);
    struct list orphans = store->orphans;
    store->orphans = (struct list){0};
    store->caller = NULL;
    latch_unlock(store->latch);
    if (orphans.first != NULL)
        span_abort(&orphans);
    return rc;
}

/* ---- Stores ---- */

void store_set_blank(struct store *store, const DbmOpenOptions *options)
{
    uint32_t page_size = (uint32_t)options->config.pagesize;
    store->blank = (struct header){
        .disguise = make64(options->flags & DBM_OPEN_AS_GDBM ? MAGIC_DISGUISE : 0),
        .main.backend = DBM_BACKEND_HASH,
        .page_size = page_size,
        .unit = page_size / (uint32_t)options->config.allocunits,
        .hash_seed = options->hash_seed,
        .hash_check = follow_hash_check(store),
        .file_size = HEADER_AREA,
    };
    store->blank_keeps_main = options->table != NULL || options->backend == DBM_BACKEND_DEFAULT;
    if (!store->blank_keeps_main)
        store->blank.main = catalog_describe("", catalog_table_options(options));
    if (options->hash_seed == 0 && !(options->flags & DBM_OPEN_READONLY))
        store->blank.hash_seed = os_random();
}

void store_use_files(struct store *store, struct files *files)
{
    files->users++;
    store->files = files;
    store->pool.dir = files->dir;
    store->presence = (struct lockfile){true, files->dir, OS_BY_DESCRIPTION};
    store->image->source = store_source(store);
}

static void free_store(struct store *store)
{
    session_leave(store);
    mirror_close(store);
    os_close(store->archive);
    catalog_free_functions(store);
    log_close(&store->log);
    drop_state(store);
    tid_free_spares(store);
    prepared_clear(&store->prepared);
    image_free(store->image);
    lockfile_close(&store->locks);
    files_release(store->files);
    mem_free(store->volatile_name);
    if (store->latch != NULL)
        latch_free(store->latch);
    mem_free(store);
}

static DbmRc make_store(const Dbm *handle, const DbmOpenOptions *options,
                        const struct backends *backends, struct store **made)
{
    static bool follows_forks;
    if (!follows_forks)
        follows_forks = os_at_fork(before_fork, after_fork_in_parent, after_fork_in_child) == 0;
    struct store *store = follows_forks ? mem_alloc(1, sizeof *store) : NULL;
    if (store == NULL)
        return error_memory();

    store->backends = backends;
    store->archive = OS_NO_FD;
    store->pool_size = handle->files != NULL ? options->pool_size : 0;
    store->hash = options->hash;
    store->intention_limit = options->intention_limit;
    store_set_blank(store, options);
    pool_init(&store->pool, options->memory_limit, OS_NO_FD);
    store->latch = latch_new();
    store->image = image_new(store_source(store), &store->blank);
    bool is_named = handle->files == NULL && handle->path[0] != '\0';
    store->volatile_name = is_named ? string_join(handle->path, "") : NULL;
    if (store->latch == NULL || store->image == NULL || (is_named && !store->volatile_name)) {
        free_store(store);
        return error_memory();
    }
    store->is_volatile = handle->files == NULL;
    if (handle->files != NULL) {
        store->id = handle->files->stat.id;
        store_use_files(store, handle->files);
    }
    follow_adopt(store, store->image);
    list_append(&stores, &store->link);
    *made = store;
    return DBM_OK;
}

static bool is_store_of(const struct store *store, const Dbm *handle)
{
    if (handle->files != NULL)
        return !store->is_volatile && !store->is_cut_off &&
               os_id_equal(store->id, handle->files->stat.id);
    return store->volatile_name != NULL && strcmp(store->volatile_name, handle->path) == 0;
}

DbmRc store_find(Dbm *handle, const DbmOpenOptions *options, const struct backends *backends,
                 bool *is_new)
{
    DbmRc rc = DBM_OK;
    latch_lock(latch_outer());
    struct link *link = stores.first;
    while (link != NULL && !is_store_of(store_at(link), handle))
        link = link->next;
    *is_new = link == NULL;
    if (handle->files == NULL && *is_new && (options->flags & DBM_OPEN_MUST_EXIST))
        rc = error_set(DBM_NOFILE, "no volatile database of that name is open");
    else if (handle->files == NULL && !*is_new && (options->flags & DBM_OPEN_EXCLUSIVE))
        rc = error_set(DBM_EXISTS, "a volatile database of that name is open");
    else if (*is_new)
        rc = make_store(handle, options, backends, &handle->store);
    else
        handle->store = store_at(link);
    if (rc == DBM_OK)
        handle->store->references++;
    latch_unlock(latch_outer());
    return rc;
}

bool store_thread_is_in_the_way(Dbm *handle)
{
    struct call call;
    bool is_in_the_way = call_end(&call, call_begin(&call, handle)) != DBM_OK;
    latch_lock(latch_outer());
    for (struct link *link = stores.first; link != NULL && !is_in_the_way; link = link->next) {
        struct store *store = store_at(link);
        latch_lock(store->latch);
        is_in_the_way = !store->forked && txn_thread_has_one(store);
        latch_unlock(store->latch);
    }
    latch_unlock(latch_outer());
    return is_in_the_way;
}

void store_retain(struct store *store)
{
    latch_lock(latch_outer());
    store->references++;
    latch_unlock(latch_outer());
}

void store_release(struct store *store)
{
    latch_lock(latch_outer());
    if (--store->references == 0) {
        list_remove(&stores, &store->link);
        free_store(store);
    }
    latch_unlock(latch_outer());
}

/* ---- exit ---- */

/* The holder may be a thread that will never run again. */
static bool lock_at_exit(struct latch *latch)
{
    enum { TRIES = 200 };
    for (int tries = 0; tries < TRIES; tries++) {
        if (latch_try_lock(latch))
            return true;
        sched_nap(MILLISECOND);
    }
    return false;
}

/* A signal handler that has interrupted the library has called exit(). */
static void flush_at_exit(void)
{
    if (!latch_try_lock(latch_outer()))
        return;
    for (struct link *link = stores.first; link != NULL; link = link->next)
        (void)durable_flush_unlatched(store_at(link));
    latch_unlock(latch_outer());
}

/* Programs written for dbm just exit.  The handles stay usable, for later exit handlers. */
__attribute__((destructor)) static void apply_at_exit(void)
{
    bool is_inside = sched_is_inside();
    sched_exiting();
    if (is_inside)
        flush_at_exit();
    if (is_inside || !lock_at_exit(latch_outer()))
        return;
    for (struct link *link = stores.first; link != NULL; link = link->next) {
        struct call call = {.store = store_at(link)};
        struct store *store = call.store;
        if (!lock_at_exit(store->latch))
            continue;
        store->caller = NULL;
        bool has_work =
            store->has_written && !store->failed && !store->forked && store_has_descriptors(store);
        if (has_work && store->writers > 0)
            (void)apply(store, (struct apply_plan){0});
        else if (has_work)
            (void)session_end(&call, END_AND_SHRINK);
        latch_unlock(store->latch);
    }
    latch_unlock(latch_outer());
}
