/*
 * store.h - one database as one process has it.
 *
 * All handles on a file share one store, and one latch guards all of it.  The
 * store's state is the image of the database file, plus the committed versions
 * that the intention file's entries have put on top.  README.md has the whole
 * protocol; what always holds:
 *
 *  T1. While transactions run, only this process's commits change the state.
 *  T2. While `writers` is not 0 the process has the token, and the state is the
 *      newest there is.
 *  T3. Nothing that a running transaction may point into is freed or reused.
 */
#ifndef TDBM_TXN_STORE_H
#define TDBM_TXN_STORE_H

#include "page/image.h"
#include "page/method.h"
#include "page/progress.h"
#include "sys/buffer.h"
#include "sys/error.h"
#include "sys/sched.h"
#include "txn/log.h"
#include "txn/mirror.h"
#include "txn/prepared.h"
#include "txn/versions.h"
#include "txn/view.h"

/* Far bytes of the database file. */
#define BYTE_GATE LOCKFILE_FAR          /* exclusive: starting, joining or ending a session */
#define BYTE_PRESENT (LOCKFILE_FAR + 1) /* shared: open, where the directory cannot say so */
#define BYTE_READERS (LOCKFILE_FAR + 2) /* shared, plus a generation: transactions read it */
#define BYTE_MIRRORED (BYTE_OWNERS - 1) /* of a mirror, shared: its database is being written */
#define READER_BYTES (UINT64_C(1) << 40)
#define BYTE_OWNERS (LOCKFILE_FAR + OWNER_BYTES) /* exclusive, plus a precommit's name, hashed */
#define OWNER_BYTES (UINT64_C(1) << 60)

/* Where an iteration is. */
struct position {
    bool is_set;
    uint32_t size;     /* of its last key, which is in: */
    DbmBuffer keys[2]; /* the first of these; the second is for the step in progress */
    DbmBuffer value;   /* a cursor's last, with a buffer pool */
    struct table table;
    struct item_run run;
    uint64_t run_version; /* of the latch, while `table` and `run` hold; or 0 */
    /* They also hold while the transaction that has locked the page keeps its
     * epoch. */
    const struct txn *txn;
    unsigned epoch;
    struct anchor { /* the item that the last search found, while steps go on within its page */
        bool is_set;
        uint32_t index, size;
        DbmBuffer key;
    } anchor;
};

static inline void position_free(struct position *position)
{
    buffer_free(&position->keys[0]);
    buffer_free(&position->keys[1]);
    buffer_free(&position->value);
    buffer_free(&position->anchor.key);
}

/* What the layer above supplies. */
struct backends {
    const struct method *methods[DBM_BACKEND_VERSIONED + 1];
    /* As access_change(), for a table that has indexes.  It may fail half way. */
    DbmRc (*change_indexed)(struct view *view, const struct table *table,
                            struct operation *operation, DbmStoreMode mode);
};

/* One of the user's functions. */
struct function {
    struct function *next;
    DbmFunction given;
    unsigned suppliers; /* the opens that have given it and have not been refused */
    char name[DBM_NAME_MAX + 1];
};

/* A handle. */
struct Dbm {
    struct store *store;
    struct link link;
    struct files *files;               /* NULL if it is volatile */
    char *path;                        /* for messages */
    char table_name[DBM_NAME_MAX + 1]; /* empty for the main table */
    uint64_t serial;                   /* never 0, and no other handle's of the store */
    atomic_uint table_slot;            /* where that was last seen */
    bool read_only;
    bool has_pool; /* it has asked for a buffer pool */
    bool closing;
    DbmCommitMode commit_mode;
    int timeout_ms;
    unsigned sleepers; /* calls that have let go of the latch */
    struct list walks; /* see walks.h */
    DbmProgressFunction progress;
    void *progress_context;
    struct list recovery_nodes; /* see recovery.h */

    /*
     * A handle and its clones share a keeper: a hidden handle, which is closed with the last
     * of them.  Transactions that start through a clone belong to that, and so outlast the clone.
     */
    Dbm *keeper; /* or NULL */
    bool is_clone;
    unsigned kept; /* of a keeper: the handles that share it */
};

/* The handle whose close ends the transactions that start through this one. */
static inline Dbm *handle_owner(Dbm *handle)
{
    return handle->is_clone ? handle->keeper : handle;
}

