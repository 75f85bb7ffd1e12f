/* past.c - the past of versioned tables. */
#include "api/api.h"

#include "backends/versioned/versioned.h"

DbmRc DbmHistoryCommitAt(Dbm *dbm, DbmTime time, uint64_t *commit)
{
    if (dbm == NULL || commit == NULL)
        return api_null(dbm == NULL ? "handle" : "place for the commit");
    return api_return(history_commit_at(dbm, time, commit));
}

DbmRc DbmHistoryCommitAfter(Dbm *dbm, uint64_t after, uint64_t *commit, DbmTime *time)
{
    struct stamp next;
    if (dbm == NULL)
        return api_null("handle");
    DbmRc rc = history_commit_after(dbm, after, &next);
    if (rc == DBM_OK && commit != NULL)
        *commit = next.commit;
    if (rc == DBM_OK && time != NULL)
        *time = next.time;
    return api_return(rc);
}

DbmRc DbmBeginAsOf(Dbm *dbm, uint64_t commit, Tid **tid)
{
    if (dbm == NULL || tid == NULL)
        return api_null(dbm == NULL ? "handle" : "place for the transaction");
    struct call call;
    DbmRc rc = call_begin(&call, dbm);
    return api_return(call_end(&call, rc == DBM_OK ? txn_begin_past(&call, commit, tid) : rc));
}

DbmRc DbmHistoryOpen(Dbm *dbm, Datum key, uint64_t from, uint64_t to, DbmHistory **history)
{
    struct item_part part;
    if (dbm == NULL || history == NULL)
        return api_null(dbm == NULL ? "handle" : "place for the history");
    DbmRc rc = api_part(key, "key", &part);
    return api_return(rc == DBM_OK ? history_open(dbm, &part, from, to, history) : rc);
}

DbmRc DbmHistoryOpenAll(Dbm *dbm, uint64_t from, uint64_t to, DbmHistory **history)
{
    if (dbm == NULL || history == NULL)
        return api_null(dbm == NULL ? "handle" : "place for the history");
    return api_return(history_open(dbm, NULL, from, to, history));
}

DbmRc DbmHistoryNext(DbmHistory *history, DbmVersion *version)
{
    if (history == NULL || version == NULL)
        return api_null(history == NULL ? "history" : "place for the version");
    return api_return(history_next(history, version));
}

void DbmHistoryClose(DbmHistory *history)
{
    if (history != NULL)
        history_close(history);
}

DbmRc DbmVacuum(Dbm *dbm, const DbmVacuumOptions *given, uint64_t *versions)
{
    DbmVacuumOptions options;
    uint64_t count = 0;
    if (dbm == NULL)
        return api_null("handle");
    DbmRc rc = api_options(given, &options, sizeof options);
    if (rc == DBM_OK && (options.older_than < 0 || options.repeat_ms < 0))
        rc = error_set(DBM_INVALID, "an age or a pause cannot be negative");
    if (rc == DBM_OK && options.repeat_ms > 0 && options.stop == NULL)
        rc = error_set(DBM_INVALID, "a vacuum that repeats needs a function to stop it");
    if (rc == DBM_OK)
        rc = vacuum(dbm, &options, &count);
    if (versions != NULL)
        *versions = count;
    return api_return(rc);
}
