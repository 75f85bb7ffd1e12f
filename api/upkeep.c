/* upkeep.c - statistics, checks, compaction and backups. */
#include "api/api.h"

#include "txn/admit.h"
#include "txn/backup.h"
#include "txn/inspect.h"
#include "txn/space.h"

DbmRc DbmStats(Dbm *dbm, DbmStatistics *stats)
{
    DbmRc rc = api_start_with(dbm, stats, "place for the statistics");
    if (rc != DBM_OK)
        return rc;
    rc = api_check_room(stats, LEAST_SIZE(DbmStatistics, mirror));
    if (rc != DBM_OK)
        return api_return(rc);

    struct call call;
    DbmStatistics found;
    if ((rc = call_begin(&call, dbm)) == DBM_OK && (rc = inspect_stats(&call, &found)) == DBM_OK)
        api_fill(stats, &found, sizeof found);
    return api_return(call_end(&call, rc));
}

DbmRc DbmCheck(Dbm *dbm, DbmProblemFunction report, void *context)
{
    DbmRc rc = api_start(dbm);
    if (rc != DBM_OK)
        return rc;
    struct survey survey = {.report = report, .context = context};
    struct call call;
    rc = call_begin(&call, dbm);
    return api_return(call_end(&call, rc == DBM_OK ? inspect_check(&call, &survey) : rc));
}

DbmRc DbmCompact(Dbm *dbm)
{
    DbmRc rc = api_start(dbm);
    if (rc != DBM_OK)
        return rc;
    struct call call;
    rc = call_begin(&call, dbm);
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
    DbmRc rc = api_start_with(dbm, pathname, "backup's name");
    if (rc != DBM_OK)
        return rc;
    struct call call;
    rc = call_begin(&call, dbm);
    if (rc == DBM_OK && *files_last_name(pathname) == '\0')
        rc = error_set(DBM_INVALID, "the backup needs the name of a file");
    rc = call_end(&call, rc == DBM_OK ? backup(&call, pathname) : rc);
    return rc == DBM_OK ? DBM_OK : error_publish(rc);
}

DbmRc DbmMirror(Dbm *dbm, const char *pathname)
{
    DbmRc rc = api_start(dbm);
    if (rc != DBM_OK)
        return rc;
    struct call call;
    rc = call_begin(&call, dbm);
    if (rc == DBM_OK && dbm->read_only)
        rc = access_refuse_write(dbm);
    if (rc == DBM_OK && call.store->is_volatile)
        rc = error_set(DBM_INVALID, "a volatile database cannot have a mirror");
    rc = call_end(&call, rc == DBM_OK ? mirror_set(&call, pathname) : rc);
    return rc == DBM_OK ? DBM_OK : error_publish(rc);
}
