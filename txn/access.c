/*
 * access.c - see access.h.
 *
 * A read first tries with the latch shared, which is enough unless it has to
 * wait, to catch up or to map the file.  Without a transaction it takes no
 * lock at all: it reads the committed pages, copies its result, and then checks
 * that the header is still the same.
 */
#include "txn/access.h"

#include "sys/buffer.h"
#include "txn/admit.h"
#include "txn/apply.h"
#include "txn/commit.h"
#include "txn/durable.h"
#include "txn/follow.h"

static DbmRc copy_part(struct item_part *part, DbmBuffer *copy)
{
    if (copy == NULL)
        return DBM_OK;
    DbmRc rc = buffer_set(copy, part->bytes, part->size);
    part->bytes = (const uint8_t *)copy->bytes;
    return rc;
}

/* The answer, unless a precommitted transaction has written a key among those that it covers. */
static DbmRc unless_in_doubt(const struct store *store, DbmRc rc, uint32_t first, uint32_t last)
{
    DbmRc doubt = error_is_failure(rc) ? DBM_OK : prepared_check(&store->prepared, first, last);
    return doubt != DBM_OK ? doubt : rc;
}

static DbmRc look_up(struct view *view, struct read *read)
{
    const struct store *store = view->store;
    struct item *result = &read->result;
    enum page_lock lock = read->for_update ? LOCK_WRITE : LOCK_READ;
    result->key = read->key;
    result->tag = store->method->tag(&store->tagger, &read->key);
    DbmRc rc = prepared_check(&store->prepared, result->tag, result->tag); /* before any wait */
    if (rc != DBM_OK)
        return rc;
    rc = store->method->get(&view->pager, lock, read->want, result);
    return unless_in_doubt(store, rc, result->tag, result->tag);
}

static DbmRc step(struct view *view, struct read *read, const struct position *position)
{
    const struct store *store = view->store;
    struct item *result = &read->result;
    struct item after = {.key = read->key};
    bool is_after = read->kind == READ_AFTER || (read->kind == READ_NEXT && position->is_set);
    if (read->kind == READ_NEXT)
        after.key = (struct item_part){(const uint8_t *)position->key.bytes, 0, position->size, 0};
    if (is_after)
        after.tag = store->method->tag(&store->tagger, &after.key);
    DbmRc rc = store->method->next(&view->pager, is_after ? &after : NULL, read->want, result);
    rc = unless_in_doubt(store, rc, after.tag, rc == DBM_OK ? result->tag : UINT32_MAX);
    return rc == DBM_OK ? copy_part(&result->key, read->key_copy) : rc;
}

static DbmRc run_read(struct view *view, struct read *read, const struct position *position)
{
    DbmRc rc = read->kind == READ_KEY ? look_up(view, read) : step(view, read, position);
    if (rc != DBM_OK || read->want != WANT_BYTES)
        return rc;
    return copy_part(&read->result.value, read->value_copy);
}

static DbmRc move_position(const struct read *read, struct position *position, DbmRc rc)
{
    if (read->kind == READ_FIRST && rc == DBM_NOTFOUND)
        position->is_set = false;
    if (read->kind == READ_KEY || rc != DBM_OK)
        return rc;
    const struct item_part *key = &read->result.key;
    rc = buffer_reserve(&position->key, key->size);
    if (rc == DBM_OK) {
        bytes_put((uint8_t *)position->key.bytes, key->bytes, key->size);
        position->size = key->size;
        position->is_set = true;
    }
    return rc;
}

static DbmRc read_committed(struct store *store, struct read *read, const struct position *position)
{
    struct thread *self = sched_self();
    struct view view;
    view_init(&view, store, NULL);
    if (self->hint_for == store->latch)
        view.pager.hint = self->hint;
    DbmRc rc = run_read(&view, read, position);
    self->hint_for = store->latch;
    self->hint = view.pager.hint;
    return rc;
}

static bool must_await(const Dbm *handle)
{
    return handle->commit_mode != DBM_COMMIT_LAZY && durable_is_pending(handle->store);
}

/* DBM_BUSY if it takes more than a shared latch. */
static DbmRc glance_shared(Dbm *handle, struct read *read, const struct position *position)
{
    struct store *store = handle->store;
    if (!follow_is_shareable(store) || !follow_mapped_header_is_same(store) ||
        !follow_log_is_same(store) || must_await(handle))
        return DBM_BUSY;
    DbmRc rc = read_committed(store, read, position);
    return follow_mapped_header_is_same(store) ? rc : DBM_BUSY;
}

static DbmRc glance(struct call *call, struct read *read, const struct position *position)
{
    struct store *store = call->store;
    for (;;) {
        DbmRc rc = admit(call, ADMIT_GLANCE);
        if (rc != DBM_OK)
            return rc;
        DbmRc answer = read_committed(store, read, position);
        /* Running transactions keep the image from being reused. */
        bool is_sure = store->families > 0;
        if (!is_sure)
            rc = follow_header_is_same(store, &is_sure);
        if (rc == DBM_OK && is_sure && !error_is_failure(answer) && must_await(call->handle))
            rc = durable_await(call);
        if (rc != DBM_OK || is_sure)
            return rc != DBM_OK ? rc : answer;
    }
}

