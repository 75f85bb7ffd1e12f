/*
 * ndbm.h - POSIX ndbm on tdbm, with the ABI of libgdbm_compat.
 *
 * Each store or delete is a transaction.  It survives the death of the process
 * once it returns, and power loss once the database is closed.  A failure sets
 * errno, and DbmErrorMessage()
 * of <tdbm.h> says more.  In a program that has gdbm_errno, the calls set that too.
 *
 * A returned datum is a writable copy that the handle owns, aligned as by
 * malloc().  A value lasts until the next fetch, a key until the next
 * dbm_firstkey() or dbm_nextkey(); either may be an argument of any call.
 * A handle is for one thread at a time.
 */
#ifndef TDBM_NDBM_H
#define TDBM_NDBM_H

#include "gdbm.h"

#include <stddef.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

#define DBM_INSERT 0
#define DBM_REPLACE 1

/* The start of a handle.  It is a complete type because configure scripts take its size. */
typedef struct DBM {
    int tdbm_error; /* use dbm_error() */
} DBM;

/*
 * Open `file`.pag and `file`.dir.  `flags` and `mode` are those of open(2), but
 * O_WRONLY reads too, and O_SYNC or O_DSYNC makes each write durable.  The files of
 * gdbm, sdbm and Berkeley DB (`file`.db) are read as they are, and converted by the first write.
 */
DBM *dbm_open(const char *file, int flags, mode_t mode);
void dbm_close(DBM *db);

/* A NULL `dptr` is a miss, or an error if dbm_error() says so. */
datum dbm_fetch(DBM *db, datum key);

/* 0; 1 if DBM_INSERT found the key; -1.  Neither `dptr` may be NULL. */
int dbm_store(DBM *db, datum key, datum content, int store_mode);

/* 0; -1 for an error, and for a miss, which leaves dbm_error() alone. */
int dbm_delete(DBM *db, datum key);

/* A NULL `dptr` is the end.  A walk may go on after stores and deletes. */
datum dbm_firstkey(DBM *db);
datum dbm_nextkey(DBM *db);

/* Not in POSIX: go on from `key`, which need not exist, as the old dbm's nextkey() does. */
datum dbm_keyafter(DBM *db, datum key);

/* The last failure since dbm_clearerr() as an errno value, EPERM for a reader's write; or 0. */
int dbm_error(DBM *db);
int dbm_clearerr(DBM *db);

int dbm_dirfno(DBM *db);
int dbm_pagfno(DBM *db);
int dbm_rdonly(DBM *db);

#ifdef __cplusplus
}
#endif

#endif
