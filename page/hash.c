/*
 * hash.c - the hashed access method.
 *
 * A key's tag is the top half of its hash, and the splitmap leads from the tag
 * to a page.  Records are ordered by tag, then by the key's size, then by its
 * bytes.  That order does not depend on the pages, so an iteration needs no
 * state but its last key.  A large key or value is a loose page, which the lock
 * on the page of its item guards.
 */
#include "page/method.h"

#include "page/splitmap.h"
#include "sys/error.h"
#include "sys/hash.h"

#include <inttypes.h>

/* Where a key is, or would go. */
struct place {
    struct leaf leaf;
    uint32_t index;
    bool found;
    struct item item; /* if found */
};

static uint32_t hash_tag(const struct tagger *tagger, const struct item_part *key)
{
    uint64_t hash = tagger->function != NULL
                        ? hash_number(tagger->function(key->bytes, key->size), tagger->seed)
                        : hash_bytes(key->bytes, key->size, tagger->seed);
    return (uint32_t)(hash >> 32);
}

static unsigned hash_hint(uint64_t page_limit)
{
    return page_limit <= SPLITMAP_ROOT ? 0 : log2_floor(page_limit - 1);
}

/* Point a part that is outside at its bytes. */
static DbmRc bring_in(struct pager *pager, struct item_part *part)
{
    if (part->outside == 0)
        return DBM_OK;
    struct page page = {0};
    if (part->outside < PAGE_NUMBER_LIMIT) {
        DbmRc rc = pager->ops->peek(pager, page_id_of(SPACE_LOOSE, part->outside), &page);
        if (rc != DBM_OK)
            return rc;
    }
    if (page.kind != PAGE_BYTES || page.size != part->size)
        return error_set(DBM_CORRUPT, "loose page %" PRIu64 " is not what its item says",
                         part->outside);
    part->bytes = page.bytes;
    part->outside = 0;
    return DBM_OK;
}

/* Order `key` against `stored`, the key of an item with the same tag. */
static DbmRc compare(struct pager *pager, const struct item_part *key, struct item_part stored,
                     int *order)
{
    *order = (key->size > stored.size) - (key->size < stored.size);
    if (*order != 0 || key->size == 0)
        return DBM_OK;
    DbmRc rc = bring_in(pager, &stored);
    if (rc == DBM_OK)
        *order = memcmp(key->bytes, stored.bytes, key->size);
    return rc;
}

static DbmRc locate(struct pager *pager, const struct item *record, enum page_lock lock,
                    struct place *place)
{
    DbmRc rc = splitmap_find(pager, record->tag, lock, &place->leaf);
    if (rc != DBM_OK)
        return rc;

    const struct item_page *items = &place->leaf.items;
    uint32_t low = item_search(items, record->tag);
    uint32_t high = low;
    if (high < items->count && item_tag(items, high) == record->tag)
        high++;
    if (high < items->count && item_tag(items, high) == record->tag)
        high = item_search(items, (uint64_t)record->tag + 1);

    place->found = false;
    while (low < high && !place->found) {
        uint32_t middle = low + (high - low) / 2;
        int order;
        if (!item_get(items, middle, &place->item))
            return error_never_ok(leaf_damaged(place->leaf.node));
        rc = compare(pager, &record->key, place->item.key, &order);
        if (rc != DBM_OK)
            return rc;
        place->found = order == 0;
        if (order < 0)
            high = middle;
        else
            low = middle + (order > 0);
    }
    place->index = low;
    pager->hint |= place->found ? 0U : HINT_MISSED;
    return DBM_OK;
}

static DbmRc hash_get(struct pager *pager, enum page_lock lock, enum value_want want,
                      struct item *record)
{
    struct place place;
    DbmRc rc = locate(pager, record, lock, &place);
    if (rc != DBM_OK)
        return rc;
    if (!place.found)
        return DBM_NOTFOUND;
    record->value = place.item.value;
    return want == WANT_BYTES ? bring_in(pager, &record->value) : DBM_OK;
}

static DbmRc hash_next(struct pager *pager, const struct item *after, enum value_want want,
                       struct item *record, struct item_run *run)
{
    struct place place = {0};
    DbmRc rc = after != NULL ? locate(pager, after, LOCK_READ, &place)
                             : splitmap_find(pager, 0, LOCK_READ, &place.leaf);
    if (rc != DBM_OK)
        return rc;
    uint32_t index = place.index + place.found;
    while (index == place.leaf.items.count) {
        uint64_t tag = splitmap_end_tag(place.leaf.node);
        if (tag > UINT32_MAX)
            return DBM_NOTFOUND;
        rc = splitmap_find(pager, (uint32_t)tag, LOCK_READ, &place.leaf);
        if (rc != DBM_OK)
            return rc;
        index = item_search(&place.leaf.items, tag);
    }

