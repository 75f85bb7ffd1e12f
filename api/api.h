/* api.h - what the functions of tdbm.h share: checks of arguments, and the way out. */
#ifndef TDBM_API_API_H
#define TDBM_API_API_H

#include "txn/access.h"

/* Every call returns through here, so that a failure has its message and errno. */
static inline DbmRc api_return(DbmRc rc)
{
    return error_is_failure(rc) ? error_publish(rc) : rc;
}

/* DBM_INVALID, with the message "the `what` is NULL". */
DbmRc api_null(const char *what);

DbmRc api_part(Datum datum, const char *what, struct item_part *part);

/* Copy a struct that starts with its size.  Fields that this version lacks must be zero. */
DbmRc api_options(const void *given, size_t smallest, void *options, size_t size);

DbmRc api_commit_mode(DbmCommitMode mode);

/* Run `read`, and hand out the key and the value that the caller has asked for. */
DbmRc api_read(Dbm *dbm, const Tid *tid, const struct read *read, Datum *key, Datum *value);

#endif
