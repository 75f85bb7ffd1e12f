/* session.c - see session.h. */
#include "txn/session.h"

#include "txn/apply.h"
#include "txn/durable.h"
#include "txn/follow.h"
#include "txn/space.h"

#include <errno.h>

/* In place of a slot: the last holder died, and nobody has looked for an entry that it left. */
#define TOKEN_ORPHANED UINT32_MAX

/* A waiter asks for its turn after the first time, and stops deferring to others after the second.
 */
#define ASK_AFTER (2 * MILLISECOND)
#define INSIST_AFTER (5 * MILLISECOND)
enum { CLOSING_PATIENCE_MS = 1000 };

DbmRc session_open_locks(struct store *store)
{
    const struct files *files = store->files;
    if (store->locks.is_open)
        return DBM_OK;
    return lockfile_open(&store->locks, files->fd, files->dir, files->name,
                         files->writable ? OS_WRITE : 0);
}

DbmRc session_announce(struct store *store)
{
    if (lockfile_take(&store->presence, OS_SHARED, session_presence_byte(store->id)) == DBM_OK)
        return DBM_OK;
    store->presence.is_open = false;
    DbmRc rc = session_open_locks(store);
    return rc == DBM_OK ? lockfile_take(&store->locks, OS_SHARED, BYTE_PRESENT) : rc;
}

bool session_others_may_map(struct store *store)
{
    bool any = true;
    if (store->presence.is_open &&
        lockfile_probe(&store->presence, session_presence_byte(store->id), 1, &any) == DBM_OK &&
        !any)
        any = lockfile_probe(&store->locks, BYTE_PRESENT, 1, &any) != DBM_OK || any;
    return any;
}

/* ---- The gate ---- */

static DbmRc enter_gate(struct store *store)
{
    DbmRc rc = store->gate_is_token ? DBM_BUSY : session_open_locks(store);
    return rc == DBM_OK ? lockfile_take(&store->locks, OS_EXCLUSIVE, BYTE_GATE) : rc;
}

static DbmRc leave_gate(struct store *store, DbmRc rc)
{
    lockfile_drop(&store->locks, BYTE_GATE);
    return rc;
}

static DbmRc wait_for_gate(struct call *call)
{
    DbmRc rc;
    while ((rc = enter_gate(call->store)) == DBM_BUSY &&
           (rc = call_pause(call, WAIT_PROCESS)) == DBM_OK)
        continue;
    return rc;
}

static DbmRc check_writable(const struct store *store)
{
    if (store->image->header.may_only_read != 0)
        return error_set(DBM_VERSION, "this version can read the database, but not write it");
    return DBM_OK;
}

/* Within the gate: refresh, and see whether any writer lives.  If none does, the state is final. */
static DbmRc look_around(struct store *store, bool *live)
{
    DbmRc rc = follow_refresh(store);
    if (rc == DBM_OK)
        rc = logfile_is_live(&store->log.file, store->files, live);
    if (rc == DBM_OK && !*live) {
        store->log_scanned = false;
        rc = follow_refresh(store);
    }
    return rc == DBM_OK ? check_writable(store) : rc;
}

static void remove_log(struct store *store)
{
    logfile_remove(&store->log.file, store->files,
                   store->log.file.link.spare && session_others_may_map(store));
    log_close(&store->log);
}

/* Alone within the gate: leave a database that is one file. */
static DbmRc tidy(struct store *store)
{
    if (store->header_state == HEADER_UNBORN)
        return apply_blank(store, BLANK_ALONE);
    DbmRc rc = apply_settle_header(store);
    if (rc == DBM_OK && store->image->header.log.session != 0) {
        rc = apply(store, (struct apply_plan){.ends_session = true});
        if (rc == DBM_OK)
            remove_log(store);
    }
    return rc;
}

/* ---- Slots ---- */

static const struct lockfile *slot_locks(const struct store *store)
{
    return store->log.file.link.spare ? &store->locks : &store->slot_locks;
}

static DbmRc take_slot(struct store *store)
{
    const struct logfile *file = &store->log.file;
    DbmRc rc = file->link.spare ? DBM_OK
                                : lockfile_open(&store->slot_locks, file->fd, store->files->dir,
                                                file->link.name, OS_WRITE);
    uint32_t slot = atomic_fetch_add(&file->control->slots, 1) % (TOKEN_ORPHANED - 1) + 1;
    if (rc == DBM_OK)
        rc = lockfile_take(slot_locks(store), OS_EXCLUSIVE, LOG_SLOTS + slot);
    if (rc != DBM_OK) {
        lockfile_close(&store->slot_locks);
        return rc;
    }
    enum os_holder holder = OS_NOBODY;
    store->slot = slot;
    store->slot_is_unlocked =
        file->link.spare &&
        (os_lock_holder(store->files->fd, OS_BY_DESCRIPTION, LOG_SLOTS + slot, 1, &holder) != 0 ||
         holder == OS_THIS_PROGRAM) &&
        store->locks.owner == OS_BY_DESCRIPTION;
    return DBM_OK;
}

