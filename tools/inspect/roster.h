/* roster.h - a file's tables by slot, as far as their descriptors can be read. */
#ifndef TDBM_TOOLS_INSPECT_ROSTER_H
#define TDBM_TOOLS_INSPECT_ROSTER_H

#include "tools/inspect/array.h"
#include "tools/inspect/decoders.h"

struct roster {
    ARRAY_OF(struct stored_table) slots;
    bool has_gaps;
};

/* Whether `id` is the first page of a part of a table, and of which. */
static inline bool page_is_part(page_id id, part_id *part)
{
    *part = (part_id)page_number_of(id);
    return page_space_of(id) == SPACE_TABLES && page_number_of(id) < TABLE_SLOTS * TABLE_PARTS;
}

/* For reading its records as they are stored. */
static inline const struct method *stored_method(const struct stored_table *stored)
{
    return stored->backend == DBM_BACKEND_HASH ? &hash_method : &btree_method;
}

/* The part of a table that a page of items belongs to. */
part_id page_owner(page_id id, const struct item_page *items);

/* False unless `note` is a descriptor that this version understands. */
bool descriptor_get(struct item_part note, struct stored_table *stored);

/* NULL if the slot is free, or its descriptor could not be read. */
const struct stored_table *roster_at(const struct roster *roster, uint32_t slot);

DbmRc roster_set(struct roster *roster, uint32_t slot, struct stored_table stored);

/* Take note of what a page, or an operation on one, now holds.  Most are no descriptor. */
DbmRc roster_learn(struct roster *roster, page_id id, struct item_part contents);

#endif
