/*
 * read.c - fetches and iteration.  See access.h.
 *
 * A read first tries with the latch shared, which is enough unless it has to
 * wait, to catch up or to map the file.  Without a transaction it takes no
 * lock at all: it reads the committed pages, copies its result, and then checks
 * that the header is still the same.  A read of the past is one of those.
 *
 * An iteration goes on from its place in its page, by step_within_page(), for as
 * long as it knows that the page has neither changed nor moved.  It has two ways
 * to know, and neither can stand in for the other:
 *
 *  - Nobody has locked the latch since.  That serves any iteration, and lets a
 *    fetch of the key just given do without a search, but needs the latch shared.
 *  - Its transaction has locked the page, and has not written since.  That serves
 *    only cursors in transactions, but needs no latch and lasts while others write.
 */
#include "txn/access.h"

#include "txn/admit.h"
#include "txn/durable.h"
#include "txn/follow.h"
#include "txn/lock.h"
#include "txn/walks.h"

#include <inttypes.h>

DbmRc access_get(struct view *view, const struct table *table, enum page_lock lock,
                 enum value_want want, struct item *record)
{
    record->tag = method_tag(table, &record->key);
    uint32_t waits = view->pager.waits;
    DbmRc rc = view_check_doubt(view, table, record, record); /* before any wait */
    if (rc == DBM_OK)
        rc = table->method->get(&view->pager, table, lock, want, record);
    if (error_is_failure(rc) || view->pager.waits == waits)
        return rc;
    DbmRc doubt = view_check_doubt(view, table, record, record);
    return doubt != DBM_OK ? doubt : rc;
}

DbmRc access_step(struct view *view, const struct table *table, const struct step *step,
                  struct item *record, struct item_run *run)
{
    DbmRc rc = table->method->step(&view->pager, table, step, record, run);
    if (error_is_failure(rc))
        return rc;
    const struct item *to = rc == DBM_OK ? record : NULL;
    DbmRc doubt = step->direction == STEP_BEFORE ? view_check_doubt(view, table, to, step->from)
                                                 : view_check_doubt(view, table, step->from, to);
    return doubt != DBM_OK ? doubt : rc;
}

/* One try at a read. */
struct attempt {
    const struct read *read;
    Dbm *handle;
    struct store *store;
    struct thread *self;
    const Tid *tid;
    struct txn *txn;        /* a running one, or NULL */
    const struct txn *past; /* one that reads the past, or NULL */
    struct call *call;      /* NULL while the latch is shared */
    struct position *position;
    uint64_t version; /* of the latch if it is shared and nothing is in doubt; otherwise 0 */
    struct item *result;
};

/* Most deadlocks are between two who read a page and then write it: a retry avoids those. */
static bool is_for_update(const struct read *read, const struct txn *txn)
{
    return read->for_update || (txn->is_retry && !txn->read_only && read->kind == READ_KEY);
}

static DbmRc look_up(const struct attempt *attempt, struct view *view, const struct table *table)
{
    const struct read *read = attempt->read;
    enum page_lock lock =
        attempt->txn != NULL && is_for_update(read, attempt->txn) ? LOCK_WRITE : LOCK_READ;
    attempt->result->key = read->key;
    return access_get(view, table, lock, read->want, attempt->result);
}

static struct item_part last_key(const struct position *position)
{
    return part_of(position->keys[0].bytes, position->size);
}

static DbmRc out_of_order(void)
{
    return error_set(DBM_CORRUPT, "a page of the table has a key out of place");
}

/*
 * Steps within a page go by its tags, and a search by the last key.  Unless the two
 * agree on the way that the position has moved, a walk could go round for ever.
 */
static bool has_strayed(const struct position *position)
{
    const struct table *table = &position->table;
    const struct anchor *anchor = &position->anchor;
    if (!anchor->is_set || anchor->index == position->run.index)
        return false;
    struct item_part from = part_of(anchor->key.bytes, anchor->size);
    struct item_part to = last_key(position);
    if (!table->method->is_ordered)
        return method_tag(table, &to) < method_tag(table, &from);
    int order = table_compare(table, &to, &from);
    return position->run.index > anchor->index ? order < 0 : order > 0;
}

static DbmRc set_anchor(struct position *position, const struct item *found)
{
    const struct table *table = &position->table;
    struct anchor *anchor = &position->anchor;
    if (!table->method->is_ordered && found->tag != method_tag(table, &found->key))
        return out_of_order();
    DbmRc rc = buffer_set(&anchor->key, found->key.bytes, found->key.size);
    anchor->is_set = rc == DBM_OK;
    anchor->index = position->run.index;
    anchor->size = found->key.size;
    return rc;
}

