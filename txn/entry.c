/* entry.c - see entry.h. */
#include "txn/entry.h"

#include "txn/catalog.h"
#include "txn/stamp.h"

uint64_t entry_list_size(const struct txn *txn)
{
    uint64_t size = sizeof(le64);
    for (struct version *version = txn->versions; version != NULL; version = version->next_of_owner)
        if (version->frame != NULL)
            size += listed_span(page_packed_size(frame_page(version->frame)));
    return size;
}

DbmRc entry_list_put(uint8_t *to, const struct txn *txn)
{
    le64 records = make64((uint64_t)txn->view.pager.records);
    to = bytes_put(to, &records, sizeof records);
    for (struct version *version = txn->versions; version != NULL;
         version = version->next_of_owner) {
        if (version->frame == NULL)
            continue;
        struct page page = frame_page(version->frame);
        uint32_t size = page_packed_size(page);
        memset(to + listed_span(size) - 8, 0, 8);
        *(struct listed_page *)to = (struct listed_page){
            .id = make64(version->id), .size = make32(size), .kind = (uint8_t)page.kind};
        DbmRc rc = page_pack(version->id, page, to + sizeof(struct listed_page));
        if (rc != DBM_OK)
            return rc;
        to += listed_span(size);
    }
    return DBM_OK;
}

static DbmRc malformed_list(void)
{
    return error_set(DBM_CORRUPT, "a shadow list is malformed");
}

static DbmRc adopt_page(struct store *store, const struct listed_page *listed)
{
    struct pager *pager = &store->committed.pager;
    page_id id = get64(listed->id);
    uint64_t number = page_number_of(id);
    struct page page = {.kind = (enum page_kind)listed->kind};
    if (page_space_of(id) >= SPACE_FREEMAP || id == 0 || number >= PAGE_NUMBER_LIMIT ||
        listed->kind > PAGE_ITEMS)
        return malformed_list();

    DbmRc rc = pager->ops->lock(pager, id, LOCK_WRITE, NULL);
    if (rc == DBM_OK && listed->kind >= PAGE_BYTES)
        rc = pager->ops->alloc(pager, page.kind, get32(listed->size), &page);
    if (rc != DBM_OK)
        return rc;
    if (page.own != NULL)
        bytes_put(page.own, listed + 1, page.size);
    pager->ops->put(pager, id, page);
    if (page_space_of(id) == SPACE_LOOSE)
        store->next_loose = max64(store->next_loose, number + 1);
    return DBM_OK;
}

DbmRc entry_check_count(int64_t records)
{
    return records > INT64_MIN / 2 && records < INT64_MAX / 2
               ? DBM_OK
               : error_set(DBM_CORRUPT, "the count of records is impossible");
}

static DbmRc replay_list(struct store *store, const uint8_t *from, const uint8_t *end)
{
    if (store->log.has_items || (size_t)(end - from) < sizeof(le64))
        return malformed_list();
    int64_t *records = &store->committed.pager.records;
    *records = (int64_t)((uint64_t)*records + get64(*(const le64 *)from));

    DbmRc rc = entry_check_count(*records);
    for (from += sizeof(le64); rc == DBM_OK && from < end;) {
        const struct listed_page *listed = (const struct listed_page *)from;
        uint64_t left = (uint64_t)(end - from);
        if (left < sizeof *listed || left < listed_span(get32(listed->size)))
            return malformed_list();
        rc = adopt_page(store, listed);
        view_sweep(&store->committed);
        from += listed_span(get32(listed->size));
    }
    return rc;
}

static DbmRc run_operation(struct view *view, const struct operation *operation)
{
    struct table table;
    if (operation->kind == OPERATION_STAMP)
        return stamp_replay(view, operation);
    DbmRc rc = catalog_open_part(view, operation->part, &table);
    if (rc == DBM_OK &&
        (rc = stamp_run_operation(view, &table, operation, DBM_REPLACE)) == DBM_INVALID)
        return error_set(DBM_CORRUPT, "an item record is malformed");
    return rc;
}