/* An image that an apply has replaced, and the committed frames that went into the next. */
struct era {
    struct era *next;
    uint64_t number;
    struct image *image;
    struct frame *frames;
    bool read_locked;
};

/* The threads that wait for a flush of the intention file: see durable.c. */
struct group {
    struct list members;
    unsigned count;
    bool flushing;       /* a thread is flushing, without the latch */
    unsigned expected;   /* as many as were waiting when the last flush ended */
    uint64_t last_bytes; /* that it covered */
    uint64_t deadline;   /* for them to come back */
};

struct store {
    struct latch *latch;
    struct link link;    /* in the process's list */
    unsigned references; /* both under the outer latch */
    struct list handles;
    bool is_volatile;
    struct files *files; /* unless it is volatile */
    char *volatile_name;
    struct os_id id;
    struct header blank;   /* the header that a new or emptied database gets */
    bool blank_keeps_main; /* no backend was asked for, so an emptied one keeps its own */
    const struct backends *backends;
    DbmHashFunction hash;
    struct function *functions; /* of all the handles that it has had */
    uint64_t intention_limit;
    uint64_t pool_size;     /* of the buffer pool, or 0 */
    bool forked;            /* this is a child, which has yet to drop what is its parent's */
    bool failed;            /* a flush has failed, or: */
    atomic_bool is_cut_off; /* the program has closed its descriptors */

    /* The state. */
    struct image *image;
    enum header_state header_state;
    bool header_known;   /* the image's header was read from the file, and is watched */
    bool header_settled; /* both its copies are known to be there, so it is durable */
    bool header_flushed; /* it is durable */
    bool log_scanned;    /* nothing follows the log's end as long as its serial is: */
    uint32_t serial_seen;
    struct table main;
    struct versions versions;
    struct view committed; /* its `records` is the database's count */
    struct pool pool;
    struct log log;
    struct prepared_set prepared;
    bool prepared_loaded; /* it has those of the image */
    uint64_t commits;
    DbmTime last_time;
    uint64_t next_loose;

    /* Transactions. */
    struct list txns;
    struct list readers; /* those of them that have read locks */
    struct list owners;  /* the Tids of precommitted ones */
    struct txn *spare_txns;
    unsigned spare_count;
    unsigned families; /* top-level transactions among them */
    unsigned writers;  /* families and calls that need the token */
    uint64_t births;
    struct list waiters;  /* for page locks, oldest first */
    struct list sleepers; /* for anything else */
    uint64_t era;         /* counts this process's applies */
    struct era *retired;
    bool read_locked; /* the image's generation is locked against reuse */
    struct group group;
    struct list orphans; /* branches of ended transactions, to abort once the latch is unlocked */

    /* Other processes. */
    struct lockfile locks;      /* on the database file */
    struct lockfile presence;   /* on the directory; closed if BYTE_PRESENT serves instead */
    struct lockfile slot_locks; /* on the intention file */
    uint32_t slot;              /* in the session, or 0 */
    bool token_needs_repair;
    bool gate_is_token;
    bool slot_is_unlocked; /* the program's own lock stood in, so it lasts only for this write */

    /* Applies. */
    uint64_t reserved;    /* bytes of disk space held past the image's end */
    uint64_t apply_after; /* after one that failed, wait until the log is this long */
    uint64_t freed;       /* by how much this process's applies have raised free_bytes */
    bool has_written;
    struct mirror mirror;
    int archive; /* open for reading, or OS_NO_FD */

    const Dbm *caller; /* the handle of the call that has the latch, or NULL */
    uint64_t lock_waits, deadlocks, flushes, rescues;
};

/* One call of the API, as far as waiting is concerned. */
struct call {
    struct store *store;
    Dbm *handle;
    Dbm *family_handle; /* the one that its transaction belongs to, or NULL */
    const Tid *binds;   /* the transaction whose family it is trying to admit, or NULL */
    int timeout_ms;
    const bool *yields;  /* its family's, or NULL: see span.h */
    uint64_t first_wait; /* a time, or 0 */
};

static inline Dbm *handle_at(struct link *link)
{
    return LIST_ITEM(link, Dbm, link);
}

/* ---- handle.c ---- */

