/*
 * operation.h - stores and deletes as an item record holds them.
 *
 * An operation is a flag byte, the number of its table as a varint (0), the
 * key's tag in four bytes, the sizes of key and value as varints, the key and
 * the value.  With the tag there, replay needs no user's hash function.
 */
#ifndef TDBM_TXN_OPERATION_H
#define TDBM_TXN_OPERATION_H

#include "page/method.h"
#include "txn/pool.h"

struct operation {
    bool is_delete; /* then the value is empty */
    struct item record;
};

uint64_t operation_size(const struct operation *operation);

/* Returns the end of what it wrote. */
uint8_t *operation_put(uint8_t *to, const struct operation *operation);

/* Advances `*from`.  The record points into the bytes. */
DbmRc operation_get(const uint8_t **from, const uint8_t *end, struct operation *operation);

DbmRc operation_run(const struct method *method, struct pager *pager,
                    const struct operation *operation, DbmStoreMode mode);

/* A transaction's operations, in order.  All zeros is empty. */
struct journal {
    struct frame *first, *last;
    uint64_t size;
    uint64_t count;
    bool overflowed; /* past JOURNAL_LIMIT: only `count` is kept up */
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
