/* open.c - the calls on a whole database. */
#include "api/api.h"

#include "txn/durable.h"

enum {
    USUAL_MODE = 0666,
    MODE_BITS = 07777,
    USUAL_PAGE = 4096,
    USUAL_UNITS = 16,
    KNOWN_FLAGS = 2 * DBM_OPEN_AS_GDBM - 1
};
#define USUAL_MEMORY_LIMIT (256 * MEGABYTE)

static bool is_power_of_two_within(int value, int least, int most)
{
    return value >= least && value <= most && (value & (value - 1)) == 0;
}

static DbmRc complete_config(DbmConfig *config, bool mode_is_exact)
{
    if (config->mode == 0 && !mode_is_exact)
        config->mode = USUAL_MODE;
    if (config->pagesize == 0)
        config->pagesize = USUAL_PAGE;
    if (config->allocunits == 0)
        config->allocunits = USUAL_UNITS;

    if (config->mode < 0 || config->mode > MODE_BITS)
        return error_set(DBM_INVALID, "%#o is not a file mode", (unsigned)config->mode);
    if (!is_power_of_two_within(config->pagesize, SMALLEST_PAGE, LARGEST_PAGE))
        return error_set(DBM_INVALID, "the page size %d is not a power of two from %d to %d",
                         config->pagesize, SMALLEST_PAGE, LARGEST_PAGE);
    if (!is_power_of_two_within(config->allocunits, 1, config->pagesize / SMALLEST_UNIT))
        return error_set(DBM_INVALID, "%d allocation units is not a power of two from 1 to %d",
                         config->allocunits, config->pagesize / SMALLEST_UNIT);
    return DBM_OK;
}

static DbmRc complete_options(const char *path, DbmOptions *options)
{
    unsigned flags = options->flags;
    if (options->type != DBM_PERSISTENT && options->type != DBM_VOLATILE)
        return error_set(DBM_INVALID, "%d is not a type of database", (int)options->type);
    if (options->type == DBM_PERSISTENT && path[0] == '\0')
        return error_set(DBM_INVALID, "a persistent database needs a name");
    if (options->backend != DBM_BACKEND_DEFAULT && options->backend != DBM_BACKEND_HASH)
        return error_set(DBM_INVALID, "%d is not a backend", (int)options->backend);
    if ((flags & ~(unsigned)KNOWN_FLAGS) ||
        ((flags & DBM_OPEN_EXCLUSIVE) && (flags & DBM_OPEN_MUST_EXIST)) ||
        ((flags & DBM_OPEN_TRUNCATE) && (flags & DBM_OPEN_READONLY)))
        return error_set(DBM_INVALID, "the flags %#x are unknown or contradict each other", flags);
    if (options->timeout_ms < DBM_NO_WAIT)
        return error_set(DBM_INVALID, "the time-out %d is negative", options->timeout_ms);

    if ((flags & DBM_OPEN_READONLY) && !(flags & DBM_OPEN_CREATE))
        options->flags |= DBM_OPEN_MUST_EXIST;
    if (options->commit_mode == DBM_COMMIT_DEFAULT)
        options->commit_mode = DBM_COMMIT_SHADOW;
    if (options->memory_limit == 0)
        options->memory_limit = USUAL_MEMORY_LIMIT;
    DbmRc rc = api_commit_mode(options->commit_mode);
    return rc == DBM_OK ? complete_config(&options->config, flags & DBM_OPEN_EXACT_MODE) : rc;
}

DbmRc DbmOpenWith(const char *pathname, const DbmOptions *given, Dbm **dbm, DbmRecovery **recovery)
{
    if (dbm == NULL)
        return api_null("place for the handle");
    const char *path = pathname != NULL ? pathname : "";
    DbmOptions options;
    DbmRc rc = api_options(given, sizeof options, &options, sizeof options);
    if (rc == DBM_OK)
        rc = complete_options(path, &options);
    if (rc == DBM_OK)
        rc = handle_open(path, &options, dbm, recovery);
    if (rc != DBM_OK) {
        error_about(path);
        return error_publish(rc);
    }
    return DBM_OK;
}

DbmRc DbmOpen(const char *pathname, DbmFileType type, const DbmConfig *config, Dbm **dbm,
              DbmRecovery **recovery)
{
    DbmOptions options = {.size = sizeof options, .type = type};
    if (config != NULL)
        options.config = *config;
    return DbmOpenWith(pathname, &options, dbm, recovery);
}

DbmRc DbmClose(Dbm *dbm)
{
    return dbm == NULL ? api_null("handle") : api_return(handle_close(dbm));
}

DbmRc DbmSync(Dbm *dbm)
{
    if (dbm == NULL)
        return api_null("handle");
    struct call call;
    DbmRc rc = call_begin(&call, dbm);
    return api_return(call_end(&call, rc == DBM_OK ? durable_sync(&call, SYNC_AND_SEAL) : rc));
}

int DbmFileno(const Dbm *dbm, DbmFile file)
{
    if (dbm == NULL || dbm->files == NULL)
        return -1;
    return file == DBM_FILE_DATABASE ? dbm->files->fd
           : file == DBM_FILE_SPARE  ? dbm->files->spare
                                     : -1;
}
