/*
 * berkeley_tree.c - Berkeley DB's B-trees, of records and of duplicates: see berkeley.h.
 *
 *   in a leaf             size (2), kind (1), the bytes; or, to refer to other pages, 12 bytes
 *   in a branch           size (2), kind (1), 1 unused, child (4), 4 of a count, the separator
 *   in a numbered branch  child (4), 4 of a count
 *
 * A leaf of records has keys and values in turn, and duplicates share the key's offset.  The walk
 * goes through the branches, and the links between the leaves must agree with it.
 */
#include "compat/foreign/berkeley.h"

enum item_kind { IN_PLACE = 1, DUPLICATES = 2, LONG = 3, BLOB = 4, DELETED = 0x80 };
enum { KIND_AT = 2, LEAF_HEAD = 3, REFERENCE = 12, BRANCH_HEAD = 12, NUMBERED_ITEM = 8 };

static const uint8_t *item_at(const struct berkeley_cursor *cursor,
                              const struct berkeley_page *page, uint32_t index)
{
    return berkeley_bytes(page) + berkeley_offset(berkeley_file(cursor), page, index);
}

static enum item_kind kind_of(const uint8_t *item)
{
    return item[KIND_AT] & ~DELETED;
}

/* The bytes that an item takes, or 0 if it is not sound. */
static uint32_t item_size(const struct berkeley_file *file, const struct berkeley_page *page,
                          uint32_t index)
{
    uint32_t offset = berkeley_offset(file, page, index);
    if (offset < page->heap || offset > file->page_size - 4)
        return 0;
    const uint8_t *item = berkeley_bytes(page) + offset;
    uint32_t length = source_16(&file->base.source, item), size = 0;
    enum item_kind kind = kind_of(item);
    bool is_value = page->type == BERKELEY_LEAF && index % 2 == 1;
    if (page->type == BERKELEY_NUMBERED_BRANCH)
        size = NUMBERED_ITEM;
    else if (page->type == BERKELEY_BRANCH)
        size = kind == IN_PLACE ? BRANCH_HEAD + length : kind == LONG ? BRANCH_HEAD + REFERENCE : 0;
    else if (kind == IN_PLACE)
        size = LEAF_HEAD + length;
    else if (kind == LONG || (kind == DUPLICATES && is_value))
        size = REFERENCE;
    else if (kind == BLOB && is_value && LEAF_HEAD + length == BERKELEY_BLOB_BYTES)
        size = BERKELEY_BLOB_BYTES;
    return size <= file->page_size - offset ? (uint32_t)round_up(size, 4) : 0;
}

/* A leaf's items must fill its heap, or some have been lost. */
static DbmRc check_leaf(const struct berkeley_file *file, const struct berkeley_page *leaf)
{
    bool paired = leaf->type == BERKELEY_LEAF;
    uint64_t used = 0;
    for (uint32_t i = 0; i < leaf->count; i++) {
        uint32_t size = item_size(file, leaf, i);
        if (size == 0)
            return berkeley_damaged(file, leaf->number, "an item has a wrong place or kind");
        if (!paired || i % 2 == 1 || i == 0 ||
            berkeley_offset(file, leaf, i) != berkeley_offset(file, leaf, i - 2))
            used += size;
    }
    if (used != file->page_size - leaf->heap || (paired && leaf->count % 2 != 0))
        return berkeley_damaged(file, leaf->number, "a page's items do not add up");
    return DBM_OK;
}

static DbmRc take_item(struct berkeley_cursor *cursor, const uint8_t *item, struct blob *to)
{
    if (kind_of(item) == LONG)
        return berkeley_gather(cursor, item, to);
    return blob_set(to, item + LEAF_HEAD, source_16(&cursor->base.file->source, item));
}

static DbmRc check_branch_item(const struct berkeley_cursor *cursor, uint32_t index)
{
    const struct berkeley_file *file = berkeley_file(cursor);
    const struct berkeley_page *branch = &cursor->branch;
    if (index >= branch->count || item_size(file, branch, index) == 0)
        return berkeley_damaged(file, branch->number, "an item has a wrong place or kind");
    return DBM_OK;
}

/* Put the key of an item of the branch in hand, or of the leaf, in `separator`. */
static DbmRc take_separator(struct berkeley_cursor *cursor, const struct berkeley_page *page,
                            uint32_t index)
{
    if (page != &cursor->branch)
        return take_item(cursor, item_at(cursor, page, index), &cursor->separator);
    DbmRc rc = check_branch_item(cursor, index);
    if (rc != DBM_OK)
        return rc;
    const uint8_t *item = item_at(cursor, page, index);
    if (kind_of(item) == LONG)
        return berkeley_gather(cursor, item + BRANCH_HEAD, &cursor->separator);
    return blob_set(&cursor->separator, item + BRANCH_HEAD,
                    source_16(&cursor->base.file->source, item));
}