static DbmRc step(const struct attempt *attempt, struct view *view, const struct table *table)
{
    const struct read *read = attempt->read;
    struct position *position = attempt->position;
    bool goes_on = read->kind == READ_NEXT || read->kind == READ_PREVIOUS;
    struct item from = {.key = goes_on ? last_key(position) : read->key};
    struct step step = {read->kind > READ_SEEK    ? STEP_BEFORE
                        : read->kind == READ_SEEK ? STEP_AT_OR_AFTER
                                                  : STEP_AFTER,
                        &from, LOCK_READ, read->want};
    if (read->kind >= READ_SEEK && !table->method->is_ordered)
        return error_set(DBM_INVALID, "a hash has no order of keys to seek in or go back through");
    if (goes_on && position->table.method != NULL && !read->is_cursors && attempt->tid != NULL &&
        position->table.part != table->part)
        return error_set(DBM_INVALID, "the transaction is in the middle of another table's keys: "
                                      "use a cursor for one of the two");
    if (goes_on ? !position->is_set : read->kind == READ_FIRST || read->kind == READ_LAST)
        step.from = NULL;
    else
        from.tag = method_tag(table, &from.key);
    if (goes_on && position->table.method != NULL && position->is_set && has_strayed(position))
        return out_of_order();
    position->anchor.is_set = false;
    position->table = *table;
    DbmRc rc = access_step(view, table, &step, attempt->result, &position->run);
    return rc == DBM_OK ? set_anchor(position, attempt->result) : rc;
}

static DbmRc turn_to_past(const struct attempt *attempt, struct table *table)
{
    if (table->method->past == NULL)
        return error_set(DBM_INVALID, "the table is not versioned, so it has no past to read");
    table->method = table->method->past;
    table->as_of = attempt->past->as_of;
    if (attempt->past->database_id != attempt->store->image->header.id)
        return error_set(DBM_TOOOLD, "the database has been emptied since commit %" PRIu64,
                         table->as_of);
    return DBM_OK;
}

static DbmRc search(const struct attempt *attempt)
{
    struct last_read *last = &attempt->self->last_read;
    struct view committed;
    struct view *view = attempt->txn != NULL ? &attempt->txn->view : &committed;
    if (attempt->txn == NULL) {
        view_init(&committed, attempt->store, NULL);
        committed.call = attempt->call;
        committed.ignores_doubt = attempt->past != NULL;
        if (last->latch == attempt->store->latch)
            committed.pager.hint = last->hint;
    }

    struct table other;
    const struct table *table = &attempt->store->main;
    DbmRc rc = DBM_OK;
    if (attempt->handle->table_name[0] != '\0' || attempt->past != NULL) {
        table = &other;
        rc = catalog_open(view, attempt->handle, &other);
        if (rc == DBM_OK && attempt->past != NULL)
            rc = turn_to_past(attempt, &other);
        if (rc == DBM_OK && other.is_index && !attempt->read->is_raw)
            rc = DBM_IS_INDEX;
    }
    if (rc == DBM_OK)
        rc = attempt->read->kind == READ_KEY ? look_up(attempt, view, table)
                                             : step(attempt, view, table);
    if (last->latch != attempt->store->latch)
        *last = (struct last_read){.latch = attempt->store->latch};
    last->hint = view->pager.hint;
    return rc;
}

static bool was_just_given(const struct attempt *attempt)
{
    const struct last_read *last = &attempt->self->last_read;
    const struct item_part *key = &attempt->read->key;
    if (last->version != attempt->version || attempt->version == 0 ||
        last->latch != attempt->store->latch || last->handle != attempt->handle ||
        last->tid != attempt->tid || (uint32_t)last->key.dsize != key->size ||
        memcmp(last->key.dptr, key->bytes, key->size) != 0)
        return false;
    attempt->result->value = (struct item_part){(const uint8_t *)last->value.dptr, 0,
                                                (uint32_t)last->value.dsize, last->value.desc};
    return true;
}

