/*
 * txn.h - the tree of transactions.
 *
 * A top-level transaction and its descendants are a family.  A family belongs
 * to no store until its first read or write, and until then the inner latch
 * guards it.
 *
 * A Tid is not a pointer, but a transaction's place in a table and the number of
 * times that the place has been used.  A transaction's memory is never freed.
 * So a Tid that has ended is recognised, even if another thread ends it.
 */
#ifndef TDBM_TXN_TXN_H
#define TDBM_TXN_TXN_H

#include "txn/operation.h"
#include "txn/readset.h"
#include "txn/store.h"

struct waiter;

enum outcome { ABORT, COMMIT };

/* Of the transaction that carries out a precommitted one's commit: older than any other. */
enum { BIRTH_OF_OUTCOME = 0 };

enum phase {
    PHASE_RUNNING,
    PHASE_PREPARED,  /* precommitted: see precommit.h */
    PHASE_READ_ONLY, /* precommitted, with nothing to decide */
    PHASE_PAST       /* it reads the past, and is no more than its Tid, as the last two are */
};

struct txn {
    /* These outlive the transaction, and change only under the latch that the first names. */
    _Atomic(struct latch *) latch;
    _Atomic(uintptr_t) name; /* its Tid; while it is free, 0 */
    uintptr_t last_name;     /* 0 while it has no place */
    struct txn *next_free;
    atomic_uint user;  /* the serial of the thread that last used it; of an unused child, 0 */
    atomic_uint epoch; /* changes when it may write, gets a child or stops running */

    struct view view; /* `store` is NULL until it is bound */
    struct txn *parent, *top;
    struct list children;
    struct link sibling, in_store, in_readers;
    uint64_t depth, birth;
    const atomic_uint *homes_user; /* of a twin, the `user` that counts; or NULL */
    uint64_t child_commits;
    struct thread *joiner; /* waits for its children while it is unbound */
    int timeout_ms;
    bool read_only;
    bool is_retry; /* it or an ancestor has lost a deadlock, so its fetches take write locks */

    struct version *versions;
    struct readset reads;
    struct journal journal;
    struct waiter *waiter; /* if it is waiting for a lock */
    struct position position;
    const Dbm *position_handle; /* that it last moved through */
    struct list branches;       /* in other databases: see span.h */

    /* The eras that pointers it has handed out may point into. */
    bool pins;
    uint64_t first_era, last_era;

    /* Of a top-level transaction. */
    Dbm *handle;                /* whose close ends it */
    DbmCommitMode commit_mode;  /* as it was begun, or DBM_COMMIT_DEFAULT */
    DbmCommitMode written_mode; /* the strongest of the handles written through, if any */
    bool has_durable_handle;    /* it has used one that is not lazy */
    uint64_t forks;             /* transactions of the family that have an older live sibling */
    bool has_token;
    bool took_token_first;  /* as a retry after a loss to another process */
    bool yields, is_doomed; /* see span.h */
    enum phase phase;
    struct stored_name prepared_name;
    struct prepared *pledge; /* its prepare entry, if it has one and is still running */
    uint64_t as_of, database_id;
};

static inline Tid *txn_tid(const struct txn *txn)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr): it is never dereferenced */
    return (Tid *)atomic_load_explicit(&txn->name, memory_order_relaxed);
}

static inline struct txn *txn_at(struct link *sibling)
{
    return LIST_ITEM(sibling, struct txn, sibling);
}

/* The pages that it has seen may no longer be what it would see.  With the latch locked. */
static inline void txn_new_epoch(struct txn *txn)
{
    atomic_store_explicit(&txn->epoch, atomic_load_explicit(&txn->epoch, memory_order_relaxed) + 1,
                          memory_order_relaxed);
}

static inline void txn_note_user(struct txn *txn)
{
    atomic_store_explicit(&txn->user, (unsigned)sched_self()->serial, memory_order_relaxed);
}

static inline unsigned txn_user(const struct txn *txn)
{
    return atomic_load_explicit(txn->homes_user != NULL ? txn->homes_user : &txn->user,
                                memory_order_relaxed);
}

static inline void txn_pin(struct txn *txn)
{
    txn->last_era = txn->view.store->era;
    if (!txn->pins)
        txn->first_era = txn->last_era;
    txn->pins = true;
}

/* Whether it may read and write: it has no children, and no thread is in the middle of a call. */
static inline bool txn_is_ready(const struct txn *txn)
{
    return txn->children.first == NULL && txn->view.call == NULL && txn->phase == PHASE_RUNNING;
}