void session_leave(struct store *store)
{
    if (store->slot == 0)
        return;
    session_stop_waiting(store);
    lockfile_drop(slot_locks(store), LOG_SLOTS + store->slot);
    lockfile_close(&store->slot_locks);
    store->slot = 0;
}

static DbmRc start_session(struct store *store)
{
    struct log *log = &store->log;
    DbmRc rc = logfile_create(&log->file, store->files);
    if (rc != DBM_OK)
        return rc;
    rc = take_slot(store);
    if (rc == DBM_OK && !log->file.link.spare) /* until its slot was locked, it looked left over */
        rc = logfile_check_name(&log->file, store->files);
    /* So that no crash leaves a long file without a head, which might be a stranger's. */
    int error = rc == DBM_OK && !log->file.link.spare
                    ? sched_flush((struct flush){.scope = FLUSH_DATA, .fd = log->file.fd})
                    : 0;
    if (error != 0)
        rc = store_fail(store, error, log->file.link.name);
    if (rc == DBM_OK)
        rc = apply_link(store, &log->file.link);
    if (rc != DBM_OK) {
        struct error kept = sched_self()->error;
        session_leave(store);
        remove_log(store);
        sched_self()->error = kept;
    }
    return rc;
}

static DbmRc join_session(struct store *store)
{
    struct log *log = &store->log;
    if (!log->file.writable) {
        struct logfile file;
        DbmRc rc = logfile_find(&file, store->files, &log->file.link);
        if (rc == DBM_OK && !file.writable)
            rc = error_os(EACCES, "could not open \"%s\" for writing", log->file.link.name);
        if (rc != DBM_OK) {
            logfile_close(&file);
            return rc;
        }
        log_close(log);
        log->file = file;
    }
    return take_slot(store);
}

/* On success the caller is within the gate; and if no writer lives, the database is one file. */
static DbmRc enter_and_recover(struct store *store, bool *live)
{
    DbmRc rc = enter_gate(store);
    if (rc != DBM_OK)
        return rc;
    rc = look_around(store, live);
    if (rc == DBM_OK && !*live)
        rc = tidy(store);
    return rc == DBM_OK ? DBM_OK : leave_gate(store, rc);
}

static DbmRc attach(struct store *store)
{
    bool live = false;
    DbmRc rc = enter_and_recover(store, &live);
    if (rc != DBM_OK)
        return rc;
    rc = live ? join_session(store) : start_session(store);
    store->has_written |= rc == DBM_OK;
    return leave_gate(store, rc);
}

/* ---- The token ---- */

static bool swap_word(atomic_uint *word, unsigned expected, unsigned desired)
{
    return atomic_compare_exchange_strong(word, &expected, desired);
}

bool session_token_is_wanted(const struct store *store)
{
    if (store->slot == 0)
        return false;
    unsigned next = atomic_load_explicit(&store->log.file.control->next, memory_order_relaxed);
    return next != 0 && next != store->slot;
}

DbmRc session_token_is_taken(const struct store *store, bool *is_taken)
{
    const struct logfile *file = &store->log.file;
    unsigned holder = log_is_open(&store->log) ? atomic_load(&file->control->token) : 0;
    struct lockfile probe = {true, file->link.spare ? store->files->fd : file->fd,
                             OS_BY_DESCRIPTION};
    *is_taken = false;
    return holder == 0 ? DBM_OK : lockfile_probe(&probe, LOG_SLOTS + holder, 1, is_taken);
}

void session_stop_waiting(struct store *store)
{
    if (store->slot != 0)
        swap_word(&store->log.file.control->next, store->slot, 0);
}

