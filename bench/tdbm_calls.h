/* tdbm_calls.h - what the files that call tdbm.h share. */
#ifndef TDBM_BENCH_TDBM_CALLS_H
#define TDBM_BENCH_TDBM_CALLS_H

#include "bench/common.h"
#include "bench/records.h"

#include "tdbm.h"

static inline void check(DbmRc rc)
{
    if (rc != DBM_OK)
        die("%s: %s", DbmErrorString(rc), DbmErrorMessage());
}

static inline bool found(DbmRc rc)
{
    if (rc != DBM_NOTFOUND)
        check(rc);
    return rc == DBM_OK;
}

static inline Datum to_datum(struct bytes bytes)
{
    return (Datum){(char *)bytes.data, (int)bytes.size, ALIGN0};
}

static inline struct bytes from_datum(Datum item)
{
    return (struct bytes){item.dptr, (size_t)item.dsize};
}

static inline DbmStatistics statistics_of(Dbm *dbm)
{
    DbmStatistics stats = {.size = sizeof stats};
    check(DbmStats(dbm, &stats));
    return stats;
}

#endif
