/* stats.c - DbmStats.  See inspect.h. */
#include "txn/inspect.h"

#include "page/leaf.h"
#include "txn/admit.h"
#include "txn/catalog.h"

/* A page at a time. */
static DbmRc count_records(struct view *view, const struct table *table, uint64_t *count)
{
    DbmBuffer copy = {0};
    struct item last;
    struct item_run run;
    struct step step = {STEP_AFTER, NULL, LOCK_READ, WANT_SIZE};
    DbmRc rc;
    for (*count = 0;; step.from = &last) {
        struct item record;
        store_rest(view->store);
        rc = table->method->step(&view->pager, table, &step, &record, &run);
        if (rc == DBM_OK && !item_get(&run.page, run.page.count - 1, &record))
            rc = error_set(DBM_CORRUPT, "a page of the table is malformed");
        if (rc == DBM_OK)
            rc = leaf_bring_in(&view->pager, &record.key);
        if (rc == DBM_OK)
            rc = buffer_set(&copy, record.key.bytes, record.key.size);
        if (rc != DBM_OK)
            break;
        last = (struct item){.tag = record.tag, .key = part_of(copy.bytes, record.key.size)};
        *count += run.page.count - run.index;
        if (*count > view->store->image->header.file_size + view->store->versions.committed_bytes) {
            rc = error_set(DBM_CORRUPT, "the table's keys are out of order");
            break;
        }
    }
    buffer_free(&copy);
    return rc == DBM_NOTFOUND ? DBM_OK : rc;
}

static DbmRc describe_named(struct call *call, DbmStatistics *stats)
{
    struct view view;
    struct stored_table stored;
    struct table table;
    uint32_t slot = MAIN_SLOT;
    DbmRc rc = admit(call, ADMIT_READER);
    if (rc != DBM_OK)
        return rc;
    view_init(&view, call->store, NULL);
    view.ignores_doubt = true;
    rc = catalog_find(&view, call->handle->table_name, LOCK_READ, &slot, &stored);
    if (rc == DBM_OK && (rc = catalog_interpret(call->store, slot, &stored, &table)) == DBM_OK) {
        stats->backend = (DbmBackend)stored.backend;
        rc = count_records(&view, &table, &stats->records);
    }
    admit_release(call->store, false);
    return rc;
}

DbmRc inspect_stats(struct call *call, DbmStatistics *stats)
{
    const struct store *store = call->store;
    DbmRc rc = admit(call, ADMIT_GLANCE);
    if (rc != DBM_OK)
        return rc;
    const struct header *header = &store->image->header;
    const struct cache *cache = store->pool_size != 0 ? &store->image->cache : &(struct cache){0};
    *stats = (DbmStatistics){
        .backend = (DbmBackend)header->main.backend,
        .pagesize = (int)header->page_size,
        .allocunits = (int)(header->page_size / header->unit),
        .format_version = FORMAT_VERSION,
        .records = (uint64_t)store->committed.pager.records,
        .commits = store->commits,
        .applies = header->generation,
        .file_bytes = store->is_volatile ? 0 : header->file_size,
        .free_bytes = header->free_bytes,
        .intention_bytes = log_bytes(&store->log),
        .changed_bytes = store->versions.committed_bytes,
        .precommitted = store->prepared.count,
        .transactions = list_length(&store->txns),
        .waiting = list_length(&store->waiters),
        .lock_waits = store->lock_waits,
        .deadlocks = store->deadlocks,
        .flushes = store->flushes,
        .pool_bytes = cache->bytes,
        .pool_hits = cache->hits,
        .pool_misses = cache->misses,
        .rescued_blocks = store->rescues + store->image->unrepaired,
    };
    memcpy(stats->mirror, header->mirror, sizeof header->mirror);
    return call->handle->table_name[0] != '\0' ? describe_named(call, stats) : DBM_OK;
}
