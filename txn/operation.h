/*
 * operation.h - stores and deletes as an item record holds them.
 *
 * An operation is a flag byte, the part of a table that it is on as a varint,
 * the key's tag in four bytes, the sizes of key and value as varints, the key and
 * the value.  With the tag there, replay needs no user's hash function.
 */
#ifndef TDBM_TXN_OPERATION_H
#define TDBM_TXN_OPERATION_H

#include "page/method.h"
#include "txn/pool.h"

/* These numbers are stored.  Only a store and a stamp have a value. */
enum operation_kind {
    OPERATION_STORE = 0,
    OPERATION_DELETE = 1,
    OPERATION_CLEAR = 2, /* the whole part */
    OPERATION_STAMP =
        3 /* the last of a commit that changes a versioned table; its value is the time */
};

struct operation {
    enum operation_kind kind;
    part_id part;
    struct item record;
};

uint64_t operation_size(const struct operation *operation);

/* Returns the end of what it wrote. */
uint8_t *operation_put(uint8_t *to, const struct operation *operation);

/* Advances `*from`.  The record points into the bytes. */
DbmRc operation_get(const uint8_t **from, const uint8_t *end, struct operation *operation);

/* Any but a stamp. */
DbmRc operation_run(struct pager *pager, const struct table *table,
                    const struct operation *operation, DbmStoreMode mode);

/* Operations in order, each within one frame.  All zeros is empty. */
struct journal {
    struct frame *first, *last;
    uint64_t size;
    uint64_t count, stores;
    bool overflowed; /* past JOURNAL_LIMIT: only the counts are kept up */
    bool has_no_limit;
    bool is_vacuum; /* see struct growth */
};

#define JOURNAL_LIMIT (64 * MEGABYTE)

/* Copy an operation to just past the end.  It counts once journal_add(), which cannot fail, has it.
 */
DbmRc journal_stage(struct journal *journal, struct pool *pool, const struct operation *operation);
void journal_add(struct journal *journal, struct pool *pool, const struct operation *operation);

/* Move the operations of `from` to the end of `journal`. */
void journal_merge(struct journal *journal, struct pool *pool, struct journal *from);

/* Writes `size` bytes, and returns their end. */
uint8_t *journal_put(uint8_t *to, const struct journal *journal);

void journal_clear(struct journal *journal, struct pool *pool);

#endif
