/* dbm_datum.h - the key or value of <ndbm.h>, <dbm.h> and <gdbm.h>. */
#ifndef TDBM_DATUM_H
#define TDBM_DATUM_H

/* POSIX has void * and size_t here; programs and libgdbm_compat have these. */
typedef struct {
    char *dptr;
    int dsize;
} datum;

#endif
