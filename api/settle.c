/* settle.c - deciding a transaction on several databases after a crash.  See span.h. */
#include "api/settle.h"

#include "api/handle.h"
#include "sys/error.h"
#include "sys/mem.h"
#include "txn/span/span.h"
#include "txn/store/durable.h"
#include "txn/store/follow.h"
#include "txn/store/writing.h"
#include "txn/tree/owners.h"
#include "txn/tree/precommit.h"

#include <limits.h>
#include <stdio.h>

enum { MOST_TRIES = 1000 };
#define PATIENCE (2000 * MILLISECOND)

/* A transaction that this thread has become the owner of. */
struct claim {
    Dbm *handle;
    Tid *tid;
    struct stored_name name;
    enum prepared_role role;
    DbmBuffer copy;
    struct item_part files;
};

static DbmRc open_other(Dbm *handle, const struct prepared_file *file, Dbm **other)
{
    char *path = mem_alloc(PATH_MAX + strlen(handle->path) + strlen(file->name) + 2, 1);
    if (path == NULL)
        return error_memory();
    if (file->name[0] != '/' && os_name_dir(handle->files->dir, path, PATH_MAX) == 0)
        path[strlen(path)] = '/';
    else if (file->name[0] != '/')
        memcpy(path, handle->path, (size_t)(files_last_name(handle->path) - handle->path));
    memcpy(path + strlen(path), file->name, strlen(file->name));
    DbmRc rc = handle_open_like(handle, path, IS_ANOTHER, other);
    mem_free(path);
    if (rc == DBM_OK && (*other)->db == handle->db) { /* or it would wait for itself */
        (void)handle_close(*other);
        *other = NULL;
        return error_set(DBM_CORRUPT, "a transaction on several databases names its own twice");
    }
    return rc;
}

/* Whether the database has the record; durably so, either way. */
static DbmRc look_up(Dbm *handle, uint64_t database_id, struct stored_name name, bool *has)
{
    struct call call;
    DbmRc rc = call_begin(&call, handle);
    if (rc == DBM_OK && (rc = enter_to_write(&call)) == DBM_OK) {
        *has = prepared_find(call.store->head->prepared, name) != NULL;
        if (database_id != 0 && call.store->disk.header.id != database_id)
            rc = DBM_FOREIGN;
        writing_end(call.store, WRITING_PAUSES);
    }
    return call_end(&call, rc == DBM_OK ? durable_sync(&call, false) : rc);
}

static DbmRc become_owner(Dbm *handle, struct stored_name name, Tid **tid)
{
    struct call call;
    DbmRc rc = call_begin(&call, handle);
    return call_end(&call,
                    rc == DBM_OK ? precommit_recover(&call, prepared_load_name(name), tid) : rc);
}

/* Decide it, or else leave it in doubt. */
static DbmRc conclude(Tid *tid, DbmRc rc, enum outcome outcome)
{
    struct call call;
    if (rc == DBM_OK)
        rc = span_finish(tid, outcome);
    struct txn *txn = txn_call_begin(&call, tid);
    if (txn != NULL) {
        txn_disown(txn);
        txn_call_end(&call, DBM_OK);
    }
    return rc;
}

static DbmRc commit_participant(const struct claim *claim, const struct prepared_file *file)
{
    Dbm *other;
    Tid *tid = NULL;
    bool has = false;
    DbmRc rc = open_other(claim->handle, file, &other);
    if (rc != DBM_OK)
        return rc;
    /* Another process may own it just now, to commit it.  That one does not wait for us. */
    for (unsigned tries = 0; tries < MOST_TRIES; tries++) {
        rc = look_up(other, get64(file->database_id), claim->name, &has);
        if (rc == DBM_OK && has && (rc = become_owner(other, claim->name, &tid)) == DBM_OK)
            rc = conclude(tid, DBM_OK, COMMIT);
        if (rc != DBM_NOTFOUND)
            break;
        sched_nap(10 * MILLISECOND);
    }
    (void)handle_close(other);
    return rc;
}

static void note_need(const struct claim *claim, size_t offset)
{
    struct store *store = &claim->handle->db->store;
    latch_lock(store->latch);
    struct prepared *prepared = prepared_find(store->head->prepared, claim->name);
    if (prepared != NULL)
        prepared->needs = (uint32_t)offset;
    latch_unlock(store->latch);
}

