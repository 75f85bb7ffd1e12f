/*
 * wait.c - waits for anything but a page lock.
 *
 * Another process cannot wake a thread of this one without a system call in
 * every write, so waits for processes poll, less often as time goes by.
 */
#include "txn/store.h"

#include "txn/span.h"

#define PROCESS_PATIENCE (30000 * MILLISECOND)
#define SHORTEST_PAUSE (MILLISECOND / 50)
#define LONGEST_PAUSE (10 * MILLISECOND)

struct sleeper {
    struct link link;
    struct thread *thread;
    bool woken;
};

uint64_t call_deadline(struct call *call, enum wait_for whom)
{
    if (call->first_wait == 0)
        call->first_wait = os_monotonic_ns();
    if (call->timeout_ms != 0)
        return call->first_wait +
               (call->timeout_ms > 0 ? (uint64_t)call->timeout_ms : 0) * MILLISECOND;
    return whom == WAIT_PROCESS ? call->first_wait + PROCESS_PATIENCE : SCHED_FOREVER;
}

uint64_t call_waited(const struct call *call)
{
    return call->first_wait == 0 ? 0 : os_monotonic_ns() - call->first_wait;
}

bool call_can_defer(const struct call *call, uint64_t longest)
{
    if (call->timeout_ms > 0)
        longest = min64(longest, (uint64_t)call->timeout_ms * MILLISECOND / 2);
    return call->timeout_ms != DBM_NO_WAIT && call_waited(call) < longest;
}

void call_leaves(struct call *call)
{
    sched_enter();
    if (call->handle != NULL)
        call->handle->sleepers++;
    if (call->family_handle != NULL)
        call->family_handle->sleepers++;
}

static void returns_to(Dbm *handle)
{
    if (handle != NULL && --handle->sleepers == 0 && handle->closing)
        store_wake_sleepers(handle->store);
}

void call_returns(struct call *call)
{
    returns_to(call->handle);
    returns_to(call->family_handle);
    call->store->caller = call->handle;
    sched_leave();
}

DbmRc call_check_open(const struct call *call)
{
    if (call_is_closing(call))
        return error_set(DBM_INVALID, "the handle was closed while the call waited");
    return DBM_OK;
}

DbmRc call_sleep(struct call *call, uint64_t deadline)
{
    struct store *store = call->store;
    struct sleeper sleeper = {.thread = sched_self()};
    list_append(&store->sleepers, &sleeper.link);
    call_leaves(call);
    sched_park(store->latch, deadline);
    if (!sleeper.woken)
        list_remove(&store->sleepers, &sleeper.link);
    call_returns(call);
    return call_check_open(call);
}

void store_wake_sleepers(struct store *store)
{
    while (store->sleepers.first != NULL) {
        struct sleeper *sleeper = LIST_ITEM(store->sleepers.first, struct sleeper, link);
        list_remove(&store->sleepers, &sleeper->link);
        sleeper->woken = true;
        sched_unpark(sleeper->thread);
    }
}

DbmRc call_pause(struct call *call, enum wait_for whom)
{
    uint64_t deadline = call_deadline(call, whom);
    uint64_t now = os_monotonic_ns();
    if (now >= deadline)
        return error_set(
            DBM_BUSY, "timed out waiting for %s",
            whom == WAIT_PROCESS
                ? "another process that is writing or stopped, or has locked the whole file"
                : "the running transactions to end");
    if (call->yields != NULL && *call->yields && now - call->first_wait >= SPAN_PATIENCE)
        return span_yield();
    uint64_t pause = min64(max64((now - call->first_wait) / 16, SHORTEST_PAUSE), LONGEST_PAUSE);
    DbmRc rc = call_check_open(call);
    if (rc == DBM_OK)
        rc = call_sleep(call, min64(now + pause, deadline));
    return rc == DBM_OK ? store_wake(call->store) : rc;
}

DbmRc call_retry(struct call *call, DbmRc (*attempt)(struct call *call))
{
    DbmRc rc;
    while ((rc = attempt(call)) == DBM_BUSY && (rc = call_pause(call, WAIT_PROCESS)) == DBM_OK)
        continue;
    return rc;
}
