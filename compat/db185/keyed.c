/* keyed.c - a hash, or a B-tree without duplicates: the records are the main table's own. */
#include "compat/db185/handle.h"

#include <assert.h>

/* ---- The program's comparison ---- */

union context {
    void *pointer;
    db185_compare compare;
};
static_assert(sizeof(void *) == sizeof(db185_compare), "a function must fit in a context");

void *db185_context_of(db185_compare compare)
{
    return (union context){.compare = compare}.pointer;
}

int db185_compare_keys(void *context, Datum a, Datum b)
{
    return (union context){context}.compare(&(DBT){a.dptr, (size_t)a.dsize},
                                            &(DBT){b.dptr, (size_t)b.dsize});
}

/* ---- Records.  A NULL `table` is an old file. ---- */

static DbmRc fetch(struct db185 *db, Dbm *table, Tid *tid, Datum key)
{
    struct db185_copy *copy = &db->values.spare;
    Datum value = {0};
    DbmRc rc = table != NULL ? DbmFetchCopy(table, tid, key, &copy->buffer, &value)
                             : dropin_fetch(&db->file, key, &copy->buffer, &value);
    copy->size = value.dsize;
    return rc;
}

static DbmRc store(struct db185_call *call, Dbm *table, Tid *tid, Datum key, DbmStoreMode mode)
{
    return table != NULL ? DbmStore(table, tid, key, call->value, mode)
                         : dropin_store(&call->db->file, key, call->value, mode);
}

static DbmRc get(void *context, Dbm *table, Tid *tid)
{
    struct db185_call *call = context;
    return fetch(call->db, table, tid, call->key);
}

DbmRc db185_cursor_is_gone(void)
{
    return db185_refuse("the cursor's record has been deleted");
}

DbmRc db185_replace_at_cursor(struct db185_call *call, Dbm *table, Tid *tid)
{
    Datum key = db185_datum(&call->db->places.last);
    DbmRc rc = table != NULL ? DbmFind(table, tid, key, NULL) : dropin_find(&call->db->file, key);
    if (rc == DBM_NOTFOUND)
        return db185_cursor_is_gone();
    return rc == DBM_OK ? store(call, table, tid, key, DBM_REPLACE) : rc;
}

static DbmRc put(void *context, Dbm *table, Tid *tid)
{
    struct db185_call *call = context;
    if (call->flag == R_CURSOR)
        return db185_replace_at_cursor(call, table, tid);
    call->has_moved = call->flag == R_SETCURSOR;
    DbmRc rc = call->has_moved ? db185_keep(&call->db->places.spare, call->key) : DBM_OK;
    DbmStoreMode mode = call->flag == R_NOOVERWRITE ? DBM_INSERT : DBM_REPLACE;
    return rc == DBM_OK ? store(call, table, tid, call->key, mode) : rc;
}

static DbmRc del(void *context, Dbm *table, Tid *tid)
{
    struct db185_call *call = context;
    Datum key = call->flag == R_CURSOR ? db185_datum(&call->db->places.last) : call->key;
    return table != NULL ? DbmDelete(table, tid, key) : dropin_delete(&call->db->file, key);
}

/* ---- Scans ---- */

static DbmRc move(DbmCursor *cursor, unsigned flag, Datum from, Datum *key, Datum *value)
{
    switch (flag) {
    case R_FIRST:
        return DbmCursorFirst(cursor, key, value);
    case R_LAST:
        return DbmCursorLast(cursor, key, value);
    case R_NEXT:
        return DbmCursorAfter(cursor, from, key, value);
    case R_PREV:
        return DbmCursorBefore(cursor, from, key, value);
    default:
        return DbmCursorSeek(cursor, from, key, value);
    }
}

DbmRc db185_step(struct db185 *db, Dbm *table, Tid *tid, unsigned flag, Datum from,
                 bool wants_value)
{
    DbmCursor *cursor;
    Datum key;
    Datum value;
    DbmRc rc = DbmCursorOpen(table, tid, &cursor);
    if (rc != DBM_OK)
        return rc;
    rc = move(cursor, flag, from, &key, wants_value ? &value : NULL);
    if (rc == DBM_OK)
        rc = db185_keep(&db->places.spare, key);
    if (rc == DBM_OK && wants_value)
        rc = db185_keep(&db->values.spare, value);
    DbmCursorClose(cursor);
    return rc;
}

/* In the order of the old file, even if it is converted on the way. */
static DbmRc step_in_old_file(struct db185 *db, unsigned flag, Datum from)
{
    for (enum walk step = flag == R_FIRST ? WALK_FIRST : WALK_AFTER;; step = WALK_NEXT) {
        Datum key;
        DbmRc rc = dropin_step(&db->file, step, from, &key);
        if (rc != DBM_OK || (rc = db185_keep(&db->places.spare, key)) != DBM_OK)
            return rc;
        rc = fetch(db, db->file.dbm, db->tid, key);
        if (rc != DBM_NOTFOUND)
            return rc;
    }
}

static DbmRc seq(void *context, Dbm *table, Tid *tid)
{
    struct db185_call *call = context;
    struct db185 *db = call->db;
    Datum from = call->flag == R_CURSOR ? call->key : db185_datum(&db->places.last);
    DbmRc rc;
    if (call->flag == R_CURSOR && db->calls.type == DB_HASH) {
        rc = fetch(db, table, tid, from);
        if (rc == DBM_OK)
            rc = db185_keep(&db->places.spare, from);
    } else if (db->file.old != NULL && tid == NULL) {
        rc = step_in_old_file(db, call->flag, from);
    } else {
        rc = db185_step(db, table, tid, call->flag, from, true);
    }
    call->has_moved = true;
    return rc == DBM_OK ? db185_keep(&db->keys.spare, db185_datum(&db->places.spare)) : rc;
}

const struct db185_method db185_keyed = {get, put, del, seq, .takes_steps = false};
