/* session.c - the gate and the slots.  See session.h. */
#include "txn/session.h"

#include "txn/apply.h"
#include "txn/follow.h"

#include <errno.h>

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

DbmRc session_enter_gate(struct call *call)
{
    struct store *store = call->store;
    DbmRc rc = store->gate_is_token ? DBM_BUSY : session_open_locks(store);
    return rc == DBM_OK ? lockfile_take(&store->locks, OS_EXCLUSIVE, BYTE_GATE) : rc;
}

DbmRc session_leave_gate(struct store *store, DbmRc rc)
{
    lockfile_drop(&store->locks, BYTE_GATE);
    return rc;
}

DbmRc session_check_writable(const struct store *store)
{
    if (store->image->header.may_only_read != 0)
        return error_set(DBM_VERSION, "this version can read the database, but not write it");
    return DBM_OK;
}

DbmRc session_look_around(struct store *store, bool *live)
{
    DbmRc rc = follow_refresh(store);
    if (rc == DBM_OK)
        rc = logfile_is_live(&store->log.file, store->files, live);
    if (rc == DBM_OK && !*live) {
        store->log_scanned = false;
        rc = follow_refresh(store);
    }
    return rc == DBM_OK ? session_check_writable(store) : rc;
}

void session_remove_log(struct store *store)
{
    logfile_remove(&store->log.file, store->files,
                   store->log.file.link.spare && session_others_may_map(store));
    log_close(&store->log);
}

DbmRc session_recover(struct store *store)
{
    if (store->header_state == HEADER_UNBORN)
        return apply_blank(store, BLANK_ALONE);
    DbmRc rc = apply_settle_header(store);
    if (rc == DBM_OK && store->image->header.log.session != 0) {
        rc = apply(store, (struct apply_plan){.ends_session = true});
        if (rc == DBM_OK)
            session_remove_log(store);
    }
    return rc;
}

/* ---- Slots ---- */

const struct lockfile *session_slot_locks(const struct store *store)
{
    return store->log.file.link.spare ? &store->locks : &store->slot_locks;
}

static DbmRc take_slot(struct store *store)
{
    const struct logfile *file = &store->log.file;
    DbmRc rc = file->link.spare ? DBM_OK
                                : lockfile_open(&store->slot_locks, file->fd, store->files->dir,
                                                file->link.name, OS_WRITE);
    uint32_t slot = atomic_fetch_add(&file->control->slots, 1) % SLOT_MAX + 1;
    if (rc == DBM_OK)
        rc = lockfile_take(session_slot_locks(store), OS_EXCLUSIVE, LOG_SLOTS + slot);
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

void session_stop_waiting(struct store *store)
{
    unsigned own = store->slot;
    if (own != 0)
        atomic_compare_exchange_strong(&store->log.file.control->next, &own, 0);
}

void session_leave(struct store *store)
{
    if (store->slot == 0)
        return;
    session_stop_waiting(store);
    lockfile_drop(session_slot_locks(store), LOG_SLOTS + store->slot);
    lockfile_close(&store->slot_locks);
    store->slot = 0;
}

static DbmRc start_new(struct store *store)
{
    struct log *log = &store->log;
    DbmRc rc = logfile_create(&log->file, store->files);
    if (rc != DBM_OK)
        return rc;
    /*
     * So that no crash leaves a long file without a head, which might be a stranger's.  And until
     * the head has its block, a store into its mapping can raise SIGBUS on a full btrfs.
     */
    int error = sched_flush((struct flush){.scope = FLUSH_DATA, .fd = log->file.fd});
    rc = error == 0 ? take_slot(store) : store_fail(store, error, log->file.link.name);
    if (rc == DBM_OK && !log->file.link.spare) /* until its slot was locked, it looked left over */
        rc = logfile_check_name(&log->file, store->files);
    if (rc == DBM_OK)
        rc = apply_link(store, &log->file.link);
    if (rc != DBM_OK) {
        struct error kept = sched_self()->error;
        session_leave(store);
        session_remove_log(store);
        sched_self()->error = kept;
    }
    return rc;
}

static DbmRc join_live(struct store *store)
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

DbmRc session_enter_and_recover(struct call *call, bool *live)
{
    struct store *store = call->store;
    DbmRc rc = session_enter_gate(call);
    if (rc != DBM_OK)
        return rc;
    rc = session_look_around(store, live);
    if (rc == DBM_OK && !*live)
        rc = session_recover(store);
    return rc == DBM_OK ? DBM_OK : session_leave_gate(store, rc);
}

DbmRc session_join(struct call *call)
{
    struct store *store = call->store;
    bool live = false;
    DbmRc rc = session_enter_and_recover(call, &live);
    if (rc != DBM_OK)
        return rc;
    rc = live ? join_live(store) : start_new(store);
    store->has_written |= rc == DBM_OK;
    return session_leave_gate(store, rc);
}
