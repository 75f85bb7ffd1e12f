/* precommit.c - see precommit.h. */
#include "txn/precommit.h"

#include "txn/admit.h"
#include "txn/apply.h"
#include "txn/commit.h"
#include "txn/durable.h"
#include "txn/entry.h"
#include "txn/follow.h"
#include "txn/lock.h"
#include "txn/session.h"
#include "txn/span.h"
#include "txn/stamp.h"

#include <limits.h>

/* All of them are one page of the database file. */
#define MOST_PREPARED_BYTES (1024 * MEGABYTE)

/* ---- Owners ---- */

static uint64_t owner_byte(struct stored_name name)
{
    return BYTE_OWNERS + hash_bytes(&name, sizeof name, 0) % OWNER_BYTES;
}

static struct txn *owner_at(struct link *link)
{
    return LIST_ITEM(link, struct txn, in_store);
}

static bool is_owned_here(const struct store *store, struct stored_name name)
{
    const struct prepared *prepared = prepared_find(&store->prepared, name);
    if (prepared != NULL && prepared->is_pledge)
        return true;
    for (struct link *link = store->owners.first; link != NULL; link = link->next)
        if (memcmp(&owner_at(link)->prepared_name, &name, sizeof name) == 0)
            return true;
    return false;
}

DbmRc precommit_has_owner(struct store *store, struct stored_name name, bool *is_owned)
{
    *is_owned = is_owned_here(store, name);
    DbmRc rc = *is_owned || store->is_volatile ? DBM_OK : session_open_locks(store);
    if (rc != DBM_OK || *is_owned || store->is_volatile)
        return rc;
    return lockfile_probe(&store->locks, owner_byte(name), 1, is_owned);
}

/* Out of line, or flattened readers would take in all that it calls. */
__attribute__((cold, noinline)) DbmRc precommit_refuse(struct store *store,
                                                       const struct prepared *holder)
{
    DbmTidName name = prepared_load_name(holder->name);
    bool is_owned = false;
    bool is_current = true;
    if (holder->role == ROLE_CALLERS)
        return error_set(DBM_INDOUBT, "the precommitted transaction %d.%d.%d holds the key",
                         name.hostid, name.start_time, name.count);
    DbmRc rc = precommit_has_owner(store, holder->name, &is_owned);
    if (rc == DBM_OK)
        rc = follow_header_is_same(store, &is_current);
    if (rc != DBM_OK)
        return rc;
    if (is_owned || !is_current || !follow_log_is_same(store))
        return error_set(DBM_DEADLOCK, "a transaction on several databases is committing the key");
    return error_set(DBM_INDOUBT,
                     "the transaction %d.%d.%d holds the key; to settle it, open the database for "
                     "writing while \"%s\" can be opened too",
                     name.hostid, name.start_time, name.count, span_needs(holder));
}

static DbmRc lock_name(struct store *store, struct stored_name name)
{
    DbmRc rc = store->is_volatile ? DBM_OK : session_open_locks(store);
    if (rc != DBM_OK || store->is_volatile)
        return rc;
    return lockfile_take(&store->locks, OS_EXCLUSIVE, owner_byte(name));
}

void precommit_disown(struct txn *txn)
{
    struct store *store = txn->view.store;
    if (txn->phase == PHASE_PREPARED)
        lockfile_drop(&store->locks, owner_byte(txn->prepared_name));
    list_remove(&store->owners, &txn->in_store);
    txn_free(txn);
}

void precommit_abandon(struct store *store, const Dbm *handle)
{
    for (struct link *link = store->owners.first, *next; link != NULL; link = next) {
        next = link->next;
        if (handle == NULL || owner_at(link)->handle == handle)
            precommit_disown(owner_at(link));
    }
}

/* ---- The first phase ---- */

