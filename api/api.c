/* api.c - checks of arguments, and results.  See api.h. */
#include "api/api.h"

enum { DESC_BITS = 3, LARGEST_OPTIONS = 4096 };

char *DbmErrorString(DbmRc rc)
{
    return (char *)error_words(rc);
}

DbmErrorClass DbmRcClass(DbmRc rc)
{
    return error_class(rc);
}

const char *DbmErrorMessage(void)
{
    return sched_self()->error.message;
}

DbmRc api_null(const char *what)
{
    return error_never_ok(error_publish(error_set(DBM_INVALID, "the %s is NULL", what)));
}

DbmRc api_part(Datum datum, const char *what, struct item_part *part)
{
    if (datum.dsize < 0)
        return error_set(DBM_INVALID, "the %s has the negative size %d", what, datum.dsize);
    if (datum.dptr == NULL && datum.dsize > 0)
        return error_set(DBM_INVALID, "the %s has %d bytes at NULL", what, datum.dsize);
    *part = (struct item_part){(const uint8_t *)(datum.dptr != NULL ? datum.dptr : ""), 0,
                               (uint32_t)datum.dsize, datum.desc & DESC_BITS};
    return DBM_OK;
}

DbmRc api_options(const void *given, size_t smallest, void *options, size_t size)
{
    memset(options, 0, size);
    if (given == NULL)
        return DBM_OK;
    size_t given_size = *(const size_t *)given;
    if (given_size < smallest || given_size > LARGEST_OPTIONS)
        return error_set(DBM_INVALID, "the options' size field is %zu, not the struct's size",
                         given_size);
    if (given_size > size && !bytes_are_zero((const uint8_t *)given + size, given_size - size))
        return error_set(DBM_VERSION, "an option is set that this version does not have");
    memcpy(options, given, given_size < size ? given_size : size);
    return DBM_OK;
}

DbmRc api_commit_mode(DbmCommitMode mode)
{
    if ((unsigned)mode > DBM_COMMIT_STRICT)
        return error_set(DBM_INVALID, "%d is not a commit mode", (int)mode);
    return DBM_OK;
}
