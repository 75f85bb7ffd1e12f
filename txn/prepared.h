/*
 * prepared.h - the precommitted transactions, as part of a store's state.
 *
 * A precommitted transaction is its operations and a lock on each one's tag.
 * It has no pages, so the rest of the database goes on splitting, committing
 * and being applied around it.  A prepare entry brings one into the state, a
 * commit or abort entry takes it out, and an apply stores those in between in a
 * loose page that the header names.
 */
#ifndef TDBM_TXN_PREPARED_H
#define TDBM_TXN_PREPARED_H

#include "txn/operation.h"

enum { LARGEST_GLOBAL_ID = 1024, LARGEST_PREPARED_DATA = 1 << 20 };

/* A DbmTidName.  It is all that a commit or abort entry holds. */
struct stored_name {
    le32 hostid, start_time, count;
};

struct prepared {
    struct link link;
    struct stored_name name;
    uint64_t page_bytes; /* about as much as its commit will change */
    struct item_part global_id, data, operations;
    uint32_t *tags; /* sorted */
    size_t tag_count;
    uint32_t size;
    uint8_t bytes[]; /* the payload of its prepare entry */
};

struct prepared_set {
    struct list list;
    uint64_t count;
    uint64_t bytes; /* of disk space that the database file needs for them */
};

static inline struct prepared *prepared_at(struct link *link)
{
    return LIST_ITEM(link, struct prepared, link);
}

struct stored_name prepared_store_name(DbmTidName name);
DbmTidName prepared_load_name(struct stored_name name);

/* For prepared_add() or prepared_free(). */
DbmRc prepared_make(struct stored_name name, const DbmPrecommitOptions *options,
                    const struct journal *journal, uint64_t page_bytes, struct prepared **made);
void prepared_free(struct prepared *prepared);

void prepared_add(struct prepared_set *set, struct prepared *prepared);
void prepared_remove(struct prepared_set *set, struct prepared *prepared);
void prepared_clear(struct prepared_set *set);
struct prepared *prepared_find(const struct prepared_set *set, struct stored_name name);

/* Add all those that `bytes` holds, one after the other. */
DbmRc prepared_load(struct prepared_set *set, const uint8_t *bytes, uint32_t size);

/* All but `except`, in the form that prepared_load() reads, as a page for mem_free(). */
DbmRc prepared_save(const struct prepared_set *set, const struct prepared *except,
                    struct page *page);

DbmRc prepared_check_range(const struct prepared_set *set, uint32_t first, uint32_t last);

/* DBM_INDOUBT if one of them has locked a tag from `first` to `last`. */
static inline DbmRc prepared_check(const struct prepared_set *set, uint32_t first, uint32_t last)
{
    return set->count == 0 ? DBM_OK : prepared_check_range(set, first, last);
}

#endif