struct stored_name precommit_new_name(void)
{
    uint64_t random = os_random();
    return (struct stored_name){make32((uint32_t)(random >> 32) & INT32_MAX),
                                make32((uint32_t)(os_unix_microseconds() / 1000000)),
                                make32((uint32_t)random & INT32_MAX)};
}

static DbmRc check_limits(const struct store *store, const struct txn *txn, Datum global_id)
{
    uint64_t bytes = txn->journal.size;
    if (txn->journal.overflowed)
        return error_set(DBM_TOOBIG, "cannot precommit more than %d MB of keys and values",
                         (int)(JOURNAL_LIMIT / MEGABYTE));
    for (struct link *link = store->prepared.list.first; link != NULL; link = link->next) {
        const struct item_part *other = &prepared_at(link)->global_id;
        bytes += prepared_at(link)->size;
        if (global_id.dsize > 0 && other->size == (uint32_t)global_id.dsize &&
            memcmp(other->bytes, global_id.dptr, other->size) == 0)
            return error_set(DBM_EXISTS, "another precommitted transaction has that global id");
    }
    if (bytes > MOST_PREPARED_BYTES)
        return error_set(DBM_TOOBIG, "the precommitted transactions would hold more than 1 GB");
    return DBM_OK;
}

static DbmRc log_prepared(struct store *store, const struct prepared *prepared)
{
    struct entry entry = {.type = ENTRY_PREPARE, .durable = true, .size = prepared->size};
    uint8_t *payload;
    struct growth growth = {.page_bytes = prepared->page_bytes + 2 * (uint64_t)entry.size};
    DbmRc rc = commit_begin_entry(store, &entry, growth, &payload);
    if (rc != DBM_OK)
        return rc;
    memcpy(payload, prepared->bytes, prepared->size);
    return commit_append_entry(store, &entry);
}

static DbmRc record(struct store *store, struct txn *txn, enum prepared_role role,
                    const DbmPrecommitOptions *options)
{
    /* By its commit its operations may have spread over more pages, and split those. */
    uint64_t page_bytes = 2 * (commit_changed_bytes(txn) +
                               min64(txn->journal.count * txn->view.pager.page_size, 8 * MEGABYTE));
    if (stamp_is_due(&txn->view)) /* a run of history is larger than its value */
        page_bytes = 4 * page_bytes;
    struct prepared *prepared = NULL;
    DbmRc rc = check_limits(store, txn, options->global_id);
    if (rc == DBM_OK)
        rc = prepared_make(txn->prepared_name, role, options, &txn->journal, &txn->view, page_bytes,
                           &prepared);
    if (rc != DBM_OK)
        return rc;

    rc = lock_name(store, prepared->name);
    if (rc == DBM_OK && !store->is_volatile)
        rc = log_prepared(store, prepared);
    if (rc == DBM_OK) {
        prepared_add(&store->prepared, prepared);
    } else {
        lockfile_drop(&store->locks, owner_byte(prepared->name));
        prepared_free(prepared);
    }
    return rc;
}

DbmRc precommit(struct call *call, struct txn *txn, const DbmPrecommitOptions *options)
{
    struct store *store = call->store;
    bool wrote = txn->journal.count > 0;
    txn->prepared_name = precommit_new_name();
    if (store == NULL) {
        txn->phase = PHASE_READ_ONLY;
        return DBM_OK;
    }
    DbmRc rc = store_wake(store);
    if (rc == DBM_OK && wrote)
        rc = record(store, txn, ROLE_CALLERS, options);
    if (rc != DBM_OK)
        return rc;

    if (wrote && !store->is_volatile)
        rc = durable_seal(store);
    txn->phase = wrote ? PHASE_PREPARED : PHASE_READ_ONLY;
    txn_stop(txn);
    list_append(&store->owners, &txn->in_store);
    txn->view.call = call;
    if (rc == DBM_OK)
        rc = durable_await(call);
    txn->view.call = NULL;
    return wrote ? commit_unknown_if_failed(rc) : rc;
}

