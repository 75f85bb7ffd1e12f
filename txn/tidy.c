/* tidy.c - what opening and closing do to the files.  See session.h. */
#include "txn/session.h"

#include "txn/apply.h"
#include "txn/durable.h"
#include "txn/follow.h"
#include "txn/space.h"
#include "txn/token.h"

enum { CLOSING_PATIENCE_MS = 1000 };

static bool is_untidy(const struct store *store)
{
    return store->image->header.log.session != 0 || store->header_state != HEADER_FIRST ||
           logfile_is_left_over(store->files);
}

/* Within the gate. */
static DbmRc tidy_if_alone(struct store *store, bool *alone)
{
    bool live = true;
    DbmRc rc = session_look_around(store, &live);
    /* If its file is nowhere to be seen, the database may have been moved away from a writer. */
    *alone = rc == DBM_OK && !live &&
             (store->image->header.log.session == 0 || log_is_open(&store->log) ||
              logfile_is_left_over(store->files));
    if (*alone)
        rc = session_recover(store);
    if (*alone && rc == DBM_OK)
        logfile_remove_left_over(store->files);
    return rc;
}

DbmRc session_prepare(struct call *call)
{
    struct store *store = call->store;
    DbmRc rc = session_check_writable(store);
    if (rc != DBM_OK || store->slot != 0 || !is_untidy(store))
        return rc;

    bool is_unborn = store->header_state == HEADER_UNBORN;
    bool alone;
    rc = is_unborn ? call_retry(call, session_enter_gate) : session_enter_gate(call);
    if (rc == DBM_OK)
        rc = session_leave_gate(store, tidy_if_alone(store, &alone));
    /* Reading works without recovery, and the first write will try it again. */
    bool can_wait = rc == DBM_BUSY || rc == DBM_DEADLOCK || rc == DBM_NOSPACE || rc == DBM_OFFLINE;
    return !is_unborn && can_wait ? DBM_OK : rc;
}

static bool is_unreadable(DbmRc rc)
{
    return rc == DBM_CORRUPT || rc == DBM_FOREIGN || rc == DBM_VERSION ||
           rc == DBM_INVALID; /* another hash function */
}

static DbmRc truncate_live(struct call *call)
{
    DbmRc rc = call_retry(call, token_take);
    if (rc == DBM_OK) {
        rc = apply_blank(call->store, BLANK_IN_SESSION);
        token_release(call->store);
    }
    session_stop_waiting(call->store);
    return rc;
}

DbmRc session_truncate(struct call *call)
{
    struct store *store = call->store;
    bool live = false;
    DbmRc rc = call_retry(call, session_enter_gate);
    if (rc != DBM_OK)
        return rc;
    if (store->families > 0)
        rc = error_set(DBM_BUSY, "cannot empty a database while transactions are using it");
    else
        rc = session_look_around(store, &live);
    if (rc == DBM_OK && live) {
        session_leave_gate(store, DBM_OK);
        return truncate_live(call);
    }

    if (is_unreadable(rc)) {
        session_leave(store);
        rc = logfile_may_be_live(store->files, &live);
    }
    if (rc == DBM_OK && live)
        rc = error_set(DBM_BUSY, "cannot replace a file that another process is writing");
    if (rc == DBM_OK)
        rc = apply_blank(store, BLANK_ALONE);
    if (rc == DBM_OK) {
        session_remove_log(store);
        logfile_remove_left_over(store->files);
    }
    return session_leave_gate(store, rc);
}

static DbmRc take_unused_token(struct call *call)
{
    return call->store->writers > 0 ? DBM_DEADLOCK : token_take(call);
}

/* If others stay in the session, this is the last chance to apply. */
static void apply_for_others(struct call *call)
{
    struct store *store = call->store;
    bool others = false;
    if (store->slot == 0 || log_bytes(&store->log) == 0 ||
        lockfile_probe(session_slot_locks(store), LOG_SLOTS, LOG_SLOT_COUNT, &others) != DBM_OK ||
        !others)
        return;
    if (call_retry(call, take_unused_token) != DBM_OK)
        return;
    if (log_bytes(&store->log) > 0 && apply(store, (struct apply_plan){0}) != DBM_OK &&
        !store->failed)
        (void)durable_seal(store);
    token_release(store);
}

static bool is_in_use(const struct store *store)
{
    return store->writers > 0 || store->group.flushing || store->failed;
}

/* For a process that has not written.  A forked child, for one, need not replay to find out. */
static bool is_left_to_tidy(struct store *store)
{
    bool live = false;
    return logfile_is_live(&store->log.file, store->files, &live) == DBM_OK && !live &&
           follow_refresh(store) == DBM_OK && is_untidy(store);
}

DbmRc session_end(struct call *call, enum session_end how)
{
    struct store *store = call->store;
    struct call brief = {.store = store,
                         .timeout_ms = how == END_FOR_NOW ? DBM_NO_WAIT : CLOSING_PATIENCE_MS};
    if (!store->has_written && !is_left_to_tidy(store))
        return DBM_OK;

    apply_for_others(&brief);
    brief.first_wait = 0;
    DbmRc rc = is_in_use(store) ? DBM_BUSY : call_retry(&brief, session_enter_gate);
    if (rc == DBM_OK) {
        bool alone = false;
        if (store->slot != 0 && !is_in_use(store)) /* only with a slot does a lost session show */
            (void)follow_refresh(store);
        if (!is_in_use(store)) { /* another thread may have started during a wait */
            session_leave(store);
            rc = tidy_if_alone(store, &alone);
        }
        if (alone && rc == DBM_OK && how == END_AND_SHRINK && store->has_written)
            space_shrink(store);
        else if (alone && rc != DBM_OK && !store->failed && log_bytes(&store->log) > 0)
            (void)durable_seal(store);
        session_leave_gate(store, DBM_OK);
    }
    if (!is_in_use(store))
        session_leave(store);
    return store->failed ? DBM_FAILED : store->has_written ? durable_flush_all(store) : DBM_OK;
}