static DbmRc read_within(struct txn *txn, struct read *read)
{
    struct position *position = read->position != NULL ? read->position : &txn->position;
    return move_position(read, position, run_read(&txn->view, read, position));
}

/* DBM_BUSY if it takes more than a shared latch. */
static DbmRc read_shared(struct store *store, const Tid *tid, struct read *read)
{
    struct txn *txn = tid_under(tid, store->latch);
    if (txn == NULL || read->for_update || !follow_is_shareable(store) || !txn_is_ready(txn))
        return DBM_BUSY;
    txn->user = sched_self()->serial;
    return read_within(txn, read);
}

static DbmRc read_locked(struct call *call, const Tid *tid, struct read *read)
{
    struct txn *txn;
    DbmRc rc = txn_enter(call, tid, read->for_update, &txn);
    if (rc != DBM_OK)
        return rc;
    txn->view.call = call;
    rc = read_within(txn, read);
    txn->view.call = NULL;
    return rc;
}

static DbmRc refuse_write(const Dbm *handle)
{
    error_about(handle->path);
    return error_set(DBM_READONLY, "cannot write through a read-only handle");
}

DbmRc access_read(Dbm *handle, const Tid *tid, struct read *read)
{
    struct store *store = handle->store;
    struct position *position = read->position != NULL ? read->position : &handle->position;
    if (read->for_update && handle->read_only)
        return refuse_write(handle);

    latch_share(store->latch);
    DbmRc rc = tid != NULL ? read_shared(store, tid, read) : glance_shared(handle, read, position);
    if (tid == NULL)
        rc = move_position(read, position, rc);
    if (rc != DBM_BUSY && error_is_failure(rc))
        error_about(handle->path);
    latch_unshare(store->latch);
    if (rc != DBM_BUSY)
        return rc;

    struct call call;
    rc = call_begin(&call, handle);
    if (rc == DBM_OK)
        rc = tid != NULL ? read_locked(&call, tid, read)
                         : move_position(read, position, glance(&call, read, position));
    return call_end(&call, rc);
}

/* DBM_INDOUBT if a precommitted transaction has the tag. */
static DbmRc set_tag(const struct store *store, struct operation *operation)
{
    uint32_t tag = store->method->tag(&store->tagger, &operation->record.key);
    operation->record.tag = tag;
    return prepared_check(&store->prepared, tag, tag);
}

static DbmRc write_within(struct call *call, struct txn *txn, struct operation *operation,
                          DbmStoreMode mode)
{
    struct store *store = call->store;
    DbmRc rc = set_tag(store, operation);
    /* The operation may point into the very item that it overwrites, so it is copied first. */
    if (rc == DBM_OK)
        rc = journal_stage(&txn->journal, &store->pool, operation);
    if (rc != DBM_OK)
        return rc;
    txn->view.call = call;
    txn->view.tag = &operation->record.tag;
    rc = operation_run(store->method, &txn->view.pager, operation, mode);
    txn->view.call = NULL;
    txn->view.tag = NULL;
    if (rc != DBM_OK)
        return rc; /* and what it has fetched stays readable */
    journal_add(&txn->journal, &store->pool, operation);
    view_sweep(&txn->view);
    txn->pins = false;
    if (store->retired != NULL)
        apply_free_eras(store);
    return DBM_OK;
}

static DbmRc write_once(struct call *call, struct operation *operation, DbmStoreMode mode)
{
    DbmRc rc = admit(call, ADMIT_WRITER);
    if (rc != DBM_OK)
        return rc;
    bool is_alone = commit_can_go_alone(call, operation);
    struct txn *txn = NULL;
    rc = is_alone ? set_tag(call->store, operation) : txn_begin_within(call, &txn);
    if (rc == DBM_OK && is_alone)
        return commit_alone(call, operation, mode);
    if (rc != DBM_OK) {
        admit_release(call->store, true);
        return rc;
    }
    txn->has_token = true;
    rc = write_within(call, txn, operation, mode);
    if (error_is_failure(rc)) {
        txn_end(txn);
        return rc;
    }
    DbmRc committed = commit_family(call, txn);
    return committed != DBM_OK ? committed : rc;
}

DbmRc access_write(Dbm *handle, const Tid *tid, struct operation *operation, DbmStoreMode mode)
{
    if (handle->read_only)
        return refuse_write(handle);
    struct call call;
    struct txn *txn;
    DbmRc rc = call_begin(&call, handle);
    if (rc == DBM_OK && tid == NULL) {
        do /* the caller has no transaction to run again */
            rc = write_once(&call, operation, mode);
        while (rc == DBM_DEADLOCK && !txn_thread_has_one(call.store));
    } else if (rc == DBM_OK && (rc = txn_enter(&call, tid, true, &txn)) == DBM_OK) {
        rc = write_within(&call, txn, operation, mode);
    }
    return call_end(&call, rc);
}
