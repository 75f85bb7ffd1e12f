/* span.c - twins, and the commit on several databases.  See span.h. */
#include "txn/span.h"

#include "sys/mem.h"
#include "txn/admit.h"
#include "txn/durable.h"
#include "txn/lock.h"
#include "txn/precommit.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>

/* A transaction's part in one store.  The fields from `wrote` on are for the commit. */
struct branch {
    struct link link;
    const struct store *store; /* only to tell it from others: it may have been closed */
    struct os_id rank;
    Tid *tid;
    bool wrote, is_volatile;
    uint64_t database_id;
    struct os_id dir;
    char *path; /* absolute */
};

static struct branch *branch_at(struct link *link)
{
    return LIST_ITEM(link, struct branch, link);
}

static struct os_id rank_of(const struct store *store)
{
    return store->is_volatile ? (struct os_id){UINT64_MAX, (uintptr_t)store} : store->id;
}

static bool is_lower(struct os_id a, struct os_id b)
{
    return a.device != b.device ? a.device < b.device : a.inode < b.inode;
}

DbmRc span_yield(void)
{
    return error_set(
        DBM_DEADLOCK,
        "a transaction on several databases has waited too long, and may be in a deadlock");
}

/* ---- Making twins ---- */

static Tid *twin_in(const struct txn *txn, const struct store *store)
{
    for (struct link *link = txn->branches.first; link != NULL; link = link->next)
        if (branch_at(link)->store == store)
            return branch_at(link)->tid;
    return NULL;
}

/* Its members that are waiting must learn of it. */
static void set_yields(struct txn *top)
{
    top->yields = true;
    for (struct txn *txn = top; txn != NULL; txn = txn_next_within(txn, top))
        if (txn->waiter != NULL)
            sched_unpark(txn->waiter->thread);
}

/* False if it has ended. */
static bool make_yield(const Tid *tid)
{
    struct call call;
    struct txn *txn = txn_call_begin(&call, tid);
    if (txn != NULL) {
        set_yields(txn->top);
        txn_call_end(&call, DBM_OK);
    }
    return txn != NULL;
}

/*
 * A top-level transaction has a new branch: make all its parts yield but the one in
 * the highest store.  Only the outer latch is locked.
 */
static void rank_branches(const Tid *tid)
{
    for (size_t done = 0;; done++) {
        struct call call;
        struct txn *top = txn_call_begin(&call, tid);
        if (top == NULL)
            return;
        struct os_id highest = rank_of(call.store);
        const struct branch *next = NULL;
        size_t index = 0;
        for (struct link *link = top->branches.first; link != NULL; link = link->next) {
            highest = is_lower(highest, branch_at(link)->rank) ? branch_at(link)->rank : highest;
            next = index++ == done ? branch_at(link) : next;
        }
        if (is_lower(rank_of(call.store), highest))
            set_yields(top);
        const Tid *lower = next != NULL && is_lower(next->rank, highest) ? next->tid : NULL;
        txn_call_end(&call, DBM_OK);
        if (lower != NULL)
            make_yield(lower);
        if (next == NULL)
            return;
    }
}

/* What it takes to give the highest ancestor that has no twin one. */
struct missing {
    const Tid *tid;
    Tid *parents_twin;
    DbmBeginOptions options;
    bool is_retry;
    const atomic_uint *user;
};

/* `*twin` is NULL if one is missing. */
static DbmRc look_for_twin(const struct store *store, const Tid *tid, const Tid **twin,
                           struct missing *missing)
{
    struct call call;
    struct txn *txn = txn_call_begin(&call, tid);
    if (txn == NULL)
        return txn_has_ended();
    DbmRc rc = txn_check_use(&call, txn, false);
    if (rc == DBM_OK && (call.store == NULL || call.store == store))
        rc = txn_has_ended(); /* for that call, it had */
    if (rc == DBM_OK)
        txn_note_user(txn);
    *twin = twin_in(txn, store);
    if (rc == DBM_OK && *twin == NULL) {
        sched_self()->token_first = txn->top->took_token_first;
        while (txn->parent != NULL && twin_in(txn->parent, store) == NULL)
            txn = txn->parent;
        *missing = (struct missing){
            txn_tid(txn),
            txn->parent != NULL ? twin_in(txn->parent, store) : NULL,
            {sizeof(DbmBeginOptions), txn->commit_mode, txn->timeout_ms, txn->read_only},
            txn->is_retry,
            &txn->user};
    }
    return txn_call_end(&call, rc);
}

