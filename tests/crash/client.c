/* client.c - see client.h. */
#include "tests/crash/client.h"

#include "tests/crash/problem.h"
#include "tests/crash/seam.h"

#include <errno.h>
#include <fcntl.h>

/* Small pages, so that a few records split them. */
static DbmOptions options_of(const struct settings *settings, unsigned flags)
{
    return (DbmOptions){.size = sizeof(DbmOptions),
                        .flags = flags,
                        .config = {.mode = 0644, .pagesize = 512},
                        .commit_mode = settings->mode,
                        .spare_path = settings->spare ? SPARE : NULL,
                        .memory_limit = settings->memory_limit,
                        .intention_limit = settings->intention_limit};
}

static DbmRc result_of(DBM *ndbm, bool succeeded)
{
    int error = dbm_error(ndbm);
    if (error == 0)
        return succeeded ? DBM_OK : DBM_NOTFOUND;
    if (succeeded || error != errno)
        problem("dbm_error() is %d, with errno %d and the result %d", error, errno, succeeded);
    dbm_clearerr(ndbm);
    return seam_last_failure();
}

DbmRc client_open(struct client *client, const struct settings *settings, unsigned flags)
{
    seam_deny_intention_files(settings->spare);
    if (!settings->ndbm) {
        DbmOptions options = options_of(settings, flags);
        return DbmOpenWith(DATABASE, &options, &client->dbm, NULL);
    }
    int how = (flags & DBM_OPEN_READONLY ? O_RDONLY : O_RDWR | O_CREAT) |
              (flags & DBM_OPEN_TRUNCATE ? O_TRUNC : 0) |
              (settings->mode == DBM_COMMIT_LAZY ? 0 : O_SYNC);
    client->ndbm = dbm_open("db", how, 0644);
    return client->ndbm != NULL ? DBM_OK : seam_last_failure();
}

DbmRc client_close(struct client *client)
{
    struct client closing = *client;
    *client = (struct client){0};
    if (closing.dbm != NULL)
        return DbmClose(closing.dbm);
    errno = 0;
    dbm_close(closing.ndbm);
    return errno == 0 ? DBM_OK : seam_last_failure();
}

static datum to_ndbm(Datum given)
{
    return (datum){given.dptr, given.dsize};
}

static Datum from_ndbm(datum given)
{
    return (Datum){given.dptr, given.dsize, ALIGN0};
}

DbmRc client_change(struct client *client, Tid *tid, struct model_change change)
{
    if (client->dbm != NULL)
        return model_make_change(client->dbm, tid, change);
    struct model_bytes key_memory;
    struct model_bytes value_memory;
    datum key = to_ndbm(model_key(change.key, &key_memory));
    int result = change.value == 0
                     ? dbm_delete(client->ndbm, key)
                     : dbm_store(client->ndbm, key,
                                 to_ndbm(model_value(change.value, &value_memory)), DBM_REPLACE);
    return result_of(client->ndbm, result == 0);
}

static DbmRc compare_through_ndbm(DBM *ndbm, const struct model *model, bool *same)
{
    struct model unseen = *model;
    DbmRc rc;
    for (datum key = dbm_firstkey(ndbm); (rc = result_of(ndbm, key.dptr != NULL)) == DBM_OK;
         key = dbm_nextkey(ndbm)) {
        int number = model_key_number(from_ndbm(key));
        datum value = dbm_fetch(ndbm, key);
        rc = result_of(ndbm, value.dptr != NULL);
        if (rc != DBM_OK && rc != DBM_NOTFOUND)
            return rc;
        *same = rc == DBM_OK && number >= 0 && unseen.values[number] != 0 &&
                model_value_is(from_ndbm(value), unseen.values[number]);
        if (!*same)
            return DBM_OK;
        unseen.values[number] = 0;
    }
    *same = true;
    for (unsigned key = 0; key < MODEL_KEYS; key++)
        *same &= unseen.values[key] == 0;
    return rc == DBM_NOTFOUND ? DBM_OK : rc;
}

DbmRc client_compare(struct client *client, Tid *tid, const struct model *model, bool *same)
{
    return client->dbm != NULL ? model_compare(client->dbm, tid, model, same)
                               : compare_through_ndbm(client->ndbm, model, same);
}
