/*
 * read.c - fetches and iteration.  See access.h.
 *
 * A read first tries with the latch shared, which is enough unless it has to
 * wait, to catch up or to map the file.  Without a transaction it takes no
 * lock at all: it reads the committed pages, copies its result, and then checks
 * that the header is still the same.
 *
 * As long as nobody locks the latch, no page changes or moves.  Until then an
 * iteration goes on from its place in its page, and a fetch of the key that it
 * has just given needs no search.
 */
#include "txn/access.h"

#include "txn/admit.h"
#include "txn/durable.h"
#include "txn/follow.h"
#include "txn/lock.h"

/* One try at a read. */
struct attempt {
    const struct read *read;
    struct store *store;
    struct thread *self;
    const Tid *tid;
    struct txn *txn;
    struct position *position;
    uint64_t version; /* of the latch if it is shared and nothing is in doubt; otherwise 0 */
    struct item *result;
};

/* The answer, unless a precommitted transaction has written a key among those that it covers. */
static DbmRc unless_in_doubt(const struct store *store, DbmRc rc, uint32_t first, uint32_t last)
{
    DbmRc doubt = error_is_failure(rc) ? DBM_OK : prepared_check(&store->prepared, first, last);
    return doubt != DBM_OK ? doubt : rc;
}

/* Most deadlocks are between two who read a page and then write it: a retry avoids those. */
static bool is_for_update(const struct read *read, const struct txn *txn)
{
    return read->for_update || (txn->is_retry && !txn->read_only && read->kind == READ_KEY);
}

static DbmRc look_up(const struct attempt *attempt, struct pager *pager)
{
    const struct store *store = attempt->store;
    const struct read *read = attempt->read;
    struct item *result = attempt->result;
    result->key = read->key;
    result->tag = store->method->tag(&store->tagger, &read->key);
    DbmRc rc = prepared_check(&store->prepared, result->tag, result->tag); /* before any wait */
    if (rc != DBM_OK)
        return rc;
    enum page_lock lock =
        attempt->txn != NULL && is_for_update(read, attempt->txn) ? LOCK_WRITE : LOCK_READ;
    rc = store->method->get(pager, lock, read->want, result);
    return unless_in_doubt(store, rc, result->tag, result->tag);
}

static DbmRc step(const struct attempt *attempt, struct pager *pager)
{
    const struct store *store = attempt->store;
    const struct read *read = attempt->read;
    struct position *position = attempt->position;
    struct item after = {.key = read->key};
    bool is_after = read->kind == READ_AFTER || (read->kind == READ_NEXT && position->is_set);
    if (read->kind == READ_NEXT)
        after.key = (struct item_part){.bytes = (const uint8_t *)position->keys[0].bytes,
                                       .size = position->size};
    if (is_after)
        after.tag = store->method->tag(&store->tagger, &after.key);
    DbmRc rc = store->method->next(pager, is_after ? &after : NULL, read->want, attempt->result,
                                   &position->run);
    return unless_in_doubt(store, rc, after.tag, rc == DBM_OK ? attempt->result->tag : UINT32_MAX);
}

static DbmRc search(const struct attempt *attempt)
{
    struct last_read *last = &attempt->self->last_read;
    struct view committed;
    struct pager *pager = attempt->txn != NULL ? &attempt->txn->view.pager : &committed.pager;
    if (attempt->txn == NULL) {
        view_init(&committed, attempt->store, NULL);
        if (last->latch == attempt->store->latch)
            pager->hint = last->hint;
    }
    DbmRc rc = attempt->read->kind == READ_KEY ? look_up(attempt, pager) : step(attempt, pager);
    if (last->latch != attempt->store->latch)
        *last = (struct last_read){.latch = attempt->store->latch};
    last->hint = pager->hint;
    return rc;
}