static int compare(const struct blob *blob, Datum key)
{
    size_t size = (size_t)key.dsize, common = (size_t)min64(blob->size, size);
    int order = common == 0 ? 0 : memcmp(blob->buffer.bytes, key.dptr, common);
    return order != 0 ? order : (blob->size > size) - (blob->size < size);
}

/* The file does not say whether its writer had a comparator, so a walk finds out. */
static bool watches_order(const struct berkeley_cursor *cursor)
{
    return cursor->base.whole && cursor->in_order && cursor->base.file->own_index;
}

static DbmRc watch_order(struct berkeley_cursor *cursor, const struct blob *key, bool may_equal)
{
    int order = compare(&cursor->floor, blob_datum(key));
    cursor->in_order = order < 0 || (order == 0 && may_equal);
    return blob_set(&cursor->floor, key->buffer.bytes, key->size);
}

/*
 * Count the items from `low` on, `stride` apart, that come before `key`, and add
 * them to `low`.  In a branch one that equals the key counts too.
 */
static DbmRc search(struct berkeley_cursor *cursor, const struct berkeley_page *page, Datum key,
                    uint32_t stride, uint32_t *low)
{
    for (uint32_t high = page->count / stride; *low < high;) {
        uint32_t middle = *low + (high - *low) / 2;
        DbmRc rc = take_separator(cursor, page, middle * stride);
        if (rc != DBM_OK)
            return rc;
        int order = compare(&cursor->separator, key);
        if (order < 0 || (order == 0 && page == &cursor->branch))
            *low = middle + 1;
        else
            high = middle;
    }
    return DBM_OK;
}

static DbmRc child_of(const struct berkeley_cursor *cursor, uint32_t index, uint32_t *child)
{
    const struct berkeley_page *branch = &cursor->branch;
    DbmRc rc = check_branch_item(cursor, index);
    if (rc == DBM_OK)
        *child =
            source_32(&cursor->base.file->source,
                      item_at(cursor, branch, index) + (branch->type == BERKELEY_BRANCH ? 4 : 0));
    return rc;
}

static bool belongs(const struct berkeley_page *page, bool of_records)
{
    if (page->level > 1)
        return page->type == BERKELEY_BRANCH ||
               (page->type == BERKELEY_NUMBERED_BRANCH && !of_records);
    if (of_records)
        return page->level == 1 && page->type == BERKELEY_LEAF;
    return page->level == 1 &&
           (page->type == BERKELEY_DUPLICATE_LEAF || page->type == BERKELEY_NUMBERED_LEAF);
}

/* From page `number`, a child of the branch in hand or the root, to its first leaf or `key`'s. */
static DbmRc descend(struct berkeley_cursor *cursor, struct berkeley_path *path, uint32_t number,
                     const Datum *key)
{
    const struct berkeley_file *file = berkeley_file(cursor);
    struct berkeley_page *page = &cursor->branch;
    for (;;) {
        unsigned above = page->level;
        DbmRc rc = berkeley_visit(cursor, number, page);
        if (rc != DBM_OK)
            return rc;
        if (!belongs(page, path == &cursor->path) || (path->depth > 0 && page->level + 1 != above))
            return berkeley_damaged(file, number, "a page does not belong in its tree");
        if (page->level == 1)
            break;
        uint32_t after = 1;
        if (key != NULL && (rc = search(cursor, page, *key, 1, &after)) != DBM_OK)
            return rc;
        if (path->depth == BERKELEY_LEVELS)
            return berkeley_damaged(file, number, "a tree is too deep");
        path->branches[path->depth++] = (struct berkeley_step){number, after - 1, page->count};
        if ((rc = child_of(cursor, after - 1, &number)) != DBM_OK)
            return rc;
    }
    struct berkeley_page leaf = *page;
    *page = path->leaf;
    path->leaf = leaf;
    path->passed = 0;
    path->started = true;
    cursor->pages_with_items += path == &cursor->path && leaf.count > 0;
    return check_leaf(file, &path->leaf);
}

/* Go back up to a branch with a further child, and give that.  DBM_NOTFOUND if none has one. */
static DbmRc climb(struct berkeley_cursor *cursor, struct berkeley_path *path, uint32_t *child)
{
    for (; path->depth > 0; path->depth--) {
        struct berkeley_step *step = &path->branches[path->depth - 1];
        if (++step->child == step->children)
            continue;
        DbmRc rc = berkeley_read(berkeley_file(cursor), step->page, &cursor->branch);
        if (rc == DBM_OK && path == &cursor->path && watches_order(cursor) &&
            (rc = take_separator(cursor, &cursor->branch, step->child)) == DBM_OK)
            rc = watch_order(cursor, &cursor->separator, false);
        return rc == DBM_OK ? child_of(cursor, step->child, child) : rc;
    }
    return DBM_NOTFOUND;
}

