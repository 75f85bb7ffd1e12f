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

/* The default, unless so few records mean a quick trial. */
static inline uint64_t trial_intention_limit(uint64_t records)
{
    enum { LEAST_FOR_DEFAULT_LIMIT = 100000 };
    return records < LEAST_FOR_DEFAULT_LIMIT ? records * VALUE_SIZE : 0;
}

/* Starts as zeros. */
struct log_watch {
    DbmStatistics last;
    uint64_t full_bytes; /* 0 until a checkpoint has been seen */
};

/*
 * Ask between batches of commits.  It sees how long the log gets before a checkpoint, and is true
 * within 1% of that the next time.
 */
static inline bool log_is_full(struct log_watch *watch, Dbm *dbm)
{
    DbmStatistics now = statistics_of(dbm);
    if (now.applies != watch->last.applies)
        watch->full_bytes = watch->last.intention_bytes - watch->last.intention_bytes / 100;
    watch->last = now;
    return watch->full_bytes != 0 && now.intention_bytes >= watch->full_bytes;
}

#endif