/* Whether `txn` is `ancestor` or one of its descendants. */
static inline bool txn_is_within(const struct txn *txn, const struct txn *ancestor)
{
    if (txn->top != ancestor->top || txn->depth < ancestor->depth)
        return false;
    if (txn->top->forks == 0)
        return true; /* the family is a chain */
    while (txn->depth > ancestor->depth)
        txn = txn->parent;
    return txn == ancestor;
}

/* The transaction after `txn` in a walk over `root` and its descendants, or NULL. */
struct txn *txn_next_within(struct txn *txn, const struct txn *root);

/* ---- tid.c ---- */

/* With the inner latch locked.  A new one is all zeros, but for what outlives it. */
DbmRc tid_alloc(struct latch *latch, struct txn **txn);
void tid_free(struct txn *txn);

/* The same with only the store's latch locked, through a few spare ones that the store keeps. */
DbmRc tid_alloc_in(struct store *store, struct txn **txn);
void tid_free_in(struct store *store, struct txn *txn);
void tid_free_spares(struct store *store);

/* The live transaction of `tid`, with its latch locked; or NULL. */
struct txn *tid_lock(const Tid *tid);
/* The live transaction of `tid` if `latch`, which the caller holds, is its; or NULL. */
struct txn *tid_under(const Tid *tid, const struct latch *latch);

/* ---- finish.c: these lock the latch ---- */

DbmRc txn_finish(Tid *tid, enum outcome outcome);
DbmRc txn_precommit(Tid *tid, const DbmPrecommitOptions *options, DbmTidName *name);
DbmRc txn_join(Tid *tid);

/* Begin a call that names only a transaction; and unless that gives NULL, end it. */
struct txn *txn_call_begin(struct call *call, const Tid *tid);
DbmRc txn_call_end(struct call *call, DbmRc rc);

/* For DbmRun.  Stops at one that is in the middle of a call. */
void txn_abort_descendants(const Tid *tid);
/* Make `tid` a retry, born at `*birth`; or if that is 0, learn the one that it has. */
void txn_swap_birth(const Tid *tid, uint64_t *birth);
uint64_t txn_child_commits(const Tid *tid);

/* ---- txn.c: these lock the latch ---- */

DbmRc txn_begin(Tid *parent, const DbmBeginOptions *options, Tid **child);

/* As tid_lock(); but in a forked child the parent's transactions have ended. */
struct txn *txn_lock(const Tid *tid);
/* DBM_INVALID, for a Tid that gave NULL. */
DbmRc txn_has_ended(void);

/* ---- txn.c: with the latch locked ---- */

/* A Tid of the call's handle that is in no list and does not run. */
DbmRc txn_new_owner(struct call *call, struct txn **txn);

/* DbmBeginAsOf. */
DbmRc txn_begin_past(struct call *call, uint64_t commit, Tid **tid);

/* A top-level transaction, already bound.  The call has been admitted. */
DbmRc txn_begin_within(struct call *call, struct txn **txn);

/* Whether `tid` lives and belongs to no store yet; and if so, whether its family yields. */
bool txn_is_unbound(const Tid *tid, bool *yields);

/* DBM_INVALID if it is in another call, precommitted, or reading the past. */
DbmRc txn_check_running(const struct txn *txn);
/* DBM_INVALID or DBM_READONLY if it cannot be used just now.  The call gets its time-out. */
DbmRc txn_check_use(struct call *call, const struct txn *txn, bool to_write);

/* A child for the library's own use, within one call on `parent`. */
DbmRc txn_begin_step(struct txn *parent, struct txn **child);
/* It ends whatever the result. */
DbmRc txn_commit_child(struct txn *txn);

/* The transaction of `tid`, ready to read, or if `to_write` to write, through the call's handle. */
DbmRc txn_enter(struct call *call, const Tid *tid, bool to_write, struct txn **txn);

/* Drop what is left of a transaction that has no children. */
void txn_end(struct txn *txn);
/* The same for one that may be unbound. */
void txn_abort_running(struct txn *txn);

/* The two halves of txn_end(): all that a running transaction holds, and then its Tid. */
void txn_stop(struct txn *txn);
void txn_free(struct txn *txn);

/* Abort the families that belong to `handle`. */
void txn_abort_families(struct store *store, const Dbm *handle);

/* In a forked child: drop all transactions without touching their frames or files. */
void txn_disown_all(struct store *store);

/* Whether the calling thread was the last to use a running transaction. */
bool txn_thread_has_one(const struct store *store);

#endif
