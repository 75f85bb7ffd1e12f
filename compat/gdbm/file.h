/* file.h - a handle of the gdbm API. */
#ifndef TDBM_COMPAT_GDBM_FILE_H
#define TDBM_COMPAT_GDBM_FILE_H

#include "compat/dropin.h"
#include "compat/gdbm.h"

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

/* Record a failure that has been published.  `file` may be NULL.  Gives -1. */
int file_fail(GDBM_FILE file, gdbm_error error, DbmRc rc);

/* Record any result: `otherwise` is for failures that gdbm has no one number for.  0 or -1. */
int file_result(GDBM_FILE file, DbmRc rc, gdbm_error otherwise);

/* Records a failure if it is not. */
bool file_is_handle(GDBM_FILE file);

#endif