static DbmRc add_twin(const struct store *store, const struct missing *missing)
{
    struct branch *branch = mem_alloc(1, sizeof *branch);
    if (branch == NULL)
        return error_memory();
    *branch = (struct branch){.store = store, .rank = rank_of(store)};
    DbmRc rc = txn_begin(missing->parents_twin, &missing->options, &branch->tid);
    /* Ages in two stores do not compare, so a retry counts as old in any. */
    uint64_t birth = BIRTH_OF_OUTCOME + 1;
    if (rc == DBM_OK && missing->is_retry)
        txn_swap_birth(branch->tid, &birth);
    struct call call;
    struct txn *txn = rc == DBM_OK ? txn_call_begin(&call, branch->tid) : NULL;
    if (txn != NULL) {
        txn->homes_user = missing->user;
        txn_call_end(&call, DBM_OK);
    }
    txn = rc == DBM_OK ? txn_call_begin(&call, missing->tid) : NULL;
    if (txn == NULL) {
        if (rc == DBM_OK)
            (void)txn_finish(branch->tid, ABORT);
        mem_free(branch);
        return rc == DBM_OK ? txn_has_ended() : rc;
    }
    list_append(&txn->branches, &branch->link);
    txn_call_end(&call, DBM_OK);
    if (missing->parents_twin == NULL)
        rank_branches(missing->tid);
    return DBM_OK;
}

DbmRc span_twin(Dbm *handle, const Tid *tid, const Tid **twin)
{
    struct missing missing = {0};
    DbmRc rc = look_for_twin(handle->store, tid, twin, &missing);
    if (rc != DBM_OK || *twin != NULL)
        return rc;
    latch_lock(latch_outer()); /* siblings may be about to make the same ancestor's */
    while ((rc = look_for_twin(handle->store, tid, twin, &missing)) == DBM_OK && *twin == NULL &&
           (rc = add_twin(handle->store, &missing)) == DBM_OK)
        continue;
    latch_unlock(latch_outer());
    return rc;
}

/* ---- Ending ---- */

void span_orphan(struct txn *txn)
{
    list_move_all(&txn->view.store->orphans, &txn->branches);
}

void span_forget(struct list *branches)
{
    for (struct link *link = branches->first, *next; link != NULL; link = next) {
        next = link->next;
        mem_free(branch_at(link)->path);
        mem_free(branch_at(link));
    }
    *branches = (struct list){0};
}

/* A close of its home's handle may find it in a call, which then must not wait for long. */
static void abort_twin(const Tid *tid)
{
    while (txn_finish((Tid *)tid, ABORT) == DBM_INVALID && make_yield(tid))
        sched_nap(MILLISECOND);
}

/* The caller has a failure of its own to report.  Those that have ended are passed over. */
void span_abort(struct list *branches)
{
    struct error kept = sched_self()->error;
    for (struct link *link = branches->first; link != NULL; link = link->next)
        abort_twin(branch_at(link)->tid);
    sched_self()->error = kept;
    span_forget(branches);
}

static DbmRc was_closed(void)
{
    return error_with(DBM_CANCELLED, ECANCELED,
                      "a part of the transaction has been lost, by a close or for lack of memory, "
                      "so all of it was aborted");
}

/* A child's commit cannot be undone, so the family is doomed if only some of its twins commit. */
static DbmRc commit_children(struct list *branches, const Tid *top)
{
    DbmRc rc = DBM_OK;
    for (struct link *link = branches->first; rc == DBM_OK && link != NULL; link = link->next)
        rc = txn_finish(branch_at(link)->tid, COMMIT);
    struct call call;
    struct txn *txn = rc != DBM_OK ? txn_call_begin(&call, top) : NULL;
    if (txn != NULL) {
        txn->is_doomed = true;
        txn_call_end(&call, DBM_OK);
    }
    return rc == DBM_INVALID ? was_closed() : rc;
}

