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
    struct item_part key;
    enum value_want want;
    bool for_update;           /* take the page's write lock */
    struct position *position; /* NULL: the transaction's, or without one the handle's */
    /* Where to copy the result.  Both are needed if there is no transaction. */
    DbmBuffer *key_copy, *value_copy;
    struct item result;
};

/* `tid` may be NULL. */
DbmRc access_read(Dbm *handle, const Tid *tid, struct read *read);
DbmRc access_write(Dbm *handle, const Tid *tid, struct operation *operation, DbmStoreMode mode);

#endif