/* As with any step, it must get further, or a page out of order could make a walk endless. */
static bool step_within_page(struct position *position, enum read_kind kind, struct item *result)
{
    struct item_run *run = &position->run;
    int way = kind == READ_NEXT ? 1 : kind == READ_PREVIOUS ? -1 : 0;
    uint32_t index = run->index + (uint32_t)way;
    if (way == 0 || index >= run->page.count || (way < 0 && !position->table.method->is_ordered) ||
        !item_get(&run->page, index, result) || result->key.outside != 0 ||
        result->value.outside != 0)
        return false;
    uint32_t tag = item_tag(&run->page, run->index);
    int order = (result->tag > tag) - (result->tag < tag);
    if (order == 0 && position->table.method->is_ordered) {
        struct item_part last = last_key(position);
        order = table_compare(&position->table, &result->key, &last);
    }
    if (way > 0 ? order <= 0 : order >= 0)
        return false;
    run->index = index;
    return true;
}

/* The transaction's lock and its pin keep the page as it is, so this needs not even the latch. */
__attribute__((flatten)) bool access_step_at_once(const Dbm *handle, const Tid *tid,
                                                  enum read_kind kind, struct position *position,
                                                  struct item *result)
{
    const struct txn *txn = position->txn;
    if (txn == NULL || txn_tid(txn) != tid ||
        atomic_load_explicit(&txn->epoch, memory_order_relaxed) != position->epoch ||
        txn_user(txn) != (unsigned)sched_self()->serial || handle->store->forked ||
        !step_within_page(position, kind, result))
        return false;
    if (result->key.size >= position->keys[0].capacity) {
        position->txn = NULL; /* the run has moved on, and the key cannot */
        position->run_version = 0;
        return false;
    }
    bytes_put((uint8_t *)position->keys[0].bytes, result->key.bytes, result->key.size);
    position->size = result->key.size;
    return true;
}

static DbmRc iterate(const struct attempt *attempt)
{
    struct position *position = attempt->position;
    struct last_read *last = &attempt->self->last_read;
    struct item *result = attempt->result;
    uint64_t run_version = position->run_version;
    bool holds = run_version == attempt->version && run_version != 0 &&
                 position->table.is_index == attempt->read->is_raw;
    position->run_version = 0;
    position->txn = NULL;
    DbmRc rc =
        holds && step_within_page(position, attempt->read->kind, result) ? DBM_OK : search(attempt);
    if (rc == DBM_IS_INDEX)
        position->run_version = run_version;
    if (rc != DBM_OK)
        return rc;

    last->latch = attempt->store->latch;
    last->version = result->value.outside == 0 && !attempt->read->is_raw ? attempt->version : 0;
    last->handle = attempt->handle;
    last->tid = attempt->tid;
    last->key = part_as_datum(&result->key);
    last->value = part_as_datum(&result->value);
    return buffer_set(&position->keys[1], result->key.bytes, result->key.size);
}

/* With a buffer pool no page stays put, so a result moves to a frame that the next write frees. */
static DbmRc keep_copy(struct txn *txn, struct item_part *part)
{
    struct page page;
    DbmRc rc = txn->view.pager.ops->alloc(&txn->view.pager, PAGE_BYTES, part->size, &page);
    if (rc == DBM_OK) {
        bytes_put(page.own, part->bytes, part->size);
        part->bytes = page.bytes;
    }
    return rc;
}

static bool lasts_one_step(const struct attempt *attempt)
{
    return attempt->handle->has_pool && attempt->read->is_cursors;
}

/* Find the record, and copy what must be copied.  The position has yet to move. */
static DbmRc try_read(const struct attempt *attempt)
{
    const struct read *read = attempt->read;
    struct item_part *value = &attempt->result->value;
    DbmRc rc = read->kind != READ_KEY    ? iterate(attempt)
               : was_just_given(attempt) ? DBM_OK
                                         : search(attempt);
    DbmBuffer *copy = read->value_copy;
    if (attempt->txn == NULL) {
        copy = copy != NULL ? copy : &attempt->self->values[attempt->self->turn];
    } else if (attempt->store->pool_size != 0 && lasts_one_step(attempt)) {
        copy = copy != NULL ? copy : &attempt->position->value;
    } else if (attempt->store->pool_size != 0) {
        if (rc == DBM_OK && read->kind != READ_KEY)
            rc = keep_copy(attempt->txn, &attempt->result->key);
        if (rc == DBM_OK && read->want == WANT_BYTES && copy == NULL)
            rc = keep_copy(attempt->txn, value);
    }
    if (rc != DBM_OK || read->want != WANT_BYTES || copy == NULL)
        return rc;
    rc = buffer_set(copy, value->bytes, value->size);
    value->bytes = (const uint8_t *)copy->bytes;
    return rc;
}