DbmRc entry_run_operations(struct view *view, const uint8_t *from, uint32_t size)
{
    DbmRc rc = DBM_OK;
    view->ignores_doubt = true;
    for (const uint8_t *end = from + size; rc == DBM_OK && from < end;) {
        struct operation operation;
        rc = operation_get(&from, end, &operation);
        if (rc == DBM_OK)
            rc = run_operation(view, &operation);
        view_sweep(view);
    }
    view->ignores_doubt = false;
    return rc == DBM_NOTFOUND
               ? error_set(DBM_CORRUPT, "an item record changes a key or table that is absent")
               : rc;
}

/* What a recno's padding can make of one of its values. */
static uint64_t largest_record_size(struct store *store, const struct prepared *prepared)
{
    uint64_t largest = 0;
    struct operation operation;
    const uint8_t *from = prepared->operations.bytes;
    for (const uint8_t *end = from + prepared->operations.size;
         from < end && operation_get(&from, end, &operation) == DBM_OK;) {
        const struct item_part *value = &operation.record.value;
        struct table table;
        if (part_kind(operation.part) == PART_DESCRIPTOR &&
            value->size == sizeof(struct stored_table))
            table.record_size = get32(((const struct stored_table *)value->bytes)->record_size);
        else if (catalog_open_part(&store->committed, operation.part, &table) != DBM_OK)
            continue;
        largest = max64(largest, table.record_size <= INT32_MAX ? table.record_size : 0);
    }
    return largest;
}

/*
 * Disk space is held for the estimate, so a false one could fill the disk.  An
 * apply writes no more than the pages that there are and what the operations add.
 */
static void limit_estimate(struct store *store, struct prepared *prepared)
{
    enum { MARGIN = 16 };
    const struct header *header = &store->image->header;
    uint64_t most = header->file_size + store->versions.committed_bytes +
                    MARGIN * ((uint64_t)prepared->size + header->page_size);
    if (prepared->page_bytes / MARGIN <= most)
        return;
    most += prepared->lock_count * largest_record_size(store, prepared);
    uint64_t limited = MARGIN * min64(prepared->page_bytes / MARGIN, most);
    store->prepared.bytes -= prepared->page_bytes - limited;
    prepared->page_bytes = limited;
}

DbmRc entry_load_prepared(struct store *store, const uint8_t *bytes, uint32_t size)
{
    const struct link *last = store->prepared.list.last;
    DbmRc rc = prepared_load(&store->prepared, bytes, size);
    for (struct link *link = last != NULL ? last->next : store->prepared.list.first; link != NULL;
         link = link->next)
        limit_estimate(store, prepared_at(link));
    return rc;
}

static DbmRc replay_outcome(struct store *store, const struct entry *entry)
{
    enum { NAME = sizeof(struct stored_name) };
    struct prepared *prepared =
        entry->size < NAME
            ? NULL
            : prepared_find(&store->prepared, *(const struct stored_name *)entry->payload);
    if (prepared == NULL)
        return error_set(DBM_CORRUPT, "an entry decides a transaction that is not precommitted");
    DbmRc rc = DBM_OK;
    if (entry->type == ENTRY_COMMIT) {
        store->commits++;
        rc = entry_run_operations(&store->committed, prepared->operations.bytes,
                                  prepared->operations.size);
        if (rc == DBM_OK)
            rc = entry_run_operations(&store->committed, entry->payload + NAME, entry->size - NAME);
    }
    prepared_remove(&store->prepared, prepared);
    return rc;
}

static DbmRc replay(struct store *store, const struct entry *entry)
{
    switch (entry->type) {
    case ENTRY_LIST:
        store->commits++;
        return replay_list(store, entry->payload, entry->payload + entry->size);
    case ENTRY_ITEMS:
        store->commits++;
        return entry_run_operations(&store->committed, entry->payload, entry->size);
    case ENTRY_PREPARE:
        return entry_load_prepared(store, entry->payload, entry->size);
    case ENTRY_COMMIT:
    case ENTRY_ABORT:
        return replay_outcome(store, entry);
    }
    return error_set(DBM_VERSION, "the intention file has an entry of the unknown type %d",
                     (int)entry->type);
}

DbmRc entry_replay(struct store *store, const struct entry *entry)
{
    DbmRc rc = replay(store, entry);
    if (rc == DBM_OK && stamp_is_due(&store->committed))
        rc = error_set(DBM_CORRUPT, "an entry changes a versioned table, and has no time");
    if (rc != DBM_OK)
        journal_clear(&store->committed.touched, &store->pool);
    return rc;
}