/* ---- The second phase ---- */

static DbmRc log_outcome(struct store *store, struct txn *work, struct prepared *prepared,
                         enum outcome outcome, const struct operation *stamp)
{
    struct entry entry = {
        .type = outcome == COMMIT ? ENTRY_COMMIT : ENTRY_ABORT,
        .durable = true,
        .size = (uint32_t)(sizeof prepared->name + (stamp != NULL ? operation_size(stamp) : 0))};
    uint8_t *payload;

    /* Only a new session can lack room for the entry.  The database file has room for an apply. */
    DbmRc rc = store->gate_is_token ? DBM_NOSPACE : mirror_ready(store);
    if (rc == DBM_OK)
        rc = log_reserve(&store->log, entry.size);
    if (rc == DBM_NOSPACE) {
        struct apply_plan plan = {.txn = outcome == COMMIT ? work : NULL, .resolves = prepared};
        return commit_unknown_if_failed(apply(store, plan));
    }
    if (rc == DBM_OK)
        rc = log_begin(&store->log, &entry, &payload);
    if (rc != DBM_OK)
        return rc;
    payload = bytes_put(payload, &prepared->name, sizeof prepared->name);
    if (stamp != NULL)
        operation_put(payload, stamp);
    rc = commit_append_entry(store, &entry);
    if (rc == DBM_OK && outcome == COMMIT)
        lock_commit_versions(work);
    return rc;
}

/* `work` has the pages of a commit.  It ends here. */
static DbmRc conclude(struct call *call, struct txn *work, struct prepared *prepared,
                      enum outcome outcome)
{
    struct store *store = call->store;
    struct stamping stamping;
    bool is_stamped = outcome == COMMIT && stamp_is_due(&work->view);
    view_sweep(&work->view); /* a failed write leaves frames listed */
    work->view.call = call;
    DbmRc rc = is_stamped ? stamp_now(&work->view, &stamping) : DBM_OK;
    work->view.call = NULL;
    work->pins = false;

    if (rc == DBM_OK && !store->is_volatile)
        rc = log_outcome(store, work, prepared, outcome, is_stamped ? &stamping.operation : NULL);
    else if (rc == DBM_OK && outcome == COMMIT)
        lock_commit_versions(work);
    if (work->pledge != NULL)
        precommit_drop_pledge(work);
    if (rc == DBM_OK)
        prepared_remove(&store->prepared, prepared);
    if (rc == DBM_OK && store->slot != 0)
        rc = commit_unknown_if_failed(durable_seal(store));
    txn_end(work);
    return rc == DBM_OK ? commit_unknown_if_failed(durable_await(call)) : rc;
}

/* The operations run again, in a transaction that wins every deadlock. */
static DbmRc decide(struct call *call, struct stored_name name, enum outcome outcome)
{
    struct store *store = call->store;
    DbmRc rc = admit(call, ADMIT_WRITER);
    if (rc == DBM_NOSPACE)
        rc = admit(call, ADMIT_RESOLVER);
    if (rc != DBM_OK)
        return rc;

    struct txn *work;
    struct prepared *prepared = prepared_find(&store->prepared, name);
    if (prepared == NULL)
        rc = error_set(DBM_NOTFOUND, "the database has been emptied since the precommit");
    else
        rc = txn_begin_within(call, &work);
    if (rc != DBM_OK) {
        admit_release(store, true);
        return rc;
    }
    work->has_token = true;
    work->birth = BIRTH_OF_OUTCOME;
    work->view.call = call;
    if (outcome == COMMIT)
        rc = entry_run_operations(&work->view, prepared->operations.bytes,
                                  prepared->operations.size);
    work->view.call = NULL;
    if (rc == DBM_OK)
        return conclude(call, work, prepared, outcome);
    txn_end(work);
    return rc;
}

