/* file.h - a handle of the gdbm API. */
#ifndef TDBM_COMPAT_GDBM_FILE_H
#define TDBM_COMPAT_GDBM_FILE_H

#include "compat/gnu_rules.h"

/* What gdbm_setopt() sets.  Only `sync` has any effect. */
struct settings {
    bool sync, mmap, central_free, coalesce, cache_auto, numsync;
    size_t cache_size, map_size;
};

struct gdbm_file_info {
    struct dropin dropin;
    char *name;
    int flags; /* as given to the open */
    struct settings settings;

    gdbm_error error;
    int cause;
    bool has_failed;
    char message[1100]; /* or empty, for the error's own words */
};

/*
 * Record a published result, for which gdbm's number is `error`.  `file` may be NULL.  errno goes
 * back to `errno_before` unless the system had the cause.  Gives 0 for DBM_OK, and otherwise -1.
 */
int file_result(GDBM_FILE file, DbmRc rc, gdbm_error error, int errno_before);

/* The same for a failure that has only been noted. */
int file_refuse(GDBM_FILE file, gdbm_error error, DbmRc noted);

/* Records a failure if it is not. */
bool file_is_handle(GDBM_FILE file);

#endif