static DbmRc describe(const struct call *call, struct branch *branch)
{
    const struct files *files = call->store->files;
    branch->database_id = call->store->image->header.id;
    branch->path = mem_resize(NULL, PATH_MAX + sizeof files->name);
    if (branch->path == NULL)
        return error_memory();
    int error = 0;
    if (os_name_dir(files->dir, branch->path, PATH_MAX) == 0)
        (void)sprintf(branch->path + strlen(branch->path), "/%s", files->name);
    else
        error = files_absolute(call->handle->path, branch->path, PATH_MAX);
    if (error != 0)
        return error_os(error, "could not find the file's full name");
    branch->dir = files->dir_id;
    return DBM_OK;
}

/* Learn what a part has done.  If it has only read, that must be durable and still current. */
static DbmRc examine(struct branch *branch)
{
    struct call call;
    struct txn *txn = txn_call_begin(&call, branch->tid);
    if (txn == NULL)
        return was_closed();
    if (call.store == NULL)
        return txn_call_end(&call, DBM_OK);
    DbmRc rc = store_wake(call.store);
    branch->wrote = txn->journal.count > 0;
    branch->is_volatile = call.store->is_volatile;
    txn->view.call = &call;
    if (rc == DBM_OK && !branch->is_volatile)
        rc = branch->wrote ? describe(&call, branch) : durable_await(&call);
    if (rc == DBM_OK && !branch->wrote)
        rc = admit_check_current(&call);
    txn->view.call = NULL;
    return txn_call_end(&call, rc);
}

static bool is_member(const struct branch *branch)
{
    return branch->wrote && !branch->is_volatile;
}

static DbmRc name_file(const struct branch *from, const struct branch *file, DbmBuffer *names,
                       size_t *size)
{
    const char *name = os_id_equal(from->dir, file->dir) ? files_last_name(file->path) : file->path;
    le64 id = make64(file->database_id);
    DbmRc rc = buffer_reserve(names, *size + sizeof id + strlen(name) + 1);
    if (rc == DBM_OK) {
        bytes_put(bytes_put((uint8_t *)names->bytes + *size, &id, sizeof id), name,
                  strlen(name) + 1);
        *size += sizeof id + strlen(name) + 1;
    }
    return rc;
}

static DbmRc pledge(const struct list *branches, const struct branch *branch,
                    const struct branch *coordinator, struct stored_name name)
{
    DbmBuffer names = {0};
    size_t size = 0;
    DbmRc rc = DBM_OK;
    for (struct link *link = branches->first; rc == DBM_OK && link != NULL; link = link->next) {
        const struct branch *other = branch_at(link);
        if (other != branch && is_member(other) && (branch == coordinator || other == coordinator))
            rc = name_file(branch, other, &names, &size);
    }
    struct call call;
    struct txn *txn = rc == DBM_OK ? txn_call_begin(&call, branch->tid) : NULL;
    if (txn != NULL)
        rc = txn_call_end(
            &call, precommit_pledge(&call, txn, name,
                                    branch == coordinator ? ROLE_COORDINATOR : ROLE_PARTICIPANT,
                                    (Datum){names.bytes, (int)size, ALIGN0}));
    else if (rc == DBM_OK)
        rc = was_closed();
    buffer_free(&names);
    return rc;
}

/* End a part, if it has not ended, and leave its prepare entry for a later open to settle. */
static void leave_in_doubt(const struct branch *branch)
{
    struct call call;
    struct txn *txn = txn_call_begin(&call, branch->tid);
    if (txn != NULL) {
        txn_end(txn);
        txn_call_end(&call, DBM_OK);
    }
}

