/*
 * dbm.h - the Seventh Edition's dbm on tdbm: ndbm with one global database.
 *
 * Results and their lifetimes are those of <ndbm.h>.  A program need not call
 * dbmclose(): a normal exit leaves the files complete.
 */
#ifndef TDBM_DBM_H
#define TDBM_DBM_H

#include "gdbm.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Open `file`.pag, which must exist; read-only if it may not be written.  0 or -1. */
int dbminit(const char *file);
int dbmclose(void);

datum fetch(datum key);

/* Replaces.  0 or -1. */
int store(datum key, datum content);

#ifndef __cplusplus
int delete (datum key);
#endif

datum firstkey(void);
datum nextkey(datum key);

#ifdef __cplusplus
}
#endif

#endif