static DbmRc next_leaf(struct berkeley_cursor *cursor, struct berkeley_path *path)
{
    bool first = !path->started;
    uint32_t previous = first ? BERKELEY_NO_PAGE : path->leaf.number;
    uint32_t linked = path->leaf.next, number = path->root;
    DbmRc rc = first ? DBM_OK : climb(cursor, path, &number);
    if (rc == DBM_OK)
        rc = descend(cursor, path, number, NULL);
    bool agree = rc == DBM_OK
                     ? path->leaf.previous == previous && (first || path->leaf.number == linked)
                     : rc != DBM_NOTFOUND || linked == BERKELEY_NO_PAGE;
    return agree ? rc
                 : berkeley_damaged(berkeley_file(cursor), path->leaf.number,
                                    "the links between leaves disagree with the tree");
}

/* Make the path's leaf have an item that has not been passed. */
static DbmRc reach_item(struct berkeley_cursor *cursor, struct berkeley_path *path)
{
    DbmRc rc = DBM_OK;
    while (rc == DBM_OK && (!path->started || path->passed == path->leaf.count))
        rc = next_leaf(cursor, path);
    return rc;
}

void berkeley_path_start(struct berkeley_path *path, uint32_t root)
{
    path->root = root;
    path->started = false;
    path->depth = 0;
}

DbmRc berkeley_first_duplicate(struct berkeley_cursor *cursor, uint32_t root)
{
    if (root == BERKELEY_NO_PAGE)
        return berkeley_damaged(berkeley_file(cursor), root, "a page does not belong in its tree");
    berkeley_path_start(&cursor->duplicates, root);
    return berkeley_next_duplicate(cursor);
}

DbmRc berkeley_next_duplicate(struct berkeley_cursor *cursor)
{
    struct berkeley_path *path = &cursor->duplicates;
    if (path->root == BERKELEY_NO_PAGE)
        return DBM_NOTFOUND;
    DbmRc rc;
    while ((rc = reach_item(cursor, path)) == DBM_OK) {
        const uint8_t *item = item_at(cursor, &path->leaf, path->passed++);
        if ((item[KIND_AT] & DELETED) == 0)
            return take_item(cursor, item, &cursor->base.value);
    }
    path->root = BERKELEY_NO_PAGE;
    return rc;
}

/* Pass the leaf's next pair.  DBM_NOTFOUND if that has been deleted. */
static DbmRc take_pair(struct berkeley_cursor *cursor)
{
    struct berkeley_path *path = &cursor->path;
    const struct berkeley_file *file = berkeley_file(cursor);
    uint32_t key_at = berkeley_offset(file, &path->leaf, path->passed);
    const uint8_t *value = item_at(cursor, &path->leaf, path->passed + 1);
    bool same_key = path->passed > 0 && key_at == cursor->key_at;
    path->passed += 2;
    cursor->key_at = key_at;

    DbmRc rc = DBM_OK;
    if (!same_key)
        rc = take_item(cursor, berkeley_bytes(&path->leaf) + key_at, &cursor->base.key);
    if (rc == DBM_OK && watches_order(cursor))
        rc = watch_order(cursor, &cursor->base.key, true);
    if (rc != DBM_OK)
        return rc;
    if (value[KIND_AT] & DELETED)
        return DBM_NOTFOUND;
    if (kind_of(value) == BLOB)
        return berkeley_refuse_blob();
    if (kind_of(value) == DUPLICATES)
        return berkeley_first_duplicate(cursor, source_32(&file->base.source, value + 4));
    return take_item(cursor, value, &cursor->base.value);
}

DbmRc berkeley_tree_next(struct berkeley_cursor *cursor)
{
    DbmRc rc;
    while ((rc = reach_item(cursor, &cursor->path)) == DBM_OK)
        if ((rc = take_pair(cursor)) != DBM_NOTFOUND)
            return rc;
    if (rc == DBM_NOTFOUND && watches_order(cursor))
        cursor->base.file->own_index = false;
    return rc;
}

DbmRc berkeley_tree_find(struct berkeley_cursor *cursor, Datum key)
{
    struct berkeley_path *path = &cursor->path;
    uint32_t before = 0;
    DbmRc rc = descend(cursor, path, path->root, &key);
    if (rc == DBM_OK)
        rc = search(cursor, &path->leaf, key, 2, &before);
    if (rc != DBM_OK)
        return rc;
    for (path->passed = 2 * before; path->passed < path->leaf.count;) {
        rc = take_pair(cursor);
        if (error_is_failure(rc))
            return rc;
        if (!blob_equals(&cursor->base.key, key))
            break;
        if (rc == DBM_OK)
            return DBM_OK;
    }
    return DBM_NOTFOUND;
}