static DbmRc accept_result(const struct attempt *attempt, DbmRc rc)
{
    struct position *position = attempt->position;
    enum read_kind kind = attempt->read->kind;
    if (kind == READ_FIRST && rc == DBM_NOTFOUND)
        position->is_set = false;
    if (kind == READ_KEY || rc != DBM_OK)
        return rc;
    DbmBuffer key = position->keys[1];
    position->keys[1] = position->keys[0];
    position->keys[0] = key;
    position->size = attempt->result->key.size;
    position->is_set = true;
    position->run_version = attempt->version;
    if (attempt->txn != NULL && attempt->store->pool_size == 0 &&
        attempt->store->prepared.count == 0 && !attempt->read->is_raw &&
        !attempt->handle->has_pool) {
        position->txn = attempt->txn;
        position->epoch = atomic_load_explicit(&attempt->txn->epoch, memory_order_relaxed);
    }
    if (attempt->txn == NULL || lasts_one_step(attempt))
        attempt->result->key.bytes = (const uint8_t *)key.bytes;
    return DBM_OK;
}

static void use_txn(struct attempt *attempt, struct txn *txn)
{
    if (txn->phase == PHASE_PAST)
        attempt->past = txn;
    else
        attempt->txn = txn;
    if (attempt->read->position == NULL) {
        attempt->position = &txn->position;
        if (txn->position_handle != attempt->handle && attempt->read->kind != READ_KEY) {
            txn->position_handle = attempt->handle;
            txn->position.run_version = 0;
        }
    }
}

static bool must_await(const Dbm *handle)
{
    return handle->commit_mode != DBM_COMMIT_LAZY && durable_is_pending(handle->store);
}

/* Whether txn_enter() would have nothing to note of the handle's commit mode. */
static bool knows_mode(const struct txn *txn, const Dbm *handle)
{
    return txn->top->has_durable_handle || handle->commit_mode == DBM_COMMIT_LAZY;
}

/* Other threads may move such a position, so it needs the latch locked, and its key is copied. */
static bool uses_handles_position(const struct attempt *attempt)
{
    return attempt->read->kind != READ_KEY && attempt->read->position == NULL &&
           attempt->tid == NULL;
}

/* DBM_BUSY if it takes more than a shared latch. */
static DbmRc read_shared(struct attempt *attempt)
{
    struct store *store = attempt->store;
    if (!follow_is_shareable(store))
        return DBM_BUSY;
    if (attempt->tid != NULL) {
        struct txn *txn = tid_under(attempt->tid, store->latch);
        if (txn == NULL || is_for_update(attempt->read, txn) ||
            !(txn->phase == PHASE_PAST || (txn_is_ready(txn) && knows_mode(txn, attempt->handle))))
            return DBM_BUSY;
        atomic_store_explicit(&txn->user, (unsigned)attempt->self->serial, memory_order_relaxed);
        use_txn(attempt, txn);
    } else if (uses_handles_position(attempt) || !follow_mapped_header_is_same(store) ||
               !follow_log_is_same(store) || must_await(attempt->handle)) {
        return DBM_BUSY;
    }
    attempt->version =
        store->prepared.count == 0 && attempt->past == NULL ? latch_version(store->latch) : 0;
    DbmRc rc = try_read(attempt);
    if (attempt->txn == NULL && !follow_mapped_header_is_same(store))
        return DBM_BUSY;
    return accept_result(attempt, rc);
}

/* After a read of the committed pages: whether `*answer` stands, or the read must be repeated. */
static bool is_final(struct call *call, DbmRc *answer)
{
    /* Running transactions keep the image from being reused. */
    bool is_sure = call->store->families > 0;
    DbmRc rc = is_sure ? DBM_OK : follow_header_is_same(call->store, &is_sure);
    if (rc == DBM_OK && is_sure && *answer == DBM_DEADLOCK && !txn_thread_has_one(call->store)) {
        is_sure = false; /* the commit that it met will soon be complete */
        rc = call_pause(call, WAIT_PROCESS);
    }
    if (rc != DBM_OK)
        *answer = rc;
    return rc != DBM_OK || is_sure;
}

static DbmRc await_if_need_be(struct call *call, DbmRc rc)
{
    DbmRc flushed =
        !error_is_failure(rc) && must_await(call->handle) ? durable_await(call) : DBM_OK;
    return flushed != DBM_OK ? flushed : rc;
}

