/* table.c - named tables and indexes. */
#include "api/api.h"

/* Here DBM_EXISTS has a message too. */
static DbmRc finish(const Dbm *dbm, DbmRc rc)
{
    if (rc == DBM_OK)
        return DBM_OK;
    error_about(dbm->path);
    return error_publish(rc);
}

DbmRc DbmTableCreate(Dbm *dbm, Tid *given_tid, const char *name, const DbmTableOptions *given)
{
    const Tid *tid = given_tid;
    DbmTableOptions options;
    DbmRc rc = api_start(dbm);
    if (rc != DBM_OK)
        return rc;
    rc = api_options(given, &options, sizeof options, LEAST_SIZE(DbmTableOptions, archive_mode));
    if (rc != DBM_OK || (rc = api_table_options(&options)) != DBM_OK ||
        (rc = api_name(name, "table")) != DBM_OK)
        return finish(dbm, rc);
    struct stored_table stored = catalog_describe(name, options);
    do
        rc = tables_create(dbm, tid, &stored);
    while (api_is_elsewhere(dbm, &tid, &rc));
    return finish(dbm, rc);
}

DbmRc DbmTableDrop(Dbm *dbm, Tid *given_tid, const char *name)
{
    const Tid *tid = given_tid;
    DbmRc rc = api_start(dbm);
    if (rc != DBM_OK)
        return rc;
    rc = api_name(name, "table");
    for (bool again = rc == DBM_OK; again; again = api_is_elsewhere(dbm, &tid, &rc))
        rc = tables_drop(dbm, tid, name);
    return finish(dbm, rc);
}

DbmRc DbmTableOpen(Dbm *dbm, const char *name, Dbm **table)
{
    DbmRc rc = api_start_with(dbm, table, "place for the handle");
    if (rc != DBM_OK)
        return rc;
    rc = name != NULL ? api_name(name, "table") : DBM_OK;
    return finish(dbm, rc == DBM_OK ? handle_clone(dbm, name, table) : rc);
}

DbmRc DbmIndexCreate(Dbm *dbm, Tid *given_tid, const char *name, const DbmIndexOptions *given)
{
    const Tid *tid = given_tid;
    DbmIndexOptions options;
    DbmRc rc = api_start(dbm);
    if (rc != DBM_OK)
        return rc;
    rc = api_options(given, &options, sizeof options, LEAST_SIZE(DbmIndexOptions, length));
    if (rc == DBM_OK)
        rc = api_name(name, "index");
    if (rc == DBM_OK && options.function != NULL)
        rc = api_name(options.function, "function");
    if (rc == DBM_OK && (options.field < 0 || options.offset < 0 || options.length < 0))
        rc = error_set(DBM_INVALID, "an index's field, offset and length cannot be negative");
    for (bool again = rc == DBM_OK; again; again = api_is_elsewhere(dbm, &tid, &rc))
        rc = index_create(dbm, tid, name, &options);
    return finish(dbm, rc);
}

static DbmRc describe(Dbm *dbm, const Tid *tid, DbmTableInfo *info,
                      DbmRc (*look)(Dbm *handle, const Tid *tid, DbmTableInfo *info))
{
    DbmRc rc = api_start_with(dbm, info, "place for the description");
    if (rc != DBM_OK)
        return rc;
    rc = api_check_room(info, LEAST_SIZE(DbmTableInfo, separator));
    if (rc != DBM_OK)
        return api_return(rc);
    DbmTableInfo found;
    memcpy(found.name, info->name, sizeof found.name);
    do
        rc = look(dbm, tid, &found);
    while (api_is_elsewhere(dbm, &tid, &rc));
    if (rc == DBM_OK)
        api_fill(info, &found, sizeof found);
    return api_return(rc);
}

DbmRc DbmTableDescribe(Dbm *dbm, Tid *tid, DbmTableInfo *info)
{
    return describe(dbm, tid, info, tables_describe);
}

DbmRc DbmTableNext(Dbm *dbm, Tid *tid, DbmTableInfo *info)
{
    return describe(dbm, tid, info, tables_next);
}