static void settle_coordinator(const struct claim *claim)
{
    bool has = false;
    DbmRc rc = look_up(claim->handle, 0, claim->name, &has);
    DbmRc all = rc;
    size_t offset = 0;
    for (const struct prepared_file *file;
         rc == DBM_OK && (file = prepared_file_at(&claim->files, offset)) != NULL;
         offset += sizeof *file + strlen(file->name) + 1) {
        DbmRc committed = commit_participant(claim, file);
        if (committed != DBM_OK) {
            all = committed;
            note_need(claim, offset);
        }
    }
    (void)conclude(claim->tid, all, COMMIT);
}

/* Own the next one before the last `*passed` of the list.  DBM_NOTFOUND if there is none. */
static DbmRc claim_next(Dbm *handle, size_t *passed, struct claim *claim)
{
    struct call call;
    const struct prepared *prepared = NULL;
    DbmRc rc = call_begin(&call, handle);
    const struct prepared_set *set = call.store->head->prepared;
    size_t index = 0;
    for (size_t i = prepared_count(set); rc == DBM_OK && i-- > 0 && prepared == NULL;)
        if (set->each[i]->role != ROLE_CALLERS && index++ == *passed)
            prepared = set->each[i];
    if (prepared == NULL)
        return call_end(&call, DBM_NOTFOUND);
    rc = buffer_set(&claim->copy, prepared->data.bytes, prepared->data.size);
    *claim = (struct claim){handle,         NULL,
                            prepared->name, prepared->role,
                            claim->copy,    part_of(claim->copy.bytes, prepared->data.size)};
    if (rc == DBM_OK)
        (void)precommit_recover(&call, prepared_load_name(claim->name), &claim->tid);
    return call_end(&call, rc);
}

static bool remains(const struct claim *claim)
{
    struct store *store = &claim->handle->db->store;
    latch_lock(store->latch);
    bool is_there = prepared_find(store->head->prepared, claim->name) != NULL;
    latch_unlock(store->latch);
    return is_there;
}

static void settle_all(Dbm *handle, void (*settle)(const struct claim *claim))
{
    struct claim claim = {.handle = handle};
    for (size_t passed = 0; claim_next(handle, &passed, &claim) == DBM_OK;
         passed += remains(&claim))
        if (claim.tid != NULL)
            settle(&claim);
    buffer_free(&claim.copy);
}

static void settle_if_coordinator(const struct claim *claim)
{
    if (claim->role == ROLE_COORDINATOR)
        settle_coordinator(claim);
    else
        (void)conclude(claim->tid, DBM_INDOUBT, ABORT);
}

static void settle_any(const struct claim *claim)
{
    if (claim->role == ROLE_COORDINATOR) {
        settle_coordinator(claim);
        return;
    }
    const struct prepared_file *file = prepared_file_at(&claim->files, 0);
    Dbm *coordinator = NULL;
    bool has = false;
    DbmRc rc = file == NULL ? DBM_CORRUPT : open_other(claim->handle, file, &coordinator);
    if (rc == DBM_OK)
        rc = look_up(coordinator, get64(file->database_id), claim->name, &has);
    if (conclude(claim->tid, rc, has ? COMMIT : ABORT) == DBM_OK && has)
        settle_all(coordinator, settle_if_coordinator); /* and so the other participants */
    if (coordinator != NULL)
        (void)handle_close(coordinator);
}

/* Whether one of `set` is still there, and somebody is seeing to it. */
static bool is_in_hand(struct call *call, const struct prepared_set *set)
{
    bool is_owned = false;
    DbmRc rc = follow_refresh(call->store);
    for (size_t i = 0; rc == DBM_OK && !is_owned && i < prepared_count(set); i++)
        if (set->each[i]->role != ROLE_CALLERS &&
            prepared_find(call->store->visible->prepared, set->each[i]->name) != NULL)
            rc = owners_find(call_database(call), set->each[i]->name, &is_owned);
    return is_owned;
}

/* Another process that has opened one of the files may be settling them.  True after a wait. */
static bool wait_for_others(Dbm *handle)
{
    struct call call;
    DbmRc rc = call_begin(&call, handle);
    struct prepared_set *set = prepared_set_hold(call.store->visible->prepared);
    while (rc == DBM_OK && set != NULL && call_can_defer(&call, PATIENCE) && is_in_hand(&call, set))
        rc = call_pause(&call, WAIT_PROCESS);
    prepared_set_release(set);
    call_end(&call, DBM_OK);
    return call.first_wait != 0;
}

void settle_spans(Dbm *handle)
{
    if (handle->read_only || handle->files == NULL)
        return;
    settle_all(handle, settle_any);
    if (wait_for_others(handle))
        settle_all(handle, settle_any);
}
