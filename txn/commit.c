/* commit.c - see commit.h. */
#include "txn/commit.h"

#include "txn/admit.h"
#include "txn/apply.h"
#include "txn/durable.h"
#include "txn/entry.h"
#include "txn/follow.h"
#include "txn/lock.h"
#include "txn/session.h"
#include "txn/stamp.h"

/* Past these, writing the pages twice costs more than the second flush of an apply. */
#define LARGEST_LIST MEGABYTE
#define LARGEST_ITEMS (16 * MEGABYTE)

static bool prefers_list(DbmCommitMode mode)
{
    return mode == DBM_COMMIT_SHADOW || mode == DBM_COMMIT_STRICT;
}

DbmRc commit_unknown_if_failed(DbmRc rc)
{
    if (rc != DBM_FAILED)
        return rc;
    struct error *error = &sched_self()->error;
    if (error->rc == DBM_FAILED)
        error->rc = DBM_UNKNOWN;
    return DBM_UNKNOWN;
}

DbmRc commit_begin_entry(struct store *store, const struct entry *entry, struct growth growth,
                         uint8_t **payload)
{
    if (entry->durable)
        mirror_check_name(store);
    DbmRc rc = mirror_ready(store);
    if (rc == DBM_OK)
        rc = space_make_room(store, entry->size, growth);
    if (rc == DBM_OK && (entry->durable || durable_is_frequent(store)))
        rc = durable_prepare(store, entry->size);
    return rc == DBM_OK ? log_begin(&store->log, entry, payload) : rc;
}

DbmRc commit_append_entry(struct store *store, struct entry *entry)
{
    DbmRc rc = log_append(&store->log, entry);
    store->serial_seen = store->log.end.serial;
    if (rc == DBM_UNKNOWN) /* the mirror has it, and the database has not */
        return commit_unknown_if_failed(
            store_fail(store, sched_self()->error.cause, store->log.file.link.name));
    return rc;
}

uint64_t commit_changed_bytes(const struct txn *txn)
{
    uint32_t unit = txn->view.store->image->header.unit;
    uint64_t bytes = 0;
    for (struct version *version = txn->versions; version != NULL; version = version->next_of_owner)
        if (version->frame != NULL)
            bytes += round_up(FRAME_HEAD + (uint64_t)version->frame->size, unit);
    return bytes;
}

static DbmRc add_stamp(struct call *call, struct txn *txn)
{
    struct stamping stamping;
    txn->view.call = call;
    DbmRc rc = stamp_now(&txn->view, &stamping);
    txn->view.call = NULL;
    txn->pins = false;
    if (rc == DBM_OK)
        rc = journal_stage(&txn->journal, &call->store->pool, &stamping.operation);
    if (rc == DBM_OK)
        journal_add(&txn->journal, &call->store->pool, &stamping.operation);
    return rc;
}

static DbmRc write_out(struct store *store, struct txn *txn, DbmCommitMode mode, bool is_stamped)
{
    uint64_t page_bytes = commit_changed_bytes(txn);
    bool as_list = prefers_list(mode) && !store->log.has_items && !is_stamped;
    if (as_list ? page_bytes > LARGEST_LIST
                : txn->journal.overflowed || txn->journal.size > LARGEST_ITEMS)
        return commit_unknown_if_failed(apply(store, (struct apply_plan){.txn = txn}));

    struct entry entry = {.type = as_list ? ENTRY_LIST : ENTRY_ITEMS,
                          .durable = mode != DBM_COMMIT_LAZY,
                          .size = (uint32_t)(as_list ? entry_list_size(txn) : txn->journal.size)};
    uint8_t *payload;
    bool is_vacuum = txn->journal.is_vacuum; /* which makes room, as deletes do */
    struct growth growth = {page_bytes, txn->journal.stores == 0 || is_vacuum, is_vacuum};
    DbmRc rc = commit_begin_entry(store, &entry, growth, &payload);
    if (rc == DBM_OK && as_list)
        rc = entry_list_put(payload, txn);
    else if (rc == DBM_OK)
        rc = journal_put(payload, &txn->journal, &txn->view);
    if (rc == DBM_OK)
        rc = commit_append_entry(store, &entry);
    if (rc != DBM_OK)
        return rc;
    lock_commit_versions(txn);
    return entry.durable ? commit_unknown_if_failed(durable_seal(store)) : DBM_OK;
}