static DbmRc glance(struct call *call, struct attempt *attempt)
{
    DbmBuffer *copy = &attempt->self->values[attempt->self->turn]; /* no value goes there with it */
    struct item_part *key = &attempt->result->key;
    DbmRc rc;
    while ((rc = admit(call, attempt->past != NULL ? ADMIT_PAST : ADMIT_GLANCE)) == DBM_OK) {
        if (uses_handles_position(attempt) &&
            (rc = walks_find(&attempt->handle->walks, attempt->read->kind == READ_FIRST,
                             &attempt->position)) != DBM_OK)
            return rc;
        rc = try_read(attempt);
        if (is_final(call, &rc))
            break;
    }
    if (rc == DBM_OK && uses_handles_position(attempt))
        rc = buffer_set(copy, attempt->position->keys[1].bytes, key->size);
    rc = accept_result(attempt, rc);
    if (rc == DBM_OK && uses_handles_position(attempt))
        key->bytes = (const uint8_t *)copy->bytes;
    return attempt->past != NULL ? rc : await_if_need_be(call, rc);
}

DbmRc access_glance(struct call *call, struct task *task)
{
    DbmRc rc;
    while ((rc = admit(call, task->kind == TASK_READS_PAST ? ADMIT_PAST : ADMIT_GLANCE)) ==
           DBM_OK) {
        struct view view;
        view_init(&view, call->store, NULL);
        view.call = call;
        view.ignores_doubt = task->kind == TASK_READS_PAST;
        rc = task->run(task, &view);
        if (is_final(call, &rc))
            break;
    }
    return await_if_need_be(call, rc);
}

static DbmRc read_within(struct call *call, struct attempt *attempt)
{
    struct txn *txn = tid_under(attempt->tid, call->store->latch);
    if (txn != NULL && txn->phase == PHASE_PAST && !attempt->read->for_update) {
        use_txn(attempt, txn);
        return glance(call, attempt);
    }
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

__attribute__((noinline)) static DbmRc read_locked(struct attempt *attempt)
{
    struct call call;
    DbmRc rc = call_begin(&call, attempt->handle);
    attempt->version = 0;
    attempt->call = &call;
    if (rc == DBM_OK)
        rc = attempt->tid != NULL ? read_within(&call, attempt) : glance(&call, attempt);
    attempt->call = NULL;
    return call_end(&call, rc);
}

/* Flattened: the calls between these small functions were a third of a walk's time. */
__attribute__((flatten, noinline)) static DbmRc
read_once(Dbm *handle, const Tid *tid, const struct read *read, struct item *result)
{
    struct attempt attempt = {
        .read = read,
        .handle = handle,
        .store = handle->store,
        .self = sched_self(),
        .tid = tid,
        .position = read->position,
        .result = result,
    };
    if (read->for_update && handle->read_only)
        return access_refuse_write(handle);
    attempt.self->turn ^= 1;
    latch_share(attempt.store->latch);
    DbmRc rc = read_shared(&attempt);
    if (rc != DBM_BUSY && error_is_failure(rc))
        error_about(handle->path);
    latch_unshare(attempt.store->latch);
    if (rc == DBM_BUSY)
        rc = read_locked(&attempt);
    if (rc == DBM_IS_INDEX || rc == DBM_ELSEWHERE || rc == DBM_PASSED_OVER)
        attempt.self->turn ^= 1; /* the read is yet to come */
    return rc;
}

__attribute__((noinline)) static DbmRc read_on(Dbm *handle, const Tid *tid, struct read rest,
                                               struct item *result)
{
    DbmBuffer *key = &sched_self()->scratch[SCRATCH_PASSED_KEY];
    DbmRc rc = DBM_PASSED_OVER;
    rest.kind = rest.kind > READ_SEEK ? READ_BEFORE : READ_AFTER;
    while (rc == DBM_PASSED_OVER &&
           (rc = buffer_set(key, result->key.bytes, result->key.size)) == DBM_OK) {
        rest.key = part_of(key->bytes, result->key.size);
        sched_nap(0);
        rc = read_once(handle, tid, &rest, result);
    }
    return rc;
}

DbmRc access_read(Dbm *handle, const Tid *tid, const struct read *read, struct item *result)
{
    DbmRc rc = read_once(handle, tid, read, result);
    return rc == DBM_PASSED_OVER ? read_on(handle, tid, *read, result) : rc;
}
