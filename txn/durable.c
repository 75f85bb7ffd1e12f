/* durable.c - see durable.h. */
#include "txn/durable.h"

#include "txn/admit.h"
#include "txn/apply.h"
#include "txn/follow.h"

#include <errno.h>

#define LONGEST_GATHERING (5 * MILLISECOND)

/*
 * Another process's failed flush may have been the one that was told of our
 * bytes.  Only a writer, whose open has recovered, can trust the word for that.
 */
static DbmRc flushed_to(struct store *store, int error, uint64_t salt, uint64_t offset)
{
    struct log *log = &store->log;
    if (error == 0 && log->salt == salt)
        error = mirror_flush_entries(store);
    if (error == 0 && log_is_open(log) && log->file.writable &&
        atomic_load(&log->file.control->failed) != 0)
        error = EIO;
    if (error != 0) {
        if (log_is_open(log) && log->file.writable)
            atomic_store(&log->file.control->failed, 1);
        return store_fail(store, error, log->file.link.name);
    }
    store->flushes++;
    if (log->salt == salt)
        log_note_flushed(log, offset);
    return DBM_OK;
}

DbmRc durable_seal(struct store *store)
{
    struct log *log = &store->log;
    struct log_link link = store->image->header.log;
    if (link.required)
        return DBM_OK;
    DbmRc rc =
        flushed_to(store, logfile_mark(&log->file, store->files), log->salt, log->end.offset);
    link.required = true;
    if (rc == DBM_OK)
        rc = apply_link(store, &link);
    /* The entries are on the disk, so their commits stand.  The next one tries again. */
    return rc == DBM_NOSPACE ? DBM_OK : rc;
}

DbmRc durable_prepare(struct store *store, uint64_t size)
{
    struct log *log = &store->log;
    bool wrote = false;
    bool pays = store->image->header.log.required && store->group.last_bytes < PREWRITE_BELOW;
    DbmRc rc = pays ? log_prewrite(log, size, &wrote) : DBM_OK;
    if (rc != DBM_OK || !wrote)
        return rc;
    int error = sched_flush((struct flush){.scope = FLUSH_DATA, .fd = log->file.fd});
    return flushed_to(store, error, log->salt, log->end.offset);
}

/* A header can be read before its writer has flushed it. */
static DbmRc flush_header(struct store *store)
{
    if (store->header_flushed)
        return DBM_OK;
    enum header_copies copies = COPIES_AGREE;
    DbmRc rc = store->header_settled ? DBM_OK : header_compare_copies(store->files->fd, &copies);
    int error = rc != DBM_OK || copies != COPIES_AGREE
                    ? sched_flush((struct flush){.scope = FLUSH_DATA, .fd = store->files->fd})
                    : 0;
    store->header_flushed = error == 0;
    return error == 0 ? DBM_OK : store_fail(store, error, store->files->name);
}

static DbmRc flush_whole_log(struct store *store, uint64_t end)
{
    struct log *log = &store->log;
    int error = sched_flush((struct flush){.scope = FLUSH_DATA, .fd = log->file.fd});
    if (error == 0 && !store->image->header.log.required)
        error = logfile_flush_name(&log->file, store->files, sched_flush);
    return flushed_to(store, error, log->salt, end);
}

/*
 * Group commit.  Threads that a flush releases usually come back at once, so
 * the next flush waits for them, though no longer than a flush takes.  The last
 * to arrive flushes for all; the first in the list keeps the time.
 */
struct member {
    struct link link;
    struct thread *thread;
    uint64_t salt, wanted;
    bool is_listed, keeps_time;
};

static struct member *member_at(struct link *link)
{
    return LIST_ITEM(link, struct member, link);
}

static bool is_served(struct store *store, const struct member *member)
{
    struct log *log = &store->log;
    return log->salt != member->salt || !log_is_open(log) || log->flushed >= member->wanted ||
           (log->flushed = log_flushed(log)) >= member->wanted;
}

static void leave_group(struct group *group, struct member *member)
{
    if (member->is_listed) {
        list_remove(&group->members, &member->link);
        group->count--;
    }
    member->is_listed = false;
}

static void release_served(struct store *store)
{
    for (struct link *link = store->group.members.first; link != NULL;) {
        struct member *member = member_at(link);
        link = link->next;
        if (store->failed || is_served(store, member)) {
            leave_group(&store->group, member);
            if (member->thread != sched_self())
                sched_unpark(member->thread);
        }
    }
}

/* The slot keeps the session, and with it the descriptor, from going away meanwhile. */
static DbmRc flush_for_group(struct call *call, uint64_t end)
{
    struct store *store = call->store;
    struct group *group = &store->group;
    uint64_t salt = store->log.salt;
    struct flush flush = {FLUSH_RANGE, store->log.file.fd, store->log.flushed,
                          end - store->log.flushed};

    group->flushing = true;
    call_leaves(call);
    latch_unlock(store->latch);
    uint64_t start = os_monotonic_ns();
    int error = sched_flush(flush);
    uint64_t now = os_monotonic_ns();
    latch_lock(store->latch);
    call_returns(call);
    group->flushing = false;
    group->expected = group->count;
    group->last_bytes = flush.size;
    group->deadline = now + min64(now - start, LONGEST_GATHERING);
    return flushed_to(store, error, salt, end);
}