/* `options` is checked and has its defaults. */
DbmRc handle_open(const char *path, const DbmOpenOptions *options, const struct backends *backends,
                  Dbm **handle);
/*
 * For the library's own use: another database, which must exist.  Only a copy of
 * this one gets its functions, since elsewhere their names may mean others.
 */
enum kinship { IS_A_COPY, IS_ANOTHER };
DbmRc handle_open_like(const Dbm *handle, const char *path, enum kinship kinship, Dbm **other);
/* Another handle like it, for the table `name`. */
DbmRc handle_clone(Dbm *handle, const char *name, Dbm **clone);
DbmRc handle_close(Dbm *handle);
/* The same for an open that is refused after all.  It keeps the failure that is to be reported. */
void handle_undo_open(Dbm *handle, const DbmOpenOptions *options);

/* ---- store.c ---- */

/* Give a new handle its database's store, making one if need be; and let go of that. */
DbmRc store_find(Dbm *handle, const DbmOpenOptions *options, const struct backends *backends,
                 bool *is_new);
void store_retain(struct store *store);
void store_release(struct store *store);

/* For DbmRun: whether the thread has a running transaction, on any database; or the handle is
 * unusable. */
bool store_thread_is_in_the_way(Dbm *handle);

void store_use_files(struct store *store, struct files *files);
void store_set_blank(struct store *store, const DbmOpenOptions *options);

/* For a new image of the database file. */
static inline struct image_source store_source(const struct store *store)
{
    return (struct image_source){store->files != NULL ? store->files->fd : OS_NO_FD,
                                 store->pool_size};
}

/* Nobody points into the buffer pool: bring it within what the changed pages leave of its size. */
static inline void store_rest(struct store *store)
{
    if (store->pool_size == 0)
        return;
    store->image->source.pool_size =
        store->pool_size - min64(store->versions.committed_bytes, store->pool_size / 4 * 3);
    image_rest(store->image);
}

/* With the latch locked.  If the program has closed its descriptors, the store fails for good. */
bool store_has_descriptors(struct store *store);

/* With the latch just locked: do what fork() left to do.  DBM_FAILED if the store is unusable. */
DbmRc store_wake(struct store *store);

/* Lock the latch for a call on `handle`.  End the call whatever the result. */
DbmRc call_begin(struct call *call, Dbm *handle);
DbmRc call_end(struct call *call, DbmRc rc);

/* Make `frame` the committed version of a page, in reserved room.  Returns the one before. */
struct frame *store_commit_page(struct store *store, page_id id, struct frame *frame);

/* For reports to the caller's progress function. */
struct progress store_progress(const struct store *store, DbmTask task, bool may_cancel);

/* A flush has failed with `cause`: refuse all further work.  DBM_FAILED. */
DbmRc store_fail(struct store *store, int cause, const char *name);

/* ---- wait.c ---- */

/* When the call's patience ends; for another process, even if it set no time-out. */
enum wait_for { WAIT_THREAD, WAIT_PROCESS };
uint64_t call_deadline(struct call *call, enum wait_for whom);

/* Bracket a time without the latch.  A close of the handle waits for its end. */
void call_leaves(struct call *call);
void call_returns(struct call *call);

static inline bool call_is_closing(const struct call *call)
{
    return (call->handle != NULL && call->handle->closing) ||
           (call->family_handle != NULL && call->family_handle->closing);
}

/* DBM_INVALID if it is, since the call must then give up waiting. */
DbmRc call_check_open(const struct call *call);

/* Sleep until store_wake_sleepers() or `deadline`. */
DbmRc call_sleep(struct call *call, uint64_t deadline);
void store_wake_sleepers(struct store *store);

/* Sleep a little before trying again.  DBM_BUSY once the call has waited long enough. */
DbmRc call_pause(struct call *call, enum wait_for whom);

/* Repeat `attempt`, with such pauses, while another process makes it give DBM_BUSY. */
DbmRc call_retry(struct call *call, DbmRc (*attempt)(struct call *call));

/* Whether the call should still let others go first: for `longest`, or half its time-out. */
bool call_can_defer(const struct call *call, uint64_t longest);

/* How long the call has been waiting, in nanoseconds. */
uint64_t call_waited(const struct call *call);

#endif