DbmRc precommit_decide(struct call *call, struct txn *txn, enum outcome outcome)
{
    DbmRc rc = DBM_OK;
    if (txn->phase == PHASE_PREPARED) {
        call->timeout_ms = INT_MAX; /* it has been promised */
        txn->view.call = call;
        rc = store_wake(call->store);
        /* It loses a deadlock only to its own thread, or to another such commit. */
        for (bool again = rc == DBM_OK; again;) {
            rc = decide(call, txn->prepared_name, outcome);
            again = rc == DBM_DEADLOCK && !txn_thread_has_one(call->store);
        }
        txn->view.call = NULL;
    }
    if (rc == DBM_DEADLOCK)
        return error_set(DBM_INVALID, "a transaction of this same thread is in the way: end that "
                                      "one, then commit or abort this one again");
    precommit_disown(txn);
    return rc;
}

/* ---- Pledges ---- */

DbmRc precommit_pledge(struct call *call, struct txn *txn, struct stored_name name,
                       enum prepared_role role, Datum files)
{
    struct store *store = call->store;
    txn->prepared_name = name;
    DbmRc rc = store_wake(store);
    if (rc == DBM_OK)
        rc = record(store, txn, role, &(DbmPrecommitOptions){.data = files});
    if (rc != DBM_OK)
        return rc;
    txn->pledge = prepared_find(&store->prepared, name);
    txn->pledge->is_pledge = true;
    txn->view.call = call;
    rc = durable_seal(store);
    if (rc == DBM_OK)
        rc = durable_await(call);
    txn->view.call = NULL;
    /* The coordinator's entry is the commit point. */
    if (rc != DBM_OK && rc != DBM_FAILED && role == ROLE_COORDINATOR)
        return error_set(DBM_UNKNOWN, "could not finish the commit on several databases");
    return commit_unknown_if_failed(rc);
}

DbmRc precommit_keep_pledge(struct call *call, struct txn *txn, enum outcome outcome)
{
    DbmRc rc = store_wake(call->store);
    if (rc == DBM_OK)
        return conclude(call, txn, txn->pledge, outcome);
    txn_end(txn);
    return rc;
}

void precommit_drop_pledge(struct txn *txn)
{
    lockfile_drop(&txn->view.store->locks, owner_byte(txn->prepared_name));
    txn->pledge->is_pledge = false;
    txn->pledge = NULL;
}

/* ---- Recovery ---- */

/* DBM_DEADLOCK, without a message, if the state is stale and cannot be refreshed. */
static DbmRc become_owner(struct call *call, struct stored_name name, struct txn **txn)
{
    struct store *store = call->store;
    DbmRc rc = is_owned_here(store, name) ? DBM_BUSY : lock_name(store, name);
    if (rc != DBM_OK)
        return rc == DBM_BUSY ? DBM_NOTFOUND : rc;

    /* Its last owner may have decided it just before letting go. */
    rc = follow_catch_up(store);
    if (rc == DBM_OK)
        rc =
            prepared_find(&store->prepared, name) != NULL ? txn_new_owner(call, txn) : DBM_NOTFOUND;
    if (rc != DBM_OK)
        lockfile_drop(&store->locks, owner_byte(name));
    return rc;
}

DbmRc precommit_recover(struct call *call, DbmTidName given, Tid **tid)
{
    struct store *store = call->store;
    struct stored_name name = prepared_store_name(given);
    struct txn *txn = NULL;
    DbmRc rc;
    while ((rc = admit(call, ADMIT_GLANCE)) == DBM_OK &&
           (rc = become_owner(call, name, &txn)) == DBM_DEADLOCK)
        if (txn_thread_has_one(store))
            return error_set(DBM_DEADLOCK, "another process has committed since this thread's "
                                           "running transaction began");
    if (rc != DBM_OK)
        return rc;
    txn->phase = PHASE_PREPARED;
    txn->prepared_name = name;
    list_append(&store->owners, &txn->in_store);
    *tid = txn_tid(txn);
    return DBM_OK;
}