static DbmRc commit_in_two_phases(struct list *branches, const struct branch *coordinator)
{
    struct stored_name name = precommit_new_name();
    DbmRc rc = DBM_OK;
    for (struct link *link = branches->first; rc == DBM_OK && link != NULL; link = link->next)
        if (is_member(branch_at(link)) && branch_at(link) != coordinator)
            rc = pledge(branches, branch_at(link), coordinator, name);
    if (rc != DBM_OK)
        return rc;
    rc = pledge(branches, coordinator, coordinator, name);
    if (rc != DBM_OK && rc != DBM_UNKNOWN)
        return rc;

    /* From here on nothing may abort: what cannot be committed now is left for a later open. */
    DbmRc decided = rc;
    for (struct link *link = branches->first; link != NULL; link = link->next) {
        if (is_member(branch_at(link)) && branch_at(link) != coordinator) {
            DbmRc committed =
                decided == DBM_OK ? txn_finish(branch_at(link)->tid, COMMIT) : decided;
            rc = rc != DBM_OK ? rc : committed;
            leave_in_doubt(branch_at(link));
        }
    }
    if (rc == DBM_OK)
        (void)txn_finish(coordinator->tid, COMMIT);
    leave_in_doubt(coordinator);
    return decided;
}

/* What cannot be undone comes first, and the read locks go last. */
static DbmRc commit_families(struct list *branches)
{
    const struct branch *coordinator = NULL;
    unsigned members = 0;
    DbmRc rc = DBM_OK;
    for (struct link *link = branches->first; rc == DBM_OK && link != NULL; link = link->next) {
        rc = examine(branch_at(link));
        members += is_member(branch_at(link));
        coordinator = is_member(branch_at(link)) ? branch_at(link) : coordinator;
    }
    if (rc == DBM_OK && members > 0)
        rc = members == 1 ? txn_finish(coordinator->tid, COMMIT)
                          : commit_in_two_phases(branches, coordinator);
    for (struct link *link = branches->first; rc == DBM_OK && link != NULL; link = link->next) {
        if (!branch_at(link)->wrote || !branch_at(link)->is_volatile)
            continue;
        rc = txn_finish(branch_at(link)->tid, COMMIT);
        if (rc != DBM_OK && members > 0)
            return error_with(DBM_UNKNOWN, ENOMEM,
                              "the transaction has committed, but not in a volatile database");
        members++;
    }
    return rc == DBM_INVALID ? was_closed() : rc;
}

/* DBM_INVALID if another thread is in the middle of a call on one of them. */
static DbmRc check_twins(const struct list *branches)
{
    DbmRc rc = DBM_OK;
    for (struct link *link = branches->first; rc == DBM_OK && link != NULL; link = link->next) {
        struct call call;
        const struct txn *twin = txn_call_begin(&call, branch_at(link)->tid);
        if (twin != NULL)
            rc = txn_call_end(&call, txn_check_use(&call, twin, false));
    }
    return rc;
}

/* For a transaction that goes on after all. */
static void put_back(const Tid *tid, struct list *branches, bool is_doomed)
{
    struct call call;
    struct txn *txn = txn_call_begin(&call, tid);
    if (txn == NULL) {
        span_abort(branches);
        return;
    }
    txn->is_doomed = is_doomed;
    list_move_all(&txn->branches, branches);
    txn_call_end(&call, DBM_OK);
}

DbmRc span_finish(struct call *call, struct txn *txn, enum outcome outcome)
{
    struct list branches = txn->branches;
    Tid *tid = txn_tid(txn);
    const Tid *top = txn_tid(txn->top);
    bool is_doomed = txn->is_doomed;
    txn->branches = (struct list){0};
    txn->is_doomed = false;
    txn_call_end(call, DBM_OK);
    DbmRc rc = check_twins(&branches);
    if (rc != DBM_OK) {
        put_back(tid, &branches, is_doomed);
        return rc;
    }

    /* It goes last in the list, so that its twins have ended when a parent sees it end. */
    struct branch *home = mem_alloc(1, sizeof *home);
    if (outcome == COMMIT && (home == NULL || is_doomed))
        rc = is_doomed ? was_closed() : error_memory();
    if (home != NULL) {
        home->tid = tid;
        list_append(&branches, &home->link);
    }
    if (rc == DBM_OK && outcome == COMMIT)
        rc = tid != top ? commit_children(&branches, top) : commit_families(&branches);
    span_abort(&branches);
    if (home == NULL)
        (void)txn_finish(tid, ABORT);
    return rc;
}