    /* A walk must move forward, or a page out of order could keep it going for ever. */
    int order = -1;
    if (!item_get(&place.leaf.items, index, record))
        return leaf_damaged(place.leaf.node);
    if (after != NULL && record->tag == after->tag)
        rc = compare(pager, &after->key, record->key, &order);
    if (rc == DBM_OK && after != NULL && (record->tag < after->tag || order >= 0))
        return leaf_damaged(place.leaf.node);
    *run = (struct item_run){place.leaf.items, index};
    if (rc == DBM_OK)
        rc = bring_in(pager, &record->key);
    return rc == DBM_OK && want == WANT_BYTES ? bring_in(pager, &record->value) : rc;
}

/* What becomes of the loose page of one part of an item. */
struct loose_change {
    page_id id; /* or 0 if there is none */
    struct page page;
};

/* Any number but 0 will do to work out an item's need. */
enum { OUTSIDE_SOMEWHERE = 1 };

/* An item takes at most a quarter of a page, and its key half of that. */
static struct item shape(const struct pager *pager, const struct item *record)
{
    struct item item = *record;
    if (item.key.size > pager->page_size / 8)
        item.key.outside = OUTSIDE_SOMEWHERE;
    if (item_need(&item) > pager->page_size / 4)
        item.value.outside = OUTSIDE_SOMEWHERE;
    return item;
}

/* Prepare for `part`, or nothing if it is NULL, to replace a part that is outside in `old`. */
static DbmRc prepare_loose(struct pager *pager, uint64_t old, struct item_part *part,
                           struct loose_change *change)
{
    bool outside = part != NULL && part->outside != 0;
    *change = (struct loose_change){.id = page_id_of(SPACE_LOOSE, old)};
    if (old >= PAGE_NUMBER_LIMIT)
        return error_set(DBM_CORRUPT, "an item names the impossible page %" PRIu64, old);

    DbmRc rc = DBM_OK;
    if (old != 0)
        rc = pager->ops->lock(pager, change->id, LOCK_WRITE, NULL);
    else if (outside)
        rc = pager->ops->number(pager, &change->id);
    if (rc != DBM_OK || !outside)
        return rc;
    rc = pager->ops->alloc(pager, PAGE_BYTES, part->size, &change->page);
    if (rc == DBM_OK) {
        bytes_put(change->page.own, part->bytes, part->size);
        part->outside = page_number_of(change->id);
    }
    return rc;
}

/*
 * Put `item` in the place of what is there; NULL puts nothing.  The page will
 * then need `need` bytes.  On success the place's leaf is the new page.
 */
static DbmRc replace(struct pager *pager, struct place *place, struct item *item, uint64_t need)
{
    struct item old = place->found ? place->item : (struct item){0};
    struct loose_change changes[2] = {0};
    DbmRc rc = prepare_loose(pager, old.value.outside, item ? &item->value : NULL, &changes[0]);
    if (item != NULL && place->found)
        item->key.outside = old.key.outside;
    else if (rc == DBM_OK)
        rc = prepare_loose(pager, old.key.outside, item ? &item->key : NULL, &changes[1]);
    if (rc != DBM_OK)
        return rc;

    struct leaf *leaf = &place->leaf;
    uint64_t added = item != NULL ? item_need(item) : 0;
    if (leaf->own != NULL && added <= item_page_gap(&leaf->items)) {
        if (place->found)
            item_remove(&leaf->items, leaf->own, place->index, &old);
    } else {
        struct leaf copy;
        uint32_t count = leaf->items.count;
        rc = leaf_copy(pager, leaf, 0, place->found ? place->index : count, need, &copy);
        if (rc != DBM_OK)
            return rc;
        if ((place->found &&
             !item_append(&copy.items, copy.own, &leaf->items, place->index + 1, count)) ||
            added > item_page_gap(&copy.items))
            return leaf_damaged(leaf->node);
        leaf_put(pager, leaf->node, &copy);
        *leaf = copy;
    }
    if (item != NULL)
        item_insert(&leaf->items, leaf->own, place->index, item);
    for (unsigned i = 0; i < 2; i++)
        if (changes[i].id != 0)
            pager->ops->put(pager, changes[i].id, changes[i].page);
    pager->records += (item != NULL) - place->found;
    return DBM_OK;
}

static bool fits_over(const struct item *item, const struct item *old)
{
    return item->value.outside == 0 && old->value.outside == 0 &&
           item->value.size == old->value.size && item->value.desc == old->value.desc &&
           item->key.desc == old->key.desc;
}

