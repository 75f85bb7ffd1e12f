/*
 * db_185.h - 4.4BSD's db(3) on tdbm.  See tdbm_dbopen(3).
 *
 * The numbers and the layouts are those of Berkeley DB's header of this name.
 * A DB is for one thread at a time.  The bytes that a call returns are a copy,
 * which lasts until the next call on that DB, and may be an argument of it.
 * After a failure, DbmErrorMessage() of <tdbm.h> says more than errno.
 */
#ifndef TDBM_DB_185_H
#define TDBM_DB_185_H

#include <limits.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Programs of that age write their own prototypes with it. */
#ifndef __P
#define __P(parameters) parameters
#endif

#define RET_ERROR (-1)
#define RET_SUCCESS 0
#define RET_SPECIAL 1 /* no such key, the key exists, or the end of a scan */

typedef uint32_t recno_t; /* from 1 */
#define MAX_REC_NUMBER 0xffffffff

/* These describe Berkeley DB's files, not tdbm's, and are here only for programs that name them. */
typedef uint32_t pgno_t;
typedef uint16_t indx_t;
#define MAX_PAGE_NUMBER 0xffffffff
#define MAX_PAGE_OFFSET 65535
#define BTREEMAGIC 0x053162
#define BTREEVERSION 3
#define HASHMAGIC 0x061561
#define HASHVERSION 2

typedef struct {
    void *data;
    size_t size; /* up to INT_MAX */
} DBT;

/* A call takes one of these, or 0. */
#define R_CURSOR 1      /* del, put: the cursor's record; seq: go to the key */
#define R_FIRST 3       /* seq */
#define R_IAFTER 4      /* put, in a recno */
#define R_IBEFORE 5     /* put, in a recno */
#define R_LAST 6        /* seq, but not in a hash */
#define R_NEXT 7        /* seq */
#define R_NOOVERWRITE 8 /* put */
#define R_PREV 9        /* seq, but not in a hash */
#define R_SETCURSOR 10  /* put, but not in a hash */
#define R_RECNOSYNC 11  /* sync of a recno: only `bfname`, not the flat file */

typedef enum { DB_BTREE, DB_HASH, DB_RECNO } DBTYPE;

typedef struct __db {
    DBTYPE type;
    int (*close)(struct __db *db);
    int (*del)(const struct __db *db, const DBT *key, unsigned flag);
    int (*get)(const struct __db *db, const DBT *key, DBT *data, unsigned flag);
    int (*put)(const struct __db *db, DBT *key, const DBT *data, unsigned flag);
    int (*seq)(const struct __db *db, DBT *key, DBT *data, unsigned flag);
    int (*sync)(const struct __db *db, unsigned flag);
    void *internal;
    int (*fd)(const struct __db *db);
} DB;

/* In the three structs below, a field without a comment has no effect. */

#define R_DUP 0x01

typedef struct {
    uint32_t flags; /* R_DUP; counts only for a new file */
    uint32_t cachesize;
    uint32_t maxkeypage;
    uint32_t minkeypage;
    uint32_t psize;                             /* of a new file's pages: 0, or 512 to 65536 */
    int (*compare)(const DBT *a, const DBT *b); /* the same at every open; NULL is by bytes */
    size_t (*prefix)(const DBT *a, const DBT *b);
    int lorder;
} BTREEINFO;

typedef struct {
    uint32_t bsize; /* of a new file's pages, if it is a power of two from 512 to 65536 */
    uint32_t ffactor;
    uint32_t nelem;
    uint32_t cachesize;
    uint32_t (*hash)(const void *key, size_t size);
    int lorder;
} HASHINFO;

#define R_FIXEDLEN 0x01
#define R_NOKEY 0x02
#define R_SNAPSHOT 0x04

typedef struct {
    uint32_t flags; /* of the three above */
    uint32_t cachesize;
    uint32_t psize; /* as for a B-tree */
    int lorder;
    size_t reclen;      /* with R_FIXEDLEN */
    unsigned char bval; /* ends a record, or pads a fixed one; 0 is a newline, or a space */
    char *bfname;       /* a tdbm file to hold the records, instead of memory */
} RECNOINFO;

/* `flags` and `mode` as for open().  `file` and `info`, the struct for `type`, may be NULL. */
DB *dbopen(const char *file, int flags, int mode, DBTYPE type, const void *info);
/* The same, for programs that were compiled with Berkeley DB's header. */
DB *__db185_open(const char *file, int flags, int mode, DBTYPE type, const void *info);

/* ---- With <tdbm.h> ---- */

struct Dbm;
struct Tid;

/*
 * Run the later get, put, del and seq calls of `db` in `tid`; with NULL, each in a
 * transaction of its own again.  Closing `db` aborts a `tid` that is still set.
 * 0, or -1 with errno.
 */
int DbmDbSetTid(const DB *db, struct Tid *tid);

/* A handle on the main table of the database under `db`, which closes it; or NULL with errno. */
struct Dbm *DbmDbHandle(const DB *db);

#ifdef __cplusplus
}
#endif

#endif
