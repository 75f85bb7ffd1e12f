/* position.h - where an iteration is. */
#ifndef TDBM_TXN_TREE_POSITION_H
#define TDBM_TXN_TREE_POSITION_H

#include "page/method.h"
#include "sys/buffer.h"

struct txn;

struct position {
    bool is_set;
    uint32_t size;     /* of its last key, which is in: */
    DbmBuffer keys[2]; /* the first of these; the second is for the step in progress */
    DbmBuffer value;   /* a cursor's last, with a buffer pool */
    struct table table;
    struct item_run run;
    uint64_t run_version; /* of the latch, while `table` and `run` hold; or 0 */
    /* They also hold while the transaction that has the page keeps its epoch. */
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

#endif