/* A close of the handle waits for this call, rather than ending it. */
static void wait_in_group(struct call *call, struct member *member)
{
    struct group *group = &call->store->group;
    member->keeps_time = !group->flushing && group->members.first == &member->link;
    call_leaves(call);
    sched_park(call->store->latch, member->keeps_time ? group->deadline : SCHED_FOREVER);
    call_returns(call);
    member->keeps_time = false;
}

static DbmRc serve(struct call *call, struct member *member)
{
    struct store *store = call->store;
    struct group *group = &store->group;
    if (store->failed)
        return store_wake(store);
    if (group->flushing ||
        (group->count < group->expected && os_monotonic_ns() < group->deadline)) {
        wait_in_group(call, member);
        return DBM_OK;
    }
    uint64_t end =
        max64(store->log.end.offset, member->wanted); /* the state may have been dropped */
    DbmRc rc = store->slot != 0 && store->image->header.log.required ? flush_for_group(call, end)
                                                                     : flush_whole_log(store, end);
    release_served(store);
    return rc;
}

DbmRc durable_await(struct call *call)
{
    struct store *store = call->store;
    struct group *group = &store->group;
    if (!durable_is_pending(store))
        return DBM_OK;
    struct member member = {.thread = sched_self(),
                            .salt = store->log.salt,
                            .wanted = store->log.durable_end,
                            .is_listed = true};
    list_append(&group->members, &member.link);
    group->count++;

    DbmRc rc = DBM_OK;
    while (rc == DBM_OK && (member.is_listed || store->failed) && !is_served(store, &member))
        rc = serve(call, &member);
    leave_group(group, &member);

    struct member *first = member_at(group->members.first);
    if (first != NULL && !group->flushing && !first->keeps_time) {
        first->keeps_time = true;
        sched_unpark(first->thread);
    }
    return rc == DBM_OK ? flush_header(store) : rc;
}

DbmRc durable_flush_all(struct store *store)
{
    /* The state may have been dropped, or be behind: only the file knows what is in it. */
    struct log *log = &store->log;
    bool is_flushed = store->log_scanned && log_is_open(log) && log_flushed(log) >= log->end.offset;
    DbmRc rc = log_is_open(log) && !is_flushed ? flush_whole_log(store, log->end.offset) : DBM_OK;
    return rc == DBM_OK ? flush_header(store) : rc;
}

DbmRc durable_flush_unlatched(struct store *store)
{
    if (!store->has_written || store->forked)
        return DBM_OK;
    if (store->failed)
        return error_set(DBM_FAILED, "an earlier flush has failed");
    const struct log *log = &store->log;
    int error = os_flush_data(store->files->fd);
    if (error == 0 && log_is_open(log) && (error = os_flush_data(log->file.fd)) == 0)
        error = logfile_flush_name(&log->file, store->files, sched_flush_here);
    if (error == 0 && log->twin != 0)
        error = os_flush_data(log->twin);
    /* The intention file is closed only once it is no longer needed. */
    if (error == 0 || error == EBADF)
        return DBM_OK;
    store->failed = true;
    return error_with(DBM_FAILED, error, "could not get \"%s\" onto the disk", store->files->name);
}

/*
 * Sealing is for the detection of a lost file, and a writer may have died between the
 * database's header and the mirror's.  The flush depends on neither, so these wait for nobody.
 */
static DbmRc seal_and_mirror(struct call *call)
{
    struct store *store = call->store;
    struct call at_once = {.store = store, .handle = call->handle, .timeout_ms = DBM_NO_WAIT};
    bool seals =
        store->slot != 0 && log_bytes(&store->log) > 0 && !store->image->header.log.required;
    mirror_check_name(store);
    if (!seals && (call->handle->read_only || !mirror_may_lag(store)))
        return DBM_OK;
    DbmRc rc = admit(&at_once, ADMIT_WRITER);
    if (rc != DBM_OK)
        return rc == DBM_BUSY || rc == DBM_DEADLOCK || !mirror_may_lag(store) ? DBM_OK : rc;
    rc = mirror_ready(store);
    if (rc == DBM_OK && seals)
        rc = durable_seal(store);
    admit_release(store, true);
    return rc;
}

DbmRc durable_sync(struct call *call, enum sync how)
{
    struct store *store = call->store;
    if (store->is_volatile)
        return DBM_OK;
    /* Never wait: this process's commits are in the state, stale or not, or in a newer image. */
    DbmRc rc = follow_catch_up(store);
    if (rc == DBM_DEADLOCK) {
        store->header_settled = store->header_flushed = store->log_scanned = false;
        rc = DBM_OK;
    }
    if (rc != DBM_OK)
        return rc;

    if (how == SYNC_ONLY)
        return durable_flush_all(store);

    DbmRc sealed = seal_and_mirror(call);
    if (store->failed)
        return sealed != DBM_OK ? sealed : store_wake(store);
    if (store->slot != 0 && store->log_scanned && store->image->header.log.required) {
        /* As a durable commit would: without the latch. */
        store->log.durable_end = store->log.end.offset;
        rc = durable_await(call);
    } else {
        rc = durable_flush_all(store);
    }
    return rc == DBM_OK ? sealed : rc;
}
