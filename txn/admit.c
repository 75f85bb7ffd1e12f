/* admit.c - see admit.h. */
#include "txn/admit.h"

#include "txn/follow.h"
#include "txn/session.h"
#include "txn/span.h"
#include "txn/token.h"

/* The token's holders may be waiting for the newcomer, and the other process may be dead. */
#define LONGEST_COURTESY (1000 * MILLISECOND)

DbmRc admit_lock_generation(struct store *store, uint64_t generation)
{
    DbmRc rc = session_open_locks(store);
    if (rc != DBM_OK)
        return rc;
    return lockfile_take(&store->locks, OS_SHARED, admit_reader_byte(generation));
}

void admit_unlock_generation(struct store *store, uint64_t generation)
{
    lockfile_drop(&store->locks, admit_reader_byte(generation));
}

DbmRc admit_has_older_readers(struct store *store, bool *any)
{
    /* Higher numbers count too: replacing a damaged file starts them anew. */
    uint64_t own = store->image->header.generation % READER_BYTES;
    *any = store->retired != NULL;
    DbmRc rc = *any ? DBM_OK : lockfile_probe(&store->locks, BYTE_READERS, own, any);
    if (rc == DBM_OK && !*any)
        rc = lockfile_probe(&store->locks, BYTE_READERS + own + 1, READER_BYTES - own - 1, any);
    return rc;
}

static void unlock_image(struct store *store)
{
    if (store->read_locked)
        admit_unlock_generation(store, store->image->header.generation);
    store->read_locked = false;
}

/* `*is_locked` is false if the image was replaced before the lock was in place. */
static DbmRc lock_image(struct store *store, bool *is_locked)
{
    *is_locked = true;
    if (store->read_locked)
        return DBM_OK;
    DbmRc rc = admit_lock_generation(store, store->image->header.generation);
    store->read_locked = rc == DBM_OK;
    if (rc == DBM_OK && store->writers == 0)
        rc = follow_header_is_same(store, is_locked);
    if (rc != DBM_OK || !*is_locked)
        unlock_image(store);
    return rc;
}

static DbmRc take_token(struct call *call, DbmRc (*take)(struct call *call))
{
    struct store *store = call->store;
    if (store->gate_is_token)
        return DBM_BUSY;
    DbmRc rc = store->writers > 0 ? DBM_OK : take(call);
    store->writers += rc == DBM_OK;
    return rc;
}

static DbmRc is_stale(void)
{
    sched_self()->token_first = true;
    return error_set(DBM_DEADLOCK, "another process has committed since the transaction began");
}

/* DBM_BUSY: wait for another process.  DBM_DEADLOCK: wait for the running transactions. */
static DbmRc try_admit(struct call *call, enum admission admission)
{
    struct store *store = call->store;
    bool is_glance = admission == ADMIT_GLANCE || admission == ADMIT_PAST;
    if (store->writers > 0 && !is_glance && token_is_wanted(store) &&
        call_can_defer(call, LONGEST_COURTESY) && !txn_thread_has_one(store))
        return DBM_DEADLOCK;
    if (admission == ADMIT_WRITER || admission == ADMIT_RESOLVER)
        return take_token(call, admission == ADMIT_WRITER ? token_take : token_take_or_gate);

    DbmRc rc = DBM_OK;
    for (bool is_done = false; rc == DBM_OK && !is_done;) {
        rc = follow_catch_up(store);
        if (rc == DBM_DEADLOCK && (admission == ADMIT_PAST || txn_thread_has_one(store)))
            rc = DBM_OK;
        is_done = is_glance;
        if (rc == DBM_OK && !is_done)
            rc = lock_image(store, &is_done);
    }
    return rc;
}

DbmRc admit(struct call *call, enum admission admission)
{
    struct store *store = call->store;
    if (store->is_volatile) {
        store->writers += admission == ADMIT_WRITER;
        return DBM_OK;
    }
    for (;;) {
        DbmRc rc = try_admit(call, admission);
        if (rc == DBM_DEADLOCK && txn_thread_has_one(store))
            return is_stale();
        if (rc != DBM_BUSY && rc != DBM_DEADLOCK)
            return rc;
        rc = call_pause(call, rc == DBM_BUSY ? WAIT_PROCESS : WAIT_THREAD);
        bool yields = false;
        if (rc == DBM_OK && call->binds != NULL && !txn_is_unbound(call->binds, &yields))
            rc = DBM_EXISTS; /* to wait on might be to wait for its own end */
        else if (rc == DBM_OK && yields && call_waited(call) >= SPAN_PATIENCE)
            rc = span_yield();
        if (rc != DBM_OK) {
            session_stop_waiting(store);
            return rc;
        }
    }
}

static DbmRc try_late_writer(struct call *call)
{
    return take_token(call, token_take);
}

DbmRc admit_late_writer(struct call *call)
{
    if (call->store->is_volatile)
        return admit(call, ADMIT_WRITER);
    DbmRc rc = call_retry(call, try_late_writer);
    if (rc != DBM_OK)
        session_stop_waiting(call->store);
    return rc == DBM_DEADLOCK ? is_stale() : rc;
}

DbmRc admit_check_current(struct call *call)
{
    static const bool yields = true; /* the token's holder may be waiting for ours */
    struct store *store = call->store;
    bool is_taken = false;
    DbmRc rc;
    call->yields = &yields;
    while ((rc = follow_catch_up(store)) == DBM_OK && !store->is_volatile && store->writers == 0 &&
           (rc = token_is_taken(store, &is_taken)) == DBM_OK && is_taken)
        if ((rc = call_pause(call, WAIT_PROCESS)) != DBM_OK)
            return rc;
    if (rc == DBM_OK)
        rc = follow_catch_up(store);
    return rc == DBM_DEADLOCK ? is_stale() : rc;
}

void admit_release(struct store *store, bool had_token)
{
    bool gives_token_up = had_token && --store->writers == 0;
    if (gives_token_up)
        token_release(store);
    if (store->families == 0)
        unlock_image(store);
    if (store->sleepers.first != NULL && (gives_token_up || store->families == 0))
        store_wake_sleepers(store);
}
