/* view.c - see view.h. */
#include "txn/view.h"

#include "page/physmap.h"
#include "sys/mem.h"
#include "txn/archive.h"
#include "txn/lock.h"
#include "txn/precommit.h"

static struct view *view_of(struct pager *pager)
{
    return (struct view *)pager;
}

static struct page page_of(struct frame *frame, bool is_own)
{
    page_prefetch(frame);
    struct page page = frame_page(frame);
    if (is_own && page.bytes != NULL)
        page.own = frame_bytes(frame);
    return page;
}

static DbmRc view_peek(struct pager *pager, page_id id, struct page *page)
{
    struct view *view = view_of(pager);
    struct store *store = view->store;
    struct txn *txn = view->txn;
    const struct page_slot *slot = versions_find(&store->versions, id);

    if (txn != NULL) {
        if (store->pool_size == 0) /* or else it hands out only copies */
            txn_pin(txn);
        if (slot != NULL)
            page_prefetch(slot->likely);
        for (struct version *version = slot != NULL ? slot->top : NULL; version != NULL;
             version = version->below) {
            if (version->frame == NULL || !txn_is_within(txn, version->owner))
                continue;
            *page = page_of(version->frame, version->owner == txn);
            if (page->own != NULL)
                version->frame->lent = true;
            return DBM_OK;
        }
    }
    if (slot == NULL || slot->committed == NULL)
        return physmap_read(store->image, id, page);
    *page = page_of(slot->committed, txn == NULL);
    return DBM_OK;
}

DbmRc view_check_doubt(const struct view *view, const struct table *table, const struct item *first,
                       const struct item *last)
{
    struct store *store = view->store;
    if (store->prepared.count == 0 || view->ignores_doubt)
        return DBM_OK;
    const struct prepared *holder = prepared_holder(&store->prepared, table, first, last);
    if (holder == NULL)
        return DBM_OK;
    return view->call == NULL ? DBM_BUSY : precommit_refuse(store, holder);
}

static DbmRc view_lock(struct pager *pager, page_id id, enum page_lock lock, struct page *page)
{
    struct view *view = view_of(pager);
    if (view->txn == NULL)
        return lock == LOCK_READ ? DBM_OK : versions_reserve(&view->store->versions);

    bool waited = false;
    DbmRc rc = lock_acquire(view->txn, id, lock, view->call, &waited);
    if (rc != DBM_OK || !waited)
        return rc;
    pager->waits++;
    if (view->table != NULL) /* the holder may have let go by precommitting */
        rc = view_check_doubt(view, view->table, view->record, view->record);
    return rc == DBM_OK && page != NULL ? view_peek(pager, id, page) : rc;
}

static void view_give_back(struct pager *pager, page_id id, enum page_lock lock)
{
    lock_give_back(view_of(pager)->txn, id, lock);
}

static DbmRc view_number(struct pager *pager, page_id *id)
{
    struct store *store = view_of(pager)->store;
    if (store->next_loose >= PAGE_NUMBER_LIMIT)
        return error_set(DBM_TOOBIG, "the database has used up its page numbers");
    *id = page_id_of(SPACE_LOOSE, store->next_loose++);
    return view_lock(pager, *id, LOCK_WRITE, NULL);
}

static void list_for_sweep(struct view *view, struct frame *frame)
{
    if (!frame->listed) {
        frame->listed = true;
        frame->next = view->to_sweep;
        view->to_sweep = frame;
    }
}

static DbmRc view_alloc(struct pager *pager, enum page_kind kind, uint32_t size, struct page *page)
{
    struct view *view = view_of(pager);
    struct frame *frame;
    view->store->pool.is_bounded = view->txn == NULL;
    DbmRc rc = pool_alloc(&view->store->pool, kind, size, &frame);
    if (rc == DBM_OK) {
        list_for_sweep(view, frame);
        *page = (struct page){frame_bytes(frame), frame_bytes(frame), size, kind, NULL};
    }
    return rc;
}

void view_discard(struct view *view, struct frame *frame)
{
    if (frame_has_bytes(frame)) {
        frame->live = false;
        list_for_sweep(view, frame);
    }
}

static void view_put(struct pager *pager, page_id id, struct page page)
{
    struct view *view = view_of(pager);
    struct frame *frame = page.own != NULL ? frame_of(page.own) : pool_mark(page.kind);
    if (page.own != NULL)
        frame->live = true;
    view->changed = true;
    pager->finger.root = 0;

    if (view->txn == NULL) {
        view_discard(view, store_commit_page(view->store, id, frame));
    } else {
        struct page_slot *slot = versions_find(&view->store->versions, id);
        struct version *version = slot->top;
        slot->likely = frame;
        assert(version->owner == view->txn);
        view_discard(view, version->frame);
        version->frame = frame;
    }
}

static void view_rest(struct pager *pager)
{
    store_rest(view_of(pager)->store);
}

static DbmRc view_archived(struct pager *pager, const struct archive_ref *ref, DbmBuffer *buffer,
                           struct page *bytes)
{
    return archive_read(view_of(pager), ref, buffer, bytes);
}

void view_sweep(struct view *view)
{
    store_rest(view->store);
    while (view->to_sweep != NULL) {
        struct frame *frame = view->to_sweep;
        view->to_sweep = frame->next;
        frame->listed = false;
        if (!frame->live)
            pool_free(&view->store->pool, frame);
    }
}

void view_forget_tables(struct view *view)
{
    if (view->opened != NULL)
        mem_free(view->opened);
    view->opened = NULL;
    view->unindexed = 0;
    view->pager.finger.root = 0;
}

void view_init(struct view *view, struct store *store, struct txn *txn)
{
    static const struct pager_ops ops = {view_peek,  view_lock, view_give_back, view_number,
                                         view_alloc, view_put,  view_rest,      view_archived};
    *view = (struct view){
        .pager = {&ops, store->image->header.page_size - BLOCK_HEAD, store->committed.pager.hint},
        .store = store,
        .txn = txn,
        .touched.has_no_limit = true,
    };
}