static DbmRc seize_token(struct call *call)
{
    struct store *store = call->store;
    struct control *control = store->log.file.control;
    bool defers = session_token_is_wanted(store) && call_can_defer(call, INSIST_AFTER);
    if (defers || !swap_word(&control->token, 0, store->slot)) {
        unsigned holder = atomic_load(&control->token);
        bool lives = holder != TOKEN_ORPHANED;
        DbmRc rc = holder == 0 || !lives
                       ? DBM_OK
                       : lockfile_probe(slot_locks(store), LOG_SLOTS + holder, 1, &lives);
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

void session_release_token(struct store *store)
{
    if (store->slot != 0)
        atomic_store_explicit(&store->log.file.control->token,
                              store->token_needs_repair ? TOKEN_ORPHANED : 0, memory_order_release);
    if (store->gate_is_token)
        leave_gate(store, DBM_OK);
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

DbmRc session_take_token(struct call *call)
{
    struct store *store = call->store;
    for (;;) {
        DbmRc rc = store->slot != 0 ? DBM_OK : attach(store);
        if (rc == DBM_OK)
            rc = seize_token(call);
        if (rc != DBM_OK)
            return rc;
        rc = follow_refresh(store);
        if (rc == DBM_OK && store->slot != 0)
            rc = make_good(store);
        if (rc != DBM_OK)
            session_release_token(store);
        if (rc != DBM_OK || store->slot != 0)
            return rc;
        /* The database has been replaced, and the session with it. */
    }
}

DbmRc session_take_gate(struct call *call)
{
    struct store *store = call->store;
    bool live = false;
    DbmRc rc = enter_and_recover(store, &live);
    if (rc != DBM_OK || !live) {
        store->gate_is_token = rc == DBM_OK;
        return rc;
    }
    leave_gate(store, DBM_OK);
    return session_take_token(call);
}

/* ---- Opening and closing ---- */

static bool is_untidy(const struct store *store)
{
    return store->image->header.log.session != 0 || store->header_state != HEADER_FIRST ||
           logfile_is_left_over(store->files);
}

/* Within the gate. */
static DbmRc tidy_if_alone(struct store *store, bool *alone)
{
    bool live = true;
    DbmRc rc = look_around(store, &live);
    /* If its file is nowhere to be seen, the database may have been moved away from a writer. */
    *alone = rc == DBM_OK && !live &&
             (store->image->header.log.session == 0 || log_is_open(&store->log) ||
              logfile_is_left_over(store->files));
    if (*alone)
        rc = tidy(store);
    if (*alone && rc == DBM_OK)
        logfile_remove_left_over(store->files);
    return rc;
}

DbmRc session_prepare(struct call *call)
{
    struct store *store = call->store;
    DbmRc rc = check_writable(store);
    if (rc != DBM_OK || store->slot != 0 || !is_untidy(store))
        return rc;

    bool is_unborn = store->header_state == HEADER_UNBORN;
    bool alone;
    rc = is_unborn ? wait_for_gate(call) : enter_gate(store);
    if (rc == DBM_OK)
        rc = leave_gate(store, tidy_if_alone(store, &alone));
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
    DbmRc rc;
    while ((rc = session_take_token(call)) == DBM_BUSY &&
           (rc = call_pause(call, WAIT_PROCESS)) == DBM_OK)
        continue;
    if (rc == DBM_OK) {
        rc = apply_blank(call->store, BLANK_IN_SESSION);
        session_release_token(call->store);
    }
    session_stop_waiting(call->store);
    return rc;
}

DbmRc session_truncate(struct call *call)
{
    struct store *store = call->store;
    bool live = false;
    DbmRc rc = wait_for_gate(call);
    if (rc != DBM_OK)
        return rc;
    if (store->families > 0)
        rc = error_set(DBM_BUSY, "cannot empty a database while transactions are using it");
    else
        rc = look_around(store, &live);
    if (rc == DBM_OK && live) {
        leave_gate(store, DBM_OK);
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
        remove_log(store);
        logfile_remove_left_over(store->files);
    }
    return leave_gate(store, rc);
}

/* If others stay in the session, this is the last chance to apply. */
static void apply_for_others(struct call *call)
{
    struct store *store = call->store;
    bool others = false;
    if (store->slot == 0 || log_bytes(&store->log) == 0 ||
        lockfile_probe(slot_locks(store), LOG_SLOTS, LOG_SLOT_COUNT, &others) != DBM_OK || !others)
        return;
    DbmRc rc;
    while ((rc = store->writers > 0 ? DBM_DEADLOCK : session_take_token(call)) == DBM_BUSY &&
           call_pause(call, WAIT_PROCESS) == DBM_OK)
        continue;
    if (rc != DBM_OK)
        return;
    if (log_bytes(&store->log) > 0 && apply(store, (struct apply_plan){0}) != DBM_OK &&
        !store->failed)
        (void)durable_seal(store);
    session_release_token(store);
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
    DbmRc rc = is_in_use(store) ? DBM_BUSY : wait_for_gate(&brief);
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
        leave_gate(store, DBM_OK);
    }
    if (!is_in_use(store))
        session_leave(store);
    return store->failed ? DBM_FAILED : store->has_written ? durable_flush_all(store) : DBM_OK;
}
