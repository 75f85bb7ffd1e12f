/* record.c - reading and writing records. */
#include "api/api.h"

#include <errno.h>

static Datum datum_of(const struct item_part *part)
{
    return (Datum){(char *)part->bytes, (int)part->size, part->desc};
}

/* An answer leaves errno as it was: programs look at it to tell a miss from a failure. */
static DbmRc finish(DbmRc rc, int errno_before)
{
    errno = errno_before;
    return api_return(rc);
}

DbmRc api_read(Dbm *dbm, const Tid *tid, const struct read *read, Datum *key, Datum *value)
{
    int errno_before = errno;
    if (dbm == NULL)
        return api_null("handle");
    struct item result;
    DbmRc rc = access_read(dbm, tid, read, &result);
    if (rc == DBM_OK && key != NULL)
        *key = datum_of(&result.key);
    if (rc == DBM_OK && value != NULL) {
        if (read->want == WANT_SIZE)
            result.value.bytes = (const uint8_t *)value->dptr;
        *value = datum_of(&result.value);
    }
    return finish(rc, errno_before);
}

static DbmRc fetch(Dbm *dbm, const Tid *tid, Datum key, struct read *read, Datum *value)
{
    if (value == NULL && read->want == WANT_BYTES)
        return api_null("place for the value");
    DbmRc rc = api_part(key, "key", &read->key);
    return rc == DBM_OK ? api_read(dbm, tid, read, NULL, value) : api_return(rc);
}

DbmRc DbmFetch(Dbm *dbm, Tid *tid, Datum key, Datum *value)
{
    return fetch(dbm, tid, key, &(struct read){.want = WANT_BYTES}, value);
}

DbmRc DbmFetchForUpdate(Dbm *dbm, Tid *tid, Datum key, Datum *value)
{
    return fetch(dbm, tid, key, &(struct read){.want = WANT_BYTES, .for_update = true}, value);
}

DbmRc DbmFetchCopy(Dbm *dbm, Tid *tid, Datum key, DbmBuffer *buffer, Datum *value)
{
    if (buffer == NULL)
        return api_null("buffer");
    return fetch(dbm, tid, key, &(struct read){.want = WANT_BYTES, .value_copy = buffer}, value);
}

DbmRc DbmFind(Dbm *dbm, Tid *tid, Datum key, Datum *value)
{
    return fetch(dbm, tid, key, &(struct read){.want = WANT_SIZE}, value);
}

static DbmRc step(Dbm *dbm, const Tid *tid, enum read_kind kind, Datum *key)
{
    if (key == NULL)
        return api_null("place for the key");
    return api_read(dbm, tid, &(struct read){.kind = kind, .want = WANT_SIZE}, key, NULL);
}

DbmRc DbmFirstkey(Dbm *dbm, Tid *tid, Datum *key)
{
    return step(dbm, tid, READ_FIRST, key);
}

DbmRc DbmNextkey(Dbm *dbm, Tid *tid, Datum *key)
{
    return step(dbm, tid, READ_NEXT, key);
}

static DbmRc change(Dbm *dbm, const Tid *tid, Datum key, const Datum *value, DbmStoreMode mode)
{
    int errno_before = errno;
    if (dbm == NULL)
        return api_null("handle");
    struct operation operation = {.is_delete = value == NULL};
    DbmRc rc = api_part(key, "key", &operation.record.key);
    if (rc == DBM_OK && value != NULL)
        rc = api_part(*value, "value", &operation.record.value);
    if (rc == DBM_OK && mode != DBM_INSERT && mode != DBM_REPLACE)
        rc = error_set(DBM_INVALID, "%d is neither DBM_INSERT nor DBM_REPLACE", mode);
    return finish(rc == DBM_OK ? access_write(dbm, tid, &operation, mode) : rc, errno_before);
}

DbmRc DbmStore(Dbm *dbm, Tid *tid, Datum key, Datum value, DbmStoreMode mode)
{
    return change(dbm, tid, key, &value, mode);
}

DbmRc DbmDelete(Dbm *dbm, Tid *tid, Datum key)
{
    return change(dbm, tid, key, NULL, DBM_REPLACE);
}
