/* note.c - the access method of a part that is one page of plain bytes.  See method.h. */
#include "page/method.h"

#include "page/leaf.h"

static DbmRc note_get(struct pager *pager, const struct table *table, enum page_lock lock,
                      enum value_want want, struct item *record)
{
    struct page page;
    page_id id = part_page(table->part);
    (void)want;
    DbmRc rc = pager->ops->peek(pager, id, &page);
    if (rc == DBM_OK)
        rc = pager->ops->lock(pager, id, lock, &page);
    if (rc != DBM_OK)
        return rc;
    record->value = part_of(page.bytes, page.size);
    return page.kind == PAGE_BYTES    ? DBM_OK
           : page.kind == PAGE_ABSENT ? DBM_NOTFOUND
                                      : leaf_damaged(id);
}

static DbmRc note_put(struct pager *pager, const struct table *table, const struct item *record,
                      DbmStoreMode mode)
{
    struct page page;
    (void)mode;
    DbmRc rc = pager->ops->lock(pager, part_page(table->part), LOCK_WRITE, NULL);
    if (rc == DBM_OK)
        rc = pager->ops->alloc(pager, PAGE_BYTES, record->value.size, &page);
    if (rc == DBM_OK) {
        bytes_put(page.own, record->value.bytes, page.size);
        pager->ops->put(pager, part_page(table->part), page);
    }
    return rc;
}

static DbmRc note_clear(struct pager *pager, const struct table *table)
{
    return leaf_drop_page(pager, part_page(table->part));
}

const struct method note_method = {
    .is_ordered = true,
    .get = note_get,
    .put = note_put,
    .clear = note_clear,
};
