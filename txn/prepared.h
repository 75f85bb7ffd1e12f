/*
 * prepared.h - the precommitted transactions, as part of a store's state.
 *
 * A precommitted transaction is its operations and a lock on each one's key, or in a hash its tag.
 * It has no pages, so the rest of the database goes on splitting, committing
 * and being applied around it.  A prepare entry brings one into the state, a
 * commit or abort entry takes it out, and an apply stores those in between in a
 * loose page that the header names.
 */
#ifndef TDBM_TXN_PREPARED_H
#define TDBM_TXN_PREPARED_H

#include "txn/journal.h"

enum { LARGEST_GLOBAL_ID = 1024, LARGEST_PREPARED_DATA = 1 << 20 };

/* These numbers are stored.  For the last two the data names the other files: see span.h. */
enum prepared_role { ROLE_CALLERS = 0, ROLE_PARTICIPANT = 1, ROLE_COORDINATOR = 2 };

/* A DbmTidName.  A commit or abort entry holds that, and then perhaps an OPERATION_STAMP. */
struct stored_name {
    le32 hostid, start_time, count;
};

struct prepared {
    struct link link;
    struct stored_name name;
    uint64_t page_bytes; /* about as much as its commit will change */
    struct item_part global_id, data, operations;
    enum prepared_role role;
    bool is_pledge; /* its transaction still runs in this process, and has its page locks */
    uint32_t needs; /* the offset in `data` of the file that it was last found to need */
    struct key_lock {
        part_id part;
        uint32_t tag;
        const uint8_t *key; /* NULL: the whole part */
        uint32_t key_size;
    } * locks; /* sorted by those fields */
    size_t lock_count;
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
DbmRc prepared_make(struct stored_name name, enum prepared_role role,
                    const DbmPrecommitOptions *options, const struct journal *journal,
                    struct view *view, uint64_t page_bytes, struct prepared **made);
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

/* One that has locked a key from `first` to `last`, or NULL.  A bound of NULL is none. */
const struct prepared *prepared_holder(const struct prepared_set *set, const struct table *table,
                                       const struct item *first, const struct item *last);

/* The greatest key that any has locked in a table without a comparator; empty if there is none. */
struct item_part prepared_last_key(const struct prepared_set *set, const struct table *table);

#endif
