/* ndbm.c - POSIX ndbm on a handle of dropin.h: each call is a transaction of its own. */
#include "compat/ndbm.h"

#include "compat/dropin.h"
#include "sys/buffer.h"
#include "sys/error.h"
#include "sys/mem.h"

#include <errno.h>

struct DBM {
    struct dropin dropin;
    int error;
    DbmBuffer values[2]; /* they take turns, since the last value may be the next key */
    unsigned turn;
};

DBM *dbm_open(const char *file, int flags, mode_t mode)
{
    int errno_before = errno;
    DBM *db = file == NULL ? NULL : mem_alloc(1, sizeof *db);
    if (db == NULL) {
        error_publish(file == NULL ? error_set(DBM_INVALID, "the name is NULL") : error_memory());
        return NULL;
    }
    if (dropin_open_pair(&db->dropin, file, dropin_options(flags, mode)) != DBM_OK) {
        int cause = errno;
        mem_free(db);
        errno = cause;
        return NULL;
    }
    errno = errno_before;
    return db;
}

void dbm_close(DBM *db)
{
    if (db == NULL)
        return;
    int errno_before = errno;
    int cause = dropin_close(&db->dropin) == DBM_OK ? errno_before : errno;
    buffer_free(&db->values[0]);
    buffer_free(&db->values[1]);
    mem_free(db);
    errno = cause;
}

static bool is_handle(const DBM *db)
{
    if (db == NULL)
        error_publish(error_set(DBM_INVALID, "the handle is NULL"));
    return db != NULL;
}

static Datum to_tdbm(datum given)
{
    return (Datum){given.dptr, given.dsize, ALIGN0};
}

static DbmRc note(DBM *db, DbmRc rc)
{
    if (error_is_failure(rc))
        db->error = errno;
    return rc;
}

datum dbm_fetch(DBM *db, datum key)
{
    Datum value;
    if (!is_handle(db) ||
        note(db, dropin_fetch(&db->dropin, to_tdbm(key), &db->values[db->turn], &value)) != DBM_OK)
        return (datum){NULL, 0};
    db->turn ^= 1;
    return (datum){value.dptr, value.dsize};
}

int dbm_store(DBM *db, datum key, datum content, int store_mode)
{
    if (!is_handle(db))
        return -1;
    DbmRc rc = note(db, dropin_store(&db->dropin, to_tdbm(key), to_tdbm(content), store_mode));
    return rc == DBM_OK ? 0 : rc == DBM_EXISTS ? 1 : -1;
}

int dbm_delete(DBM *db, datum key)
{
    return is_handle(db) && note(db, dropin_delete(&db->dropin, to_tdbm(key))) == DBM_OK ? 0 : -1;
}

static datum step(DBM *db, enum walk step, datum after)
{
    Datum key;
    if (!is_handle(db) || note(db, dropin_step(&db->dropin, step, to_tdbm(after), &key)) != DBM_OK)
        return (datum){NULL, 0};
    return (datum){key.dptr, key.dsize};
}

datum dbm_firstkey(DBM *db)
{
    return step(db, WALK_FIRST, (datum){NULL, 0});
}

datum dbm_nextkey(DBM *db)
{
    return step(db, WALK_NEXT, (datum){NULL, 0});
}

datum dbm_keyafter(DBM *db, datum key)
{
    return key.dptr != NULL ? step(db, WALK_AFTER, key) : dbm_nextkey(db);
}

int dbm_error(DBM *db)
{
    return is_handle(db) ? db->error : EINVAL;
}

int dbm_clearerr(DBM *db)
{
    if (!is_handle(db))
        return -1;
    db->error = 0;
    return 0;
}

int dbm_dirfno(DBM *db)
{
    return is_handle(db) ? dropin_fileno(&db->dropin, DBM_FILE_SPARE) : -1;
}

int dbm_pagfno(DBM *db)
{
    return is_handle(db) ? dropin_fileno(&db->dropin, DBM_FILE_DATABASE) : -1;
}

int dbm_rdonly(DBM *db)
{
    return is_handle(db) && dropin_is_read_only(&db->dropin);
}
