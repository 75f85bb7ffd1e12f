/* upkeep.c - statistics, checks, compaction and backups. */
#include "api/api.h"

#include "txn/admit.h"
#include "txn/backup.h"
#include "txn/inspect.h"
#include "txn/space.h"

DbmRc DbmStats(Dbm *dbm, DbmStatistics *stats)
{
    if (dbm == NULL || stats == NULL)
        return api_null(dbm == NULL ? "handle" : "place for the statistics");
    if (stats->size < sizeof *stats)
        return api_return(error_set(DBM_INVALID, "the statistics' size field is not set"));

    struct call call;
    DbmStatistics found;
    DbmRc rc = call_begin(&call, dbm);
    if (rc == DBM_OK)
        rc = inspect_stats(&call, &found);
    if (rc == DBM_OK) {
        found.size = sizeof found;
        *stats = found;
    }
    return api_return(call_end(&call, rc));
}

DbmRc DbmCheck(Dbm *dbm, DbmProblemFunction report, void *context)
{
    if (dbm == NULL)
        return api_null("handle");
    struct survey survey = {.report = report, .context = context};
    struct call call;
    DbmRc rc = call_begin(&call, dbm);
    return api_return(call_end(&call, rc == DBM_OK ? inspect_check(&call, &survey) : rc));
}

DbmRc DbmCompact(Dbm *dbm)
{
    if (dbm == NULL)
        return api_null("handle");
    struct call call;
    DbmRc rc = call_begin(&call, dbm);
    if (rc == DBM_OK && dbm->read_only)
        rc = error_set(DBM_READONLY, "cannot compact through a read-only handle");
    if (rc == DBM_OK && !call.store->is_volatile && (rc = admit(&call, ADMIT_WRITER)) == DBM_OK) {
        rc = space_compact(call.store);
        admit_release(call.store, true);
    }
    return api_return(call_end(&call, rc));
}

DbmRc DbmBackup(Dbm *dbm, const char *pathname)
{
    if (dbm == NULL || pathname == NULL)
        return api_null(dbm == NULL ? "handle" : "backup's name");
    struct call call;
    DbmRc rc = call_begin(&call, dbm);
    if (rc == DBM_OK && *files_last_name(pathname) == '\0')
        rc = error_set(DBM_INVALID, "the backup needs the name of a file");
    rc = call_end(&call, rc == DBM_OK ? backup(&call, pathname) : rc);
    return rc == DBM_OK ? DBM_OK : error_publish(rc);
}

DbmRc DbmMirror(Dbm *dbm, const char *pathname)
{
    if (dbm == NULL)
        return api_null("handle");
    struct call call;
    DbmRc rc = call_begin(&call, dbm);
    if (rc == DBM_OK && dbm->read_only)
        rc = access_refuse_write(dbm);
    if (rc == DBM_OK && call.store->is_volatile)
        rc = error_set(DBM_INVALID, "a volatile database cannot have a mirror");
    rc = call_end(&call, rc == DBM_OK ? mirror_set(&call, pathname) : rc);
    return rc == DBM_OK ? DBM_OK : error_publish(rc);
}