/* The common replacement, of a value by one of the same shape, moves no other item. */
static DbmRc overwrite(struct pager *pager, const struct place *place, const struct item *item)
{
    struct leaf leaf = place->leaf;
    struct item old = place->item;
    if (leaf.own == NULL) {
        DbmRc rc =
            leaf_copy(pager, &place->leaf, 0, leaf.items.count, item_page_need(&leaf.items), &leaf);
        if (rc != DBM_OK)
            return rc;
        if (!item_get(&leaf.items, place->index, &old) || !fits_over(item, &old))
            return leaf_damaged(leaf.node);
        leaf_put(pager, leaf.node, &leaf);
    }
    memmove(leaf.own + (old.value.bytes - leaf.own), item->value.bytes, item->value.size);
    return DBM_OK;
}

static bool has_only_tag(const struct item_page *items, uint32_t tag)
{
    return items->count == 0 ||
           (item_tag(items, 0) == tag && item_tag(items, items->count - 1) == tag);
}

static DbmRc hash_put(struct pager *pager, const struct item *record, DbmStoreMode mode)
{
    struct item item = shape(pager, record);
    for (;;) {
        struct place place;
        DbmRc rc = locate(pager, record, LOCK_WRITE, &place);
        if (rc != DBM_OK)
            return rc;
        if (place.found && mode == DBM_INSERT)
            return DBM_EXISTS;
        if (place.found && fits_over(&item, &place.item))
            return overwrite(pager, &place, &item);

        uint64_t need = item_page_need(&place.leaf.items) + item_need(&item);
        if (place.found)
            need -= min64(item_need(&place.item), need);
        if (need <= pager->page_size || has_only_tag(&place.leaf.items, item.tag))
            return replace(pager, &place, &item, need);
        rc = splitmap_split(pager, &place.leaf);
        if (rc != DBM_OK)
            return rc;
    }
}

static DbmRc hash_remove(struct pager *pager, const struct item *record)
{
    struct place place;
    DbmRc rc = locate(pager, record, LOCK_WRITE, &place);
    if (rc != DBM_OK)
        return rc;
    if (!place.found)
        return DBM_NOTFOUND;
    rc = replace(pager, &place, NULL, item_page_need(&place.leaf.items));
    if (rc == DBM_OK)
        splitmap_unsplit(pager, place.leaf);
    return rc;
}

static DbmRc survey_leaf(struct pager *pager, const struct tagger *tagger, uint64_t node,
                         struct page page, struct survey *survey)
{
    struct leaf leaf;
    DbmRc rc = splitmap_open(node, page, &leaf);
    if (rc != DBM_OK)
        return rc;
    if (!item_page_is_sane(&leaf.items))
        return leaf_damaged(node);

    struct item previous = {0};
    for (uint32_t index = 0; index < leaf.items.count; index++) {
        struct item item;
        if (!item_get(&leaf.items, index, &item))
            return leaf_damaged(node);
        survey->records++;
        survey->pages[SPACE_LOOSE] += (item.key.outside != 0 ? 1U : 0U) + (item.value.outside != 0);

        int order = 1;
        rc = survey_note(survey, bring_in(pager, &item.value));
        if (rc == DBM_OK)
            rc = bring_in(pager, &item.key);
        if (rc == DBM_OK && index > 0 && item.tag == previous.tag)
            rc = compare(pager, &item.key, previous.key, &order);
        if (rc != DBM_OK)
            return rc;
        if (order <= 0 || item.tag != hash_tag(tagger, &item.key) ||
            item.tag < splitmap_first_tag(node) || item.tag >= splitmap_end_tag(node))
            return error_set(DBM_CORRUPT, "hash page %" PRIu64 " has a key out of place", node);
        previous = item;
    }
    return DBM_OK;
}

static DbmRc hash_survey(struct pager *pager, const struct tagger *tagger, struct survey *survey)
{
    for (uint64_t node = SPLITMAP_ROOT;;) {
        struct page page = {0};
        DbmRc rc = pager->ops->peek(pager, splitmap_page(node), &page);
        survey->pages[SPACE_HASH] += page.kind != PAGE_ABSENT;
        if (rc == DBM_OK && page.kind == PAGE_SPLIT && log2_floor(node) < SPLITMAP_DEEPEST) {
            node *= 2;
            continue;
        }
        if (rc == DBM_OK)
            rc = survey_leaf(pager, tagger, node, page, survey);
        rc = survey_note(survey, rc);

        while (node % 2 == 1) /* climb out of the subtrees that are done */
            node /= 2;
        if (rc != DBM_OK || node == 0)
            return rc;
        node++;
    }
}

const struct method hash_method = {
    .tag = hash_tag,
    .hint = hash_hint,
    .get = hash_get,
    .next = hash_next,
    .put = hash_put,
    .remove = hash_remove,
    .survey = hash_survey,
};
