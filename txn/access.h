/* access.h - reads and writes, under a transaction or as one of their own. */
#ifndef TDBM_TXN_ACCESS_H
#define TDBM_TXN_ACCESS_H

#include "txn/catalog.h"

/* Results that never reach the user.  With either, nothing has been done. */
#define DBM_IS_INDEX ((DbmRc)100)  /* the read must be put in the terms of the index's entries */
#define DBM_ELSEWHERE ((DbmRc)101) /* the Tid is not one of this database: see span.h */

/* All but the first set the position to the record that they give. */
enum read_kind {
    READ_KEY, /* the record of `key` */
    READ_FIRST,
    READ_NEXT,
    READ_AFTER, /* the record that follows `key` */
    READ_SEEK,  /* from here on, only in an ordered table */
    READ_LAST,
    READ_PREVIOUS,
    READ_BEFORE
};

struct read {
    enum read_kind kind;
    enum value_want want;
    bool for_update; /* take the page's write lock */
    bool is_raw;     /* an index is read as the table of its entries */
    bool is_cursors; /* with a buffer pool, the result need last only until the next step */
    struct item_part key;
    struct position *position; /* NULL: the transaction's, or without one see walks.h */
    DbmBuffer *value_copy;     /* NULL: in place, or without a transaction the thread's */
};

/* ---- Whole calls, on the handle's table.  `tid` may be NULL. ---- */

/* Without a transaction, the key of an iteration is the position's copy. */
DbmRc access_read(Dbm *handle, const Tid *tid, const struct read *read, struct item *result);
/* access_read() for a cursor's step that stays in its page.  False if it takes more. */
bool access_step_at_once(const Dbm *handle, const Tid *tid, enum read_kind kind,
                         struct position *position, struct item *result);
DbmRc access_write(Dbm *handle, const Tid *tid, struct operation *operation, DbmStoreMode mode);

enum task_kind {
    TASK_READS,       /* without a transaction it sees the committed pages, and may be run twice */
    TASK_READS_PAST,  /* always that, in a state that may be stale */
    TASK_WRITES_ONCE, /* after its one change nothing can fail */
    TASK_WRITES       /* if it fails, all that it has changed is undone */
};

/* The work of a call that takes several steps. */
struct task {
    DbmRc (*run)(struct task *task, struct view *view);
    enum task_kind kind;
    Dbm *handle;
};

DbmRc access_run(struct task *task, const Tid *tid);

/* For access_run(): a task that reads, without a transaction. */
DbmRc access_glance(struct call *call, struct task *task);

/* DBM_READONLY. */
DbmRc access_refuse_write(const Dbm *handle);

/* ---- Steps.  They heed the locks of precommitted transactions. ---- */

DbmRc access_get(struct view *view, const struct table *table, enum page_lock lock,
                 enum value_want want, struct item *record);
DbmRc access_step(struct view *view, const struct table *table, const struct step *step,
                  struct item *record, struct item_run *run);

/* In a transaction.  It fills in the part and the tag, and ends the life of what has been read. */
DbmRc access_change(struct view *view, const struct table *table, struct operation *operation,
                    DbmStoreMode mode);

/* Store a note, or with NULL remove it. */
DbmRc access_set_note(struct view *view, uint32_t slot, enum table_part part,
                      const struct item_part *note);

#endif
