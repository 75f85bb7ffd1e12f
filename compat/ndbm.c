/* ndbm.c - POSIX ndbm on top of tdbm.h: each call is a transaction of its own. */
#include "compat/ndbm.h"

#include "compat/foreign/refuse.h"
#include "sys/buffer.h"
#include "sys/error.h"
#include "sys/mem.h"
#include "tdbm.h"

#include <errno.h>
#include <fcntl.h>

struct DBM {
    Dbm *dbm;
    DbmCursor *cursor;
    bool read_only;
    int error;
    DbmBuffer key;
    DbmBuffer values[2]; /* they take turns, since the last value may be the next key */
    unsigned turn;
};

enum { MODE_BITS = 07777 };

static DbmOptions options_of(int flags, mode_t mode)
{
    bool read_only = (flags & O_ACCMODE) == O_RDONLY;
    DbmOptions options = {
        .size = sizeof options,
        .flags = DBM_OPEN_EXACT_MODE | (flags & O_CREAT ? DBM_OPEN_CREATE : DBM_OPEN_MUST_EXIST),
        .config.mode = (int)(mode & MODE_BITS),
        .commit_mode = flags & (O_SYNC | O_DSYNC) ? DBM_COMMIT_LOG : DBM_COMMIT_LAZY,
    };
    if (read_only)
        options.flags |= DBM_OPEN_READONLY;
    if ((flags & O_CREAT) && (flags & O_EXCL))
        options.flags |= DBM_OPEN_EXCLUSIVE;
    if ((flags & O_TRUNC) && !read_only)
        options.flags |= DBM_OPEN_TRUNCATE;
    if (flags & O_NOFOLLOW)
        options.flags |= DBM_OPEN_NOFOLLOW;
    return options;
}

static DbmRc open_pair(DBM *db, const char *file, DbmOptions options)
{
    char *pag = string_join(file, ".pag");
    char *dir = string_join(file, ".dir");
    DbmRc rc = pag == NULL || dir == NULL ? error_memory() : DBM_OK;
    if (rc == DBM_OK && !(options.flags & DBM_OPEN_TRUNCATE))
        rc = foreign_refuse_berkeley(file, pag);
    options.spare_path = dir;
    rc = rc == DBM_OK ? DbmOpenWith(pag, &options, &db->dbm, NULL) : error_publish(rc);
    int cause = errno;
    mem_free(pag);
    mem_free(dir);
    errno = cause;
    return rc;
}

DBM *dbm_open(const char *file, int flags, mode_t mode)
{
    int errno_before = errno;
    DBM *db = file == NULL ? NULL : mem_alloc(1, sizeof *db);
    if (db == NULL) {
        error_publish(file == NULL ? error_set(DBM_INVALID, "the name is NULL") : error_memory());
        return NULL;
    }
    DbmOptions options = options_of(flags, mode);
    db->read_only = options.flags & DBM_OPEN_READONLY;
    if (open_pair(db, file, options) != DBM_OK) {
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
    DbmCursorClose(db->cursor);
    buffer_free(&db->key);
    buffer_free(&db->values[0]);
    buffer_free(&db->values[1]);
    Dbm *dbm = db->dbm;
    mem_free(db);
    if (DbmClose(dbm) == DBM_OK)
        errno = errno_before;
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
    if (!is_handle(db) || note(db, DbmFetchCopy(db->dbm, NULL, to_tdbm(key), &db->values[db->turn],
                                                &value)) != DBM_OK)
        return (datum){NULL, 0};
    db->turn ^= 1;
    return (datum){value.dptr, value.dsize};
}

int dbm_store(DBM *db, datum key, datum content, int store_mode)
{
    if (!is_handle(db))
        return -1;
    DbmRc rc = note(db, DbmStore(db->dbm, NULL, to_tdbm(key), to_tdbm(content), store_mode));
    return rc == DBM_OK ? 0 : rc == DBM_EXISTS ? 1 : -1;
}

int dbm_delete(DBM *db, datum key)
{
    return is_handle(db) && note(db, DbmDelete(db->dbm, NULL, to_tdbm(key))) == DBM_OK ? 0 : -1;
}

/* Step to the key that follows `after`, if that is not NULL, and else as `move` does. */
static datum step(DBM *db, const datum *after, DbmRc (*move)(DbmCursor *, Datum *, Datum *))
{
    Datum key = {0};
    DbmRc rc = DBM_OK;
    if (!is_handle(db))
        return (datum){NULL, 0};
    if (db->cursor == NULL)
        rc = DbmCursorOpen(db->dbm, NULL, &db->cursor);
    if (rc == DBM_OK)
        rc = after != NULL ? DbmCursorAfter(db->cursor, to_tdbm(*after), &key, NULL)
                           : move(db->cursor, &key, NULL);
    if (rc == DBM_OK && (rc = buffer_set(&db->key, key.dptr, (size_t)key.dsize)) != DBM_OK)
        error_publish(rc);
    return note(db, rc) == DBM_OK ? (datum){db->key.bytes, key.dsize} : (datum){NULL, 0};
}

datum dbm_firstkey(DBM *db)
{
    return step(db, NULL, DbmCursorFirst);
}

datum dbm_nextkey(DBM *db)
{
    return step(db, NULL, DbmCursorNext);
}

datum dbm_keyafter(DBM *db, datum key)
{
    return step(db, key.dptr != NULL ? &key : NULL, DbmCursorNext);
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
    return is_handle(db) ? DbmFileno(db->dbm, DBM_FILE_SPARE) : -1;
}

int dbm_pagfno(DBM *db)
{
    return is_handle(db) ? DbmFileno(db->dbm, DBM_FILE_DATABASE) : -1;
}

int dbm_rdonly(DBM *db)
{
    return is_handle(db) && db->read_only;
}