/* The rest of the paper's protocol.  The commit is durable, whatever happens here. */
static void finish_strictly(struct call *call)
{
    struct store *store = call->store;
    if (store->writers == 0)
        (void)session_end(call, END_FOR_NOW);
    else if (!store->gate_is_token)
        (void)apply(store, (struct apply_plan){0});
}

/* One that has only read waits, unless it is lazy, until what it has seen is durable. */
static DbmCommitMode mode_of(const struct txn *txn)
{
    if (txn->commit_mode != DBM_COMMIT_DEFAULT)
        return txn->commit_mode;
    if (txn->journal.count > 0)
        return txn->written_mode;
    return txn->has_durable_handle ? DBM_COMMIT_LOG : DBM_COMMIT_LAZY;
}

DbmRc commit_family(struct call *call, struct txn *txn)
{
    struct store *store = call->store;
    DbmCommitMode mode = mode_of(txn);
    bool wrote = txn->journal.count > 0;
    DbmRc rc = store_wake(store);
    txn->pins = false;
    view_sweep(&txn->view); /* a failed write leaves frames listed */
    bool is_stamped = stamp_is_due(&txn->view);
    DbmTime last_time = store->last_time;
    if (rc == DBM_OK && is_stamped)
        rc = add_stamp(call, txn);
    if (rc == DBM_OK && wrote && store->is_volatile)
        lock_commit_versions(txn);
    else if (rc == DBM_OK && wrote)
        rc = write_out(store, txn, mode, is_stamped);
    if (rc != DBM_OK && is_stamped)
        store->last_time = last_time;
    txn_end(txn);
    if (rc != DBM_OK || mode == DBM_COMMIT_LAZY)
        return rc;

    rc = durable_await(call);
    if (rc == DBM_OK && wrote && mode == DBM_COMMIT_STRICT && !store->is_volatile && !store->failed)
        finish_strictly(call);
    return wrote ? commit_unknown_if_failed(rc) : rc;
}

bool commit_can_go_alone(const struct call *call, const struct operation *operation)
{
    const struct store *store = call->store;
    return store->families == 0 &&
           (store->is_volatile || (!prefers_list(call->handle->commit_mode) &&
                                   operation_size(operation) <= LARGEST_ITEMS));
}

static DbmRc run_and_log(struct store *store, const struct table *table,
                         const struct operation *operation, DbmStoreMode mode, bool durable)
{
    struct view *view = &store->committed;
    uint64_t size = operation_size(operation);
    struct entry entry = {.type = ENTRY_ITEMS, .durable = durable, .size = (uint32_t)size};
    uint8_t *payload;
    struct growth growth = {.page_bytes =
                                size + table->record_size + 2 * (uint64_t)view->pager.page_size,
                            .only_deletes = operation->kind == OPERATION_DELETE};
    DbmRc rc = commit_begin_entry(store, &entry, growth, &payload);
    if (rc != DBM_OK)
        return rc;

    view->changed = false;
    rc = operation_run(&view->pager, table, operation, mode);
    if (rc == DBM_OK) {
        view->changed = true;
        operation_put(payload, operation);
        rc = commit_append_entry(store, &entry);
    }
    view_sweep(view);
    if (rc != DBM_OK && view->changed)
        follow_forget(store); /* the pages are no longer what the files say */
    return rc;
}

DbmRc commit_alone(struct call *call, const struct table *table, const struct operation *operation,
                   DbmStoreMode mode)
{
    struct store *store = call->store;
    bool durable = call->handle->commit_mode != DBM_COMMIT_LAZY && !store->is_volatile;
    DbmRc rc;
    if (store->is_volatile) {
        rc = operation_run(&store->committed.pager, table, operation, mode);
        view_sweep(&store->committed);
    } else {
        rc = run_and_log(store, table, operation, mode, durable);
    }
    store->commits += rc == DBM_OK;
    if (rc == DBM_OK && durable)
        rc = commit_unknown_if_failed(durable_seal(store));
    admit_release(store, true);

    if (!durable || error_is_failure(rc))
        return rc;
    DbmRc flushed = durable_await(call);
    return flushed == DBM_OK ? rc : rc == DBM_OK ? commit_unknown_if_failed(flushed) : flushed;
}
