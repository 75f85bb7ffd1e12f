/* common.h - what the tests of db(3) share. */
#ifndef TDBM_TESTS_DB185_COMMON_H
#define TDBM_TESTS_DB185_COMMON_H

#include "compat/db185/db_185.h"
#include "tests/support/support.h"

#include <errno.h>
#include <fcntl.h>

#define CREATE (O_RDWR | O_CREAT)

#define assert_fails(call, cause)                                                                  \
    (errno = 0, assert_int_equal(call, RET_ERROR), assert_int_equal(errno, cause))
#define assert_refused(call, cause) (errno = 0, assert_null(call), assert_int_equal(errno, cause))

typedef DB *(*opener)(const char *file, int flags, int mode, DBTYPE type, const void *info);

/* Berkeley DB 5.3's, the real db 1.85, and the manual pages in an array, which has no file. */
DB *libdb_open(const char *file, int flags, int mode, DBTYPE type, const void *info);
DB *libdb1_open(const char *file, int flags, int mode, DBTYPE type, const void *info);
DB *array_open(const char *file, int flags, int mode, DBTYPE type, const void *info);

DB *must_open(const char *file, int flags, DBTYPE type, const void *info);
void must_close(DB *db);

DBT thing(const char *string);
int put_text(const DB *db, const char *key, const char *data, unsigned flag);
int put_number(const DB *db, recno_t number, const char *data, unsigned flag);
int del_number(const DB *db, recno_t number);
/* A scan, as "key=data key=data "; until the next call. */
const char *contents(const DB *db);

/* Backwards, and blind to case. */
int compare_oddly(const DBT *a, const DBT *b);

int test_calls(void);
int test_random(void);
int test_recno(void);

#endif
