/*
 * model.c - db(3) as its manual pages have it, in one array.
 *
 * The cursor is a mark on an element.  A delete leaves a marked element in its place, dead.
 */
#include "tests/db185/common.h"

#include <stdlib.h>
#include <string.h>

enum { MOST = 1 << 14, NONE = -1 };

struct element {
    DBT key, data;
    bool is_dead;
};

struct array {
    DB db;
    BTREEINFO tree;
    RECNOINFO recno;
    int length, cursor;
    recno_t number;
    struct element elements[MOST];
};

static DBT copy_of(DBT given, size_t least, int pad)
{
    size_t size = given.size > least ? given.size : least;
    DBT copy = {malloc(size + 1), size};
    assert_non_null(copy.data);
    memset(copy.data, pad, size);
    memcpy(copy.data, given.data, given.size);
    return copy;
}

static int compare(const struct array *array, const DBT *a, const DBT *b)
{
    if (array->tree.compare != NULL)
        return array->tree.compare(a, b);
    int order = memcmp(a->data, b->data, a->size < b->size ? a->size : b->size);
    return order != 0 ? order : (a->size > b->size) - (a->size < b->size);
}

static void set_data(struct array *array, int at, DBT data)
{
    free(array->elements[at].data.data);
    array->elements[at].data = copy_of(data, array->recno.reclen, array->recno.bval);
    array->elements[at].is_dead = false;
}

static void insert(struct array *array, int at, DBT key, DBT data)
{
    assert_true(array->length < MOST);
    struct element *element = &array->elements[at];
    memmove(element + 1, element, (size_t)(array->length++ - at) * sizeof *element);
    *element = (struct element){.key = copy_of(key, 0, 0)};
    set_data(array, at, data);
    array->cursor += array->cursor >= at;
}

static void drop(struct array *array, int at)
{
    struct element *element = &array->elements[at];
    element->is_dead = true;
    if (at == array->cursor)
        return;
    free(element->key.data);
    free(element->data.data);
    memmove(element, element + 1, (size_t)(--array->length - at) * sizeof *element);
    array->cursor -= array->cursor > at;
}

static void set_cursor(struct array *array, int at)
{
    int old = array->cursor;
    array->cursor = at;
    if (old != NONE && array->elements[old].is_dead)
        drop(array, old);
}

static bool has_dead(const struct array *array)
{
    return array->cursor != NONE && array->elements[array->cursor].is_dead;
}

static recno_t number_at(const struct array *array, int at)
{
    return (recno_t)(at + 1 - (has_dead(array) && array->cursor < at));
}

/* The first live element that is not before `key`, or the length. */
static int seek(const struct array *array, const DBT *key, bool *is_exact)
{
    for (int at = 0; at < array->length; at++) {
        int order = array->db.type == DB_RECNO
                        ? (int)number_at(array, at) - (int)*(recno_t *)key->data
                        : compare(array, &array->elements[at].key, key);
        *is_exact = order == 0;
        if (order >= 0 && !array->elements[at].is_dead)
            return at;
    }
    *is_exact = false;
    return array->length;
}

static int refuse(void)
{
    errno = EINVAL;
    return RET_ERROR;
}

static int get(const DB *db, const DBT *key, DBT *data, unsigned flag)
{
    (void)flag;
    struct array *array = db->internal;
    bool is_exact;
    int at = seek(array, key, &is_exact);
    *data = array->elements[at].data;
    return !is_exact;
}

static int insert_number(struct array *array, recno_t number, DBT data)
{
    while (number_at(array, array->length) < number)
        insert(array, array->length, thing(""), thing(""));
    bool is_exact;
    int at = seek(array, &(DBT){&number, sizeof number}, &is_exact);
    insert(array, at, thing(""), data);
    return at;
}

static int insert_key(struct array *array, DBT key, DBT data)
{
    int at = 0;
    while (at < array->length && compare(array, &array->elements[at].key, &key) <= 0)
        at++;
    if (!(array->tree.flags & R_DUP) && at > 0 &&
        compare(array, &array->elements[at - 1].key, &key) == 0) {
        free(array->elements[--at].key.data); /* the dead one comes back */
        array->elements[at].key = copy_of(key, 0, 0);
        set_data(array, at, data);
    } else {
        insert(array, at, key, data);
    }
    return at;
}

static int put(const DB *db, DBT *key, const DBT *data, unsigned flag)
{
    struct array *array = db->internal;
    if ((array->recno.reclen > 0 && data->size > array->recno.reclen) ||
        (flag == R_CURSOR && (array->cursor == NONE || has_dead(array))))
        return refuse();
    if (flag == R_IAFTER || flag == R_IBEFORE) {
        array->number = *(recno_t *)key->data + (flag == R_IAFTER);
        insert_number(array, array->number, *data);
        *key = (DBT){&array->number, sizeof array->number};
        return 0;
    }
    bool is_exact = true;
    int at = flag == R_CURSOR ? array->cursor : seek(array, key, &is_exact);
    if (is_exact && flag == R_NOOVERWRITE)
        return RET_SPECIAL;
    if (flag == R_CURSOR || (is_exact && !(array->tree.flags & R_DUP)))
        set_data(array, at, *data);
    else
        at = db->type == DB_RECNO ? insert_number(array, *(recno_t *)key->data, *data)
                                  : insert_key(array, *key, *data);
    if (flag == R_SETCURSOR)
        set_cursor(array, at);
    return 0;
}

static int del(const DB *db, const DBT *key, unsigned flag)
{
    struct array *array = db->internal;
    if (flag == R_CURSOR && (array->cursor == NONE || has_dead(array)))
        return array->cursor == NONE ? refuse() : RET_SPECIAL;
    bool is_exact = true;
    int at = flag == R_CURSOR ? array->cursor : seek(array, key, &is_exact);
    if (!is_exact)
        return RET_SPECIAL;
    drop(array, at);
    while (flag == 0 && (array->tree.flags & R_DUP) && (at = seek(array, key, &is_exact), is_exact))
        drop(array, at);
    return 0;
}

static int seq(const DB *db, DBT *key, DBT *data, unsigned flag)
{
    struct array *array = db->internal;
    bool is_exact;
    int step = flag == R_LAST || flag == R_PREV ? -1 : 1;
    int at = flag == R_CURSOR ? seek(array, key, &is_exact)
             : (flag == R_NEXT || flag == R_PREV) && array->cursor != NONE ? array->cursor + step
             : step > 0                                                    ? 0
                                                                           : array->length - 1;
    if (has_dead(array) && at == array->cursor)
        at += step;
    if (at < 0 || at >= array->length)
        return RET_SPECIAL;
    set_cursor(array, at);
    array->number = number_at(array, array->cursor);
    *key = db->type == DB_RECNO ? (DBT){&array->number, sizeof array->number}
                                : array->elements[array->cursor].key;
    *data = array->elements[array->cursor].data;
    return 0;
}

static int close_array(DB *db)
{
    struct array *array = db->internal;
    array->cursor = NONE;
    while (array->length > 0)
        drop(array, array->length - 1);
    free(array);
    return 0;
}

DB *array_open(const char *file, int flags, int mode, DBTYPE type, const void *info)
{
    (void)file, (void)flags, (void)mode;
    struct array *array = calloc(1, sizeof *array);
    assert_non_null(array);
    array->db = (DB){type, close_array, del, get, put, seq, .internal = array};
    array->cursor = NONE;
    if (type == DB_BTREE)
        array->tree = *(const BTREEINFO *)info;
    if (type == DB_RECNO)
        array->recno = *(const RECNOINFO *)info;
    return &array->db;
}
