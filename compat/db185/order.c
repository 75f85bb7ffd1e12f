/*
 * order.c - see order.h.
 *
 *  O1. Record 1 is the root; without it the list is empty.
 *  O2. A leaf's entries are the list's runs.  Any other node's are its children,
 *      each with the number of places below it.  No entry has none.
 *  O3. A node that overflows is halved, and one that empties is removed.  Nodes never merge:
 *      the height is logarithmic in the number of inserts since the list was last empty.
 */
#include "compat/db185/order.h"

#include "sys/bytes.h"
#include "sys/error.h"

#include <assert.h>

enum { ROOT = 1, FANOUT = 32, MOST_LEVELS = 16, MOST_PIECES = 3 };

struct entry {
    le64 id;
    le32 count;
};

/* As it is stored, up to its last entry. */
struct node {
    uint8_t level; /* a leaf's is 0 */
    uint8_t length;
    struct entry entries[FANOUT + MOST_PIECES - 1]; /* more than FANOUT only until it is halved */
};
static_assert(sizeof(struct entry) == 12 && offsetof(struct node, entries) == 2,
              "file format changed");

/* From the root down to a place. */
struct path {
    unsigned depth; /* of the leaf */
    uint64_t ids[MOST_LEVELS];
    unsigned slots[MOST_LEVELS];
    uint32_t offset; /* within the leaf's run */
};

static DbmRc damaged(uint64_t id)
{
    return error_never_ok(error_publish(error_set(
        DBM_CORRUPT, "node %llu of the records' order is not valid", (unsigned long long)id)));
}

static size_t size_of(const struct node *node)
{
    return offsetof(struct node, entries) + node->length * sizeof(struct entry);
}

static uint64_t places_in(const struct node *node)
{
    uint64_t places = 0;
    for (unsigned i = 0; i < node->length; i++)
        places += get32(node->entries[i].count);
    return places;
}

static DbmRc load(struct order order, uint64_t id, struct node *node)
{
    DbmRecno memory;
    Datum value;
    node->level = node->length = 0;
    DbmRc rc = DbmFetch(order.table, order.tid, DbmRecnoKey(id, &memory), &value);
    if (rc == DBM_NOTFOUND)
        return id == ROOT ? DBM_OK : damaged(id);
    if (rc != DBM_OK)
        return rc;
    bytes_put((uint8_t *)node, value.dptr, (size_t)min64((uint64_t)value.dsize, sizeof *node));
    bool is_valid = node->level < MOST_LEVELS && node->length > 0 && node->length <= FANOUT &&
                    size_of(node) == (size_t)value.dsize && places_in(node) <= UINT32_MAX;
    return is_valid ? DBM_OK : damaged(id);
}

/* An `id` of 0 asks for a new one. */
static DbmRc save(struct order order, uint64_t id, struct node *node, struct entry *entry)
{
    DbmRecno memory;
    Datum key = DbmRecnoKey(id, &memory);
    Datum value = {(char *)node, (int)size_of(node), ALIGN0};
    DbmRc rc = id == 0             ? DbmAppend(order.table, order.tid, value, &id)
               : node->length == 0 ? DbmDelete(order.table, order.tid, key)
                                   : DbmStore(order.table, order.tid, key, value, DBM_REPLACE);
    *entry = (struct entry){make64(id), make32((uint32_t)places_in(node))};
    return rc;
}

/* Leaves the leaf in `node`.  Past the end, the offset is beyond the last run. */
static DbmRc descend(struct order order, uint32_t position, struct path *path, struct node *node)
{
    uint64_t id = ROOT;
    unsigned level_above = MOST_LEVELS;
    for (path->depth = 0;; path->depth++) {
        DbmRc rc = load(order, id, node);
        if (rc != DBM_OK)
            return rc;
        if (node->level >= level_above)
            return damaged(id);
        unsigned slot = 0;
        for (; slot + 1 < node->length && position >= get32(node->entries[slot].count); slot++)
            position -= get32(node->entries[slot].count);
        path->ids[path->depth] = id;
        path->slots[path->depth] = slot;
        path->offset = position;
        if (node->level == 0)
            return DBM_OK;
        level_above = node->level;
        id = get64(node->entries[slot].id);
    }
}

DbmRc order_length(struct order order, uint32_t *length)
{
    struct node root;
    DbmRc rc = load(order, ROOT, &root);
    *length = rc == DBM_OK ? (uint32_t)places_in(&root) : 0;
    return rc;
}

DbmRc order_find(struct order order, uint32_t position, uint64_t *id)
{
    struct path path;
    struct node leaf;
    DbmRc rc = descend(order, position, &path, &leaf);
    if (rc != DBM_OK)
        return rc;
    const struct entry *entry = &leaf.entries[path.slots[path.depth]];
    if (leaf.length == 0 || path.offset >= get32(entry->count))
        return DBM_NOTFOUND;
    *id = get64(entry->id);
    return DBM_OK;
}

/* ---- Changes ---- */

/* What takes one entry's place.  Those without places are left out. */
struct pieces {
    struct entry entries[MOST_PIECES];
};

static void replace(struct node *node, unsigned slot, const struct pieces *pieces)
{
    struct node old = *node;
    node->length = (uint8_t)slot;
    for (unsigned i = 0; i < MOST_PIECES; i++)
        if (get32(pieces->entries[i].count) > 0)
            node->entries[node->length++] = pieces->entries[i];
    for (unsigned i = slot + 1; i < old.length; i++)
        node->entries[node->length++] = old.entries[i];
}

/* Save a changed node, and give the entries that now stand for it. */
static DbmRc save_or_halve(struct order order, uint64_t id, struct node *node,
                           struct pieces *pieces)
{
    *pieces = (struct pieces){0};
    if (node->length <= FANOUT)
        return save(order, id, node, &pieces->entries[0]);

    struct node right = {.level = node->level, .length = node->length / 2};
    node->length = (uint8_t)(node->length - right.length);
    memcpy(right.entries, &node->entries[node->length], right.length * sizeof(struct entry));
    DbmRc rc = save(order, id == ROOT ? 0 : id, node, &pieces->entries[0]);
    if (rc == DBM_OK)
        rc = save(order, 0, &right, &pieces->entries[1]);
    if (rc != DBM_OK || id != ROOT)
        return rc;
    struct node root = {.level = (uint8_t)(node->level + 1)};
    replace(&root, 0, pieces);
    return save(order, ROOT, &root, &pieces->entries[0]);
}

DbmRc order_splice(struct order order, uint32_t position, bool removes, struct order_run run)
{
    struct path path;
    struct node node;
    DbmRc rc = descend(order, position, &path, &node);
    if (rc != DBM_OK)
        return rc;
    struct entry old = node.length > 0 ? node.entries[path.slots[path.depth]] : (struct entry){0};
    if ((uint64_t)path.offset + removes > get32(old.count))
        return damaged(path.ids[path.depth]);
    struct pieces pieces = {{{old.id, make32(path.offset)},
                             {make64(run.id), make32(run.count)},
                             {old.id, make32(get32(old.count) - path.offset - removes)}}};
    for (unsigned depth = path.depth;; depth--) {
        replace(&node, path.slots[depth], &pieces);
        rc = save_or_halve(order, path.ids[depth], &node, &pieces);
        if (rc != DBM_OK || depth == 0 || (rc = load(order, path.ids[depth - 1], &node)) != DBM_OK)
            return rc;
    }
}
