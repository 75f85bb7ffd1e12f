/* access.h - reads and writes, under a transaction or as one of their own. */
#ifndef TDBM_TXN_ACCESS_H
#define TDBM_TXN_ACCESS_H

#include "txn/operation.h"
#include "txn/store.h"

enum read_kind {
    READ_KEY,   /* the record of `key` */
    READ_FIRST, /* these three set the position to the record that they give */
    READ_NEXT,
    READ_AFTER /* the record that follows `key` */
};

struct read {
    enum read_kind kind;
    enum value_want want;
    bool for_update; /* take the page's write lock */
    struct item_part key;
    struct position *position; /* NULL: the transaction's, or without one the handle's */
    DbmBuffer *value_copy;     /* NULL: in place, or without a transaction the thread's */
};

/* `tid` may be NULL.  Without one, the key of an iteration is the position's copy. */
DbmRc access_read(Dbm *handle, const Tid *tid, const struct read *read, struct item *result);
DbmRc access_write(Dbm *handle, const Tid *tid, struct operation *operation, DbmStoreMode mode);

/* DBM_READONLY. */
DbmRc access_refuse_write(const Dbm *handle);

#endif
