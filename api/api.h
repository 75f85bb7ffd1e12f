/* api.h - what the functions of tdbm.h share: checks of arguments, and the way out. */
#ifndef TDBM_API_API_H
#define TDBM_API_API_H

#include "backends/backends.h"
#include "txn/span.h"

/* Every call returns through here, so that a failure has its message and errno. */
static inline DbmRc api_return(DbmRc rc)
{
    return error_is_failure(rc) ? error_publish(rc) : rc;
}

/* DBM_INVALID, with the message "the `what` is NULL". */
DbmRc api_null(const char *what);

DbmRc api_part(Datum datum, const char *what, struct item_part *part);

/* Copy a struct that starts with its size.  Fields that this version lacks must be zero. */
DbmRc api_options(const void *given, void *options, size_t size);

/* Of a table or a function; `what` says which. */
DbmRc api_name(const char *name, const char *what);

DbmRc api_table_options(const DbmTableOptions *options);

/*
 * For `while (api_is_elsewhere(dbm, &tid, &rc))` around a call that takes a Tid:
 * true if `*rc` says that the call must be made again, with the new `*tid`.
 */
static inline bool api_is_elsewhere(Dbm *dbm, const Tid **tid, DbmRc *rc)
{
    return *rc == DBM_ELSEWHERE && (*rc = span_twin(dbm, *tid, tid)) == DBM_OK;
}

DbmRc api_commit_mode(DbmCommitMode mode);
DbmRc api_timeout(int timeout_ms);

static inline DbmRc api_store_mode(DbmStoreMode mode)
{
    return mode == DBM_INSERT || mode == DBM_REPLACE
               ? DBM_OK
               : error_set(DBM_INVALID, "%d is neither DBM_INSERT nor DBM_REPLACE", mode);
}

/* Run `read`, and hand out the key and the value that the caller has asked for. */
DbmRc api_read(Dbm *dbm, const Tid *tid, const struct read *read, Datum *key, Datum *value);

#endif