static bool was_just_given(const struct attempt *attempt)
{
    const struct last_read *last = &attempt->self->last_read;
    const struct item_part *key = &attempt->read->key;
    if (last->version != attempt->version || attempt->version == 0 ||
        last->latch != attempt->store->latch || last->tid != attempt->tid ||
        (uint32_t)last->key.dsize != key->size ||
        memcmp(last->key.dptr, key->bytes, key->size) != 0)
        return false;
    attempt->result->value = (struct item_part){(const uint8_t *)last->value.dptr, 0,
                                                (uint32_t)last->value.dsize, last->value.desc};
    return true;
}

static bool step_within_page(const struct attempt *attempt, uint64_t run_version)
{
    struct item_run *run = &attempt->position->run;
    struct item *result = attempt->result;
    if (run_version != attempt->version || run_version == 0 || run->index + 1 >= run->page.count ||
        !item_get(&run->page, run->index + 1, result) || result->key.outside != 0 ||
        result->value.outside != 0 || result->tag <= item_tag(&run->page, run->index))
        return false;
    run->index++;
    return true;
}

static Datum datum_in_place(const struct item_part *part)
{
    return (Datum){(char *)part->bytes, (int)part->size, part->desc};
}

static DbmRc iterate(const struct attempt *attempt)
{
    struct position *position = attempt->position;
    struct last_read *last = &attempt->self->last_read;
    struct item *result = attempt->result;
    uint64_t run_version = attempt->read->kind == READ_NEXT ? position->run_version : 0;
    position->run_version = 0;
    DbmRc rc = step_within_page(attempt, run_version) ? DBM_OK : search(attempt);
    if (rc != DBM_OK)
        return rc;

    last->latch = attempt->store->latch;
    last->version = result->value.outside == 0 ? attempt->version : 0;
    last->tid = attempt->tid;
    last->key = datum_in_place(&result->key);
    last->value = datum_in_place(&result->value);
    return buffer_set(&position->keys[1], result->key.bytes, result->key.size);
}

/* Find the record, and copy what must be copied.  The position has yet to move. */
static DbmRc try_read(const struct attempt *attempt)
{
    const struct read *read = attempt->read;
    DbmRc rc = read->kind != READ_KEY    ? iterate(attempt)
               : was_just_given(attempt) ? DBM_OK
                                         : search(attempt);
    DbmBuffer *copy = read->value_copy;
    if (rc != DBM_OK || read->want != WANT_BYTES || (copy == NULL && attempt->txn != NULL))
        return rc;
    if (copy == NULL)
        copy = &attempt->self->values[attempt->self->turn];
    struct item_part *value = &attempt->result->value;
    rc = buffer_set(copy, value->bytes, value->size);
    value->bytes = (const uint8_t *)copy->bytes;
    return rc;
}

static DbmRc accept_result(const struct attempt *attempt, DbmRc rc)
{
    struct position *position = attempt->position;
    if (attempt->read->kind == READ_FIRST && rc == DBM_NOTFOUND)
        position->is_set = false;
    if (attempt->read->kind == READ_KEY || rc != DBM_OK)
        return rc;
    DbmBuffer key = position->keys[1];
    position->keys[1] = position->keys[0];
    position->keys[0] = key;
    position->size = attempt->result->key.size;
    position->is_set = true;
    position->run_version = attempt->version;
    if (attempt->txn == NULL)
        attempt->result->key.bytes = (const uint8_t *)key.bytes;
    return DBM_OK;
}

static void use_txn(struct attempt *attempt, struct txn *txn)
{
    attempt->txn = txn;
    if (attempt->read->position == NULL)
        attempt->position = &txn->position;
}

static bool must_await(const Dbm *handle)
{
    return handle->commit_mode != DBM_COMMIT_LAZY && durable_is_pending(handle->store);
}

/* Which all threads share, so that it needs the latch locked, and the caller a copy of its key. */
static bool uses_handles_position(const struct attempt *attempt)
{
    return attempt->read->kind != READ_KEY && attempt->read->position == NULL &&
           attempt->tid == NULL;
}

