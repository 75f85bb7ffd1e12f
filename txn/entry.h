/*
 * entry.h - what the entries of the intention file hold, and their replay.
 *
 * An item record is a transaction's operations, as in operation.h.  A shadow
 * list is the change in the number of records, in eight bytes, and then the
 * after-image of each logical page that the transaction changed.  The entries
 * of two-phase commit are in prepared.h.
 */
#ifndef TDBM_TXN_ENTRY_H
#define TDBM_TXN_ENTRY_H

#include "txn/txn.h"

/* The page follows, and zeros up to a multiple of 8. */
struct listed_page {
    le64 id;      /*  0 */
    le32 size;    /*  8 */
    uint8_t kind; /* 12: enum page_kind */
    uint8_t zero[3];
};
static_assert(sizeof(struct listed_page) == 16, "file format changed");

static inline uint64_t listed_span(uint32_t size)
{
    return sizeof(struct listed_page) + round_up(size, 8);
}

uint64_t entry_list_size(const struct txn *txn);
DbmRc entry_list_put(uint8_t *to, const struct txn *txn);

/* Run `size` bytes of operations, each of which is known to succeed but for lack of resources. */
DbmRc entry_run_operations(struct view *view, const uint8_t *from, uint32_t size);

/* Change the committed versions as the entry says.  After a failure they must be dropped. */
DbmRc entry_replay(struct store *store, const struct entry *entry);

/* For a count of records from a file: DBM_CORRUPT unless counting on from it cannot overflow. */
DbmRc entry_check_count(int64_t records);

/* As prepared_load(), into the store's set. */
DbmRc entry_load_prepared(struct store *store, const uint8_t *bytes, uint32_t size);

#endif
