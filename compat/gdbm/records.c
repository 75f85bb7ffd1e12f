/* records.c - the gdbm calls on records. */
#include "compat/gdbm/file.h"

#include "sys/buffer.h"
#include "sys/error.h"
#include "sys/mem.h"

#include <errno.h>

static int finish(GDBM_FILE file, enum gnu_call call, DbmRc rc, int errno_before)
{
    if (rc == DBM_OK && call != GNU_READ && file->settings.sync)
        return gdbm_sync(file);
    return file_result(file, rc, gnu_record_error(rc, call), errno_before);
}

/* ---- Reading ---- */

datum gdbm_fetch(GDBM_FILE file, datum key)
{
    int errno_before = errno;
    if (!file_is_handle(file))
        return (datum){NULL, 0};
    DbmBuffer buffer = {0};
    Datum value;
    DbmRc rc = dropin_fetch(&file->dropin, gnu_datum(key), &buffer, &value);
    if (finish(file, GNU_READ, rc, errno_before) != 0) {
        buffer_free(&buffer);
        return (datum){NULL, 0};
    }
    /* The caller may keep many of them. */
    char *fitted = mem_resize(buffer.bytes, (size_t)value.dsize + 1);
    return (datum){fitted != NULL ? fitted : buffer.bytes, value.dsize};
}

int gdbm_exists(GDBM_FILE file, datum key)
{
    int errno_before = errno;
    if (!file_is_handle(file))
        return 0;
    DbmRc rc = dropin_find(&file->dropin, gnu_datum(key));
    if (rc != DBM_OK) /* in gdbm a hit leaves the last error as it is, and a miss clears it */
        finish(file, GNU_READ, rc == DBM_NOTFOUND ? DBM_OK : rc, errno_before);
    return rc == DBM_OK;
}

static datum step(GDBM_FILE file, enum walk step, datum after)
{
    int errno_before = errno;
    if (!file_is_handle(file))
        return (datum){NULL, 0};
    Datum key = {0};
    char *copy = NULL;
    DbmRc rc = step == WALK_AFTER && after.dptr == NULL
                   ? DBM_NOTFOUND /* the end of a walk has no successor */
                   : dropin_step(&file->dropin, step, gnu_datum(after), &key);
    if (rc == DBM_OK && (copy = mem_resize(NULL, (size_t)key.dsize + 1)) == NULL)
        rc = error_publish(error_memory());
    if (copy != NULL)
        *bytes_put((uint8_t *)copy, key.dptr, (size_t)key.dsize) = '\0';
    finish(file, GNU_READ, rc, errno_before);
    return (datum){copy, copy != NULL ? key.dsize : 0};
}

datum gdbm_firstkey(GDBM_FILE file)
{
    return step(file, WALK_FIRST, (datum){NULL, 0});
}

datum gdbm_nextkey(GDBM_FILE file, datum key)
{
    return step(file, WALK_AFTER, key);
}

/* ---- Writing ---- */

int gdbm_store(GDBM_FILE file, datum key, datum value, int mode)
{
    int errno_before = errno;
    if (!file_is_handle(file))
        return -1;
    DbmRc rc =
        gnu_store(&file->dropin, key, value, mode == GDBM_REPLACE ? DBM_REPLACE : DBM_INSERT);
    int result = finish(file, GNU_STORE, rc, errno_before);
    return rc == DBM_EXISTS ? 1 : result;
}

int gdbm_delete(GDBM_FILE file, datum key)
{
    int errno_before = errno;
    if (!file_is_handle(file))
        return -1;
    return finish(file, GNU_DELETE, dropin_delete(&file->dropin, gnu_datum(key)), errno_before);
}
