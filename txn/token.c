/* token.c - see token.h. */
#include "txn/token.h"

#include "txn/apply.h"
#include "txn/follow.h"
#include "txn/session.h"

/* In place of a slot: the last holder died, and nobody has looked for an entry that it left. */
#define TOKEN_ORPHANED (SLOT_MAX + 1)

#define ASK_AFTER (2 * MILLISECOND)    /* a waiter then asks for its turn */
#define INSIST_AFTER (5 * MILLISECOND) /* and then stops deferring to others */

static bool swap_word(atomic_uint *word, unsigned expected, unsigned desired)
{
    return atomic_compare_exchange_strong(word, &expected, desired);
}

bool token_is_wanted(const struct store *store)
{
    if (store->slot == 0)
        return false;
    unsigned next = atomic_load_explicit(&store->log.file.control->next, memory_order_relaxed);
    return next != 0 && next != store->slot;
}

DbmRc token_is_taken(const struct store *store, bool *is_taken)
{
    const struct logfile *file = &store->log.file;
    unsigned holder = log_is_open(&store->log) ? atomic_load(&file->control->token) : 0;
    struct lockfile probe = {true, file->link.spare ? store->files->fd : file->fd,
                             OS_BY_DESCRIPTION};
    *is_taken = false;
    return holder == 0 ? DBM_OK : lockfile_probe(&probe, LOG_SLOTS + holder, 1, is_taken);
}

static DbmRc seize(struct call *call)
{
    struct store *store = call->store;
    struct control *control = store->log.file.control;
    bool defers = token_is_wanted(store) && call_can_defer(call, INSIST_AFTER);
    if (defers || !swap_word(&control->token, 0, store->slot)) {
        unsigned holder = atomic_load(&control->token);
        bool lives = holder != TOKEN_ORPHANED;
        DbmRc rc = holder == 0 || !lives
                       ? DBM_OK
                       : lockfile_probe(session_slot_locks(store), LOG_SLOTS + holder, 1, &lives);
        if (rc != DBM_OK)
            return rc;
        if (lives || !swap_word(&control->token, holder, store->slot)) {
            if (call_waited(call) >= ASK_AFTER)
                swap_word(&control->next, 0, store->slot);
            return DBM_BUSY;
        }
        store->token_needs_repair = true;
        store->log_scanned = false;
    }
    if (atomic_load_explicit(&control->next, memory_order_relaxed) != 0)
        atomic_store(&control->next, 0);
    return DBM_OK;
}

void token_release(struct store *store)
{
    if (store->slot != 0)
        atomic_store_explicit(&store->log.file.control->token,
                              store->token_needs_repair ? TOKEN_ORPHANED : 0, memory_order_release);
    if (store->gate_is_token)
        session_leave_gate(store, DBM_OK);
    if (store->slot_is_unlocked)
        session_leave(store);
    store->token_needs_repair = store->gate_is_token = false;
}

/* With the token and the newest state: finish what earlier holders left undone. */
static DbmRc make_good(struct store *store)
{
    struct control *control = store->log.file.control;
    if (store->token_needs_repair) {
        store->serial_seen = store->log.end.serial;
        atomic_store(&control->serial, store->serial_seen);
        store->token_needs_repair = false;
    }
    DbmRc rc = apply_settle_header(store);
    if (rc == DBM_OK && atomic_load_explicit(&control->failed, memory_order_relaxed) != 0) {
        /* The disk may lack bytes that the cache shows, so write all of it somewhere else. */
        rc = apply(store, (struct apply_plan){0});
        if (rc == DBM_OK)
            atomic_store(&control->failed, 0);
    }
    return rc;
}

DbmRc token_take(struct call *call)
{
    struct store *store = call->store;
    for (;;) {
        DbmRc rc = store->slot != 0 ? DBM_OK : session_join(call);
        if (rc == DBM_OK)
            rc = seize(call);
        if (rc != DBM_OK)
            return rc;
        rc = follow_refresh(store);
        if (rc == DBM_OK && store->slot != 0)
            rc = make_good(store);
        if (rc != DBM_OK)
            token_release(store);
        if (rc != DBM_OK || store->slot != 0)
            return rc;
        /* The database has been replaced, and the session with it. */
    }
}

DbmRc token_take_or_gate(struct call *call)
{
    struct store *store = call->store;
    bool live = false;
    DbmRc rc = session_enter_and_recover(call, &live);
    if (rc != DBM_OK || !live) {
        store->gate_is_token = rc == DBM_OK;
        return rc;
    }
    session_leave_gate(store, DBM_OK);
    return token_take(call);
}