/* DBM_BUSY if it takes more than a shared latch. */
static DbmRc read_shared(const Dbm *handle, struct attempt *attempt)
{
    struct store *store = attempt->store;
    if (!follow_is_shareable(store))
        return DBM_BUSY;
    if (attempt->tid != NULL) {
        struct txn *txn = tid_under(attempt->tid, store->latch);
        if (txn == NULL || is_for_update(attempt->read, txn) || !txn_is_ready(txn))
            return DBM_BUSY;
        txn->user = attempt->self->serial;
        use_txn(attempt, txn);
    } else if (uses_handles_position(attempt) || !follow_mapped_header_is_same(store) ||
               !follow_log_is_same(store) || must_await(handle)) {
        return DBM_BUSY;
    }
    attempt->version = store->prepared.count == 0 ? latch_version(store->latch) : 0;
    DbmRc rc = try_read(attempt);
    if (attempt->tid == NULL ? !follow_mapped_header_is_same(store) : rc == DBM_INDOUBT)
        return DBM_BUSY;
    return accept_result(attempt, rc);
}

static DbmRc read_current(struct call *call, const struct attempt *attempt)
{
    for (;;) {
        DbmRc rc = admit(call, ADMIT_GLANCE);
        if (rc != DBM_OK)
            return rc;
        DbmRc answer = try_read(attempt);
        /* Running transactions keep the image from being reused. */
        bool is_sure = call->store->families > 0;
        if (!is_sure)
            rc = follow_header_is_same(call->store, &is_sure);
        if (rc != DBM_OK || is_sure)
            return rc != DBM_OK ? rc : answer;
    }
}

static DbmRc glance(struct call *call, const struct attempt *attempt)
{
    DbmBuffer *copy = &attempt->self->values[attempt->self->turn]; /* no value is wanted with it */
    struct item_part *key = &attempt->result->key;
    DbmRc rc = read_current(call, attempt);
    if (rc == DBM_OK && uses_handles_position(attempt))
        rc = buffer_set(copy, attempt->position->keys[1].bytes, key->size);
    rc = accept_result(attempt, rc);
    if (rc == DBM_OK && uses_handles_position(attempt))
        key->bytes = (const uint8_t *)copy->bytes;

    DbmRc flushed =
        !error_is_failure(rc) && must_await(call->handle) ? durable_await(call) : DBM_OK;
    return flushed != DBM_OK ? flushed : rc;
}

static DbmRc read_within(struct call *call, struct attempt *attempt)
{
    struct txn *txn;
    DbmRc rc = txn_enter(call, attempt->tid, attempt->read->for_update, &txn);
    if (rc != DBM_OK)
        return rc;
    if (call->store->header_state == HEADER_FIRST && !call->store->is_volatile)
        image_count_read(call->store->image); /* once it is mapped, reads can share the latch */
    use_txn(attempt, txn);
    txn->view.call = call;
    rc = try_read(attempt);
    txn->view.call = NULL;
    return accept_result(attempt, rc == DBM_INDOUBT ? lock_in_doubt(txn) : rc);
}

__attribute__((noinline)) static DbmRc read_locked(Dbm *handle, struct attempt *attempt)
{
    struct call call;
    DbmRc rc = call_begin(&call, handle);
    attempt->version = 0;
    if (rc == DBM_OK)
        rc = attempt->tid != NULL ? read_within(&call, attempt) : glance(&call, attempt);
    return call_end(&call, rc);
}

/* Flattened: the calls between these small functions were a third of a walk's time. */
__attribute__((flatten)) DbmRc access_read(Dbm *handle, const Tid *tid, const struct read *read,
                                           struct item *result)
{
    struct attempt attempt = {
        .read = read,
        .store = handle->store,
        .self = sched_self(),
        .tid = tid,
        .position = read->position != NULL ? read->position : &handle->position,
        .result = result,
    };
    if (read->for_update && handle->read_only)
        return access_refuse_write(handle);
    attempt.self->turn ^= 1;
    latch_share(attempt.store->latch);
    DbmRc rc = read_shared(handle, &attempt);
    if (rc != DBM_BUSY && error_is_failure(rc))
        error_about(handle->path);
    latch_unshare(attempt.store->latch);
    return rc == DBM_BUSY ? read_locked(handle, &attempt) : rc;
}
