/* stamp.c - see stamp.h. */
#include "txn/stamp.h"

#include "txn/catalog.h"

/* A key of a versioned table, or the descriptor of a new one. */
static bool is_remembered(const struct table *table, const struct operation *operation)
{
    const struct item_part *value = &operation->record.value;
    if (table->method->remember != NULL)
        return operation->kind != OPERATION_CLEAR;
    return part_kind(table->part) == PART_DESCRIPTOR &&
           value->size == sizeof(struct stored_table) &&
           ((const struct stored_table *)value->bytes)->backend == DBM_BACKEND_VERSIONED;
}

DbmRc stamp_run_operation(struct view *view, const struct table *table,
                          const struct operation *operation, DbmStoreMode mode)
{
    if (!is_remembered(table, operation))
        return operation_run(&view->pager, table, operation, mode);
    struct operation touch = {.part = table->part, .record.key = operation->record.key};
    DbmRc rc = journal_stage(&view->touched, &view->store->pool, &touch);
    if (rc == DBM_OK)
        rc = operation_run(&view->pager, table, operation, mode);
    if (rc == DBM_OK)
        journal_add(&view->touched, &view->store->pool, &touch);
    return rc;
}

/* The table may have been dropped again, and another put in its slot. */
static DbmRc remember(struct view *view, const struct operation *touch, struct stamp stamp)
{
    struct table table;
    DbmRc rc = catalog_open_part(view, part_id_of(part_slot(touch->part), PART_RECORDS), &table);
    if (rc != DBM_OK || table.method->remember == NULL)
        return rc == DBM_NOTFOUND ? DBM_OK : rc;
    bool is_new = part_kind(touch->part) == PART_DESCRIPTOR;
    return table.method->remember(&view->pager, &table, is_new ? NULL : &touch->record.key, stamp);
}

static DbmRc remember_all(struct view *view, struct stamp stamp)
{
    DbmRc rc = DBM_OK;
    for (struct frame *chunk = view->touched.first; rc == DBM_OK && chunk != NULL;
         chunk = chunk->next) {
        const uint8_t *from = frame_bytes(chunk);
        for (const uint8_t *end = from + chunk->used; rc == DBM_OK && from < end;) {
            struct operation touch;
            rc = operation_get(&from, end, &touch);
            if (rc == DBM_OK)
                rc = remember(view, &touch, stamp);
            view_sweep(view);
        }
    }
    journal_clear(&view->touched, &view->store->pool);
    view->store->last_time = stamp.time;
    return rc;
}

DbmRc stamp_now(struct view *view, struct stamping *stamping)
{
    const struct store *store = view->store;
    struct stamp stamp = {store->commits + 1, (DbmTime)os_unix_microseconds()};
    if (stamp.time <= store->last_time) /* a time names one commit, whatever the clock does */
        stamp.time = store->last_time < INT64_MAX ? store->last_time + 1 : INT64_MAX;
    stamping->time = make64((uint64_t)stamp.time);
    stamping->operation = (struct operation){
        .kind = OPERATION_STAMP, .record.value = part_of(&stamping->time, sizeof stamping->time)};
    view->ignores_doubt = true;
    return remember_all(view, stamp);
}

DbmRc stamp_replay(struct view *view, const struct operation *operation)
{
    const struct item_part *time = &operation->record.value;
    if (time->size != sizeof(le64) || view->txn != NULL)
        return error_set(DBM_CORRUPT, "an item record is malformed");
    return remember_all(
        view, (struct stamp){view->store->commits, (DbmTime)get64(*(const le64 *)time->bytes)});
}
