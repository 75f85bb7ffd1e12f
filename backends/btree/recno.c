/* recno.c - records by number: a B-tree whose keys are numbers, most significant byte first. */
#include "backends/btree/btree.h"

#include "sys/mem.h"
#include "txn/tree/access.h"

#include <inttypes.h>

static DbmRc check_key(const struct item_part *key)
{
    if (key->size != sizeof(be64))
        return error_set(DBM_INVALID, "a record number has 8 bytes, not %" PRIu32, key->size);
    if (get_be64(key->bytes) == 0)
        return error_set(DBM_INVALID, "record numbers start at 1");
    return DBM_OK;
}

static DbmRc recno_get(struct pager *pager, const struct table *table, enum page_lock lock,
                       enum value_want want, struct item *record)
{
    DbmRc rc = check_key(&record->key);
    return rc == DBM_OK ? btree_get(pager, table, lock, want, record) : rc;
}

static DbmRc recno_remove(struct pager *pager, const struct table *table, const struct item *record)
{
    DbmRc rc = check_key(&record->key);
    return rc == DBM_OK ? btree_remove(pager, table, record) : rc;
}

static DbmRc recno_check(const struct table *table, const struct item *record)
{
    DbmRc rc = check_key(&record->key);
    if (rc == DBM_OK && table->record_size != 0 && record->value.size > table->record_size)
        return error_set(DBM_TOOBIG,
                         "the value has %" PRIu32 " bytes, and the table's records have %" PRIu32,
                         record->value.size, table->record_size);
    return rc;
}

static DbmRc recno_put(struct pager *pager, const struct table *table, const struct item *record,
                       DbmStoreMode mode)
{
    uint32_t size = record->value.size;
    DbmRc rc = recno_check(table, record);
    if (rc != DBM_OK || table->record_size == 0 || size == table->record_size)
        return rc == DBM_OK ? btree_put(pager, table, record, mode) : rc;

    uint8_t *bytes = mem_resize(NULL, table->record_size);
    if (bytes == NULL)
        return error_memory();
    memset(bytes_put(bytes, record->value.bytes, size), table->pad, table->record_size - size);
    struct item padded = *record;
    padded.value.bytes = bytes;
    padded.value.size = table->record_size;
    rc = btree_put(pager, table, &padded, mode);
    mem_free(bytes);
    return rc;
}

const struct method recno_method = {
    .is_ordered = true,
    .check = recno_check,
    .get = recno_get,
    .step = btree_step,
    .put = recno_put,
    .remove = recno_remove,
    .clear = btree_clear,
    .survey = btree_survey,
};

struct append {
    struct task task; /* first */
    struct item_part value;
    uint64_t number;
};

/* The write lock on the last leaf makes appenders take turns.  Numbers in doubt are passed over. */
static DbmRc run_append(struct task *task, struct view *view)
{
    struct append *append = (struct append *)task;
    struct table table;
    DbmRc rc = catalog_open(view, task->handle, &table);
    if (rc != DBM_OK)
        return rc;
    if (table.method != &recno_method)
        return error_set(DBM_INVALID, "only a recno table can be appended to");

    struct item last;
    struct item_run run;
    rc = btree_step(&view->pager, &table, &(struct step){STEP_BEFORE, NULL, LOCK_WRITE, WANT_SIZE},
                    &last, &run);
    if (error_is_failure(rc))
        return rc;
    if (rc == DBM_OK && last.key.size != sizeof(be64))
        return error_set(DBM_CORRUPT, "the table has a key that is no record number");
    append->number = rc == DBM_OK ? get_be64(last.key.bytes) : 0;

    struct item_part in_doubt = prepared_last_key((*view->state)->prepared, &table);
    if (in_doubt.size == sizeof(be64))
        append->number = max64(append->number, get_be64(in_doubt.bytes));
    if (append->number == UINT64_MAX)
        return error_set(DBM_TOOBIG, "the table has used up its record numbers");

    be64 key = make_be64(++append->number);
    struct operation operation = {.record = {0, part_of(&key, sizeof key), append->value}};
    return access_change(view, &table, &operation, DBM_INSERT);
}

DbmRc recno_append(Dbm *handle, const Tid *tid, const struct item_part *value, uint64_t *number)
{
    struct append append = {{run_append, TASK_WRITES_ONCE, handle}, *value, 0};
    DbmRc rc = access_run(&append.task, tid);
    if (rc == DBM_OK && number != NULL)
        *number = append.number;
    return rc;
}
