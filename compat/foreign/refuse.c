/* foreign.c - see foreign.h. */
#include "compat/foreign/refuse.h"

#include "page/magic.h"
#include "sys/buffer.h"
#include "sys/error.h"
#include "sys/mem.h"
#include "sys/os.h"

#include <errno.h>

DbmRc foreign_refuse_berkeley(const char *name, const char *pag)
{
    struct os_stat stat;
    if (os_stat_name(OS_NO_FD, pag, &stat) != ENOENT)
        return DBM_OK;
    char *path = string_join(name, ".db");
    if (path == NULL)
        return error_memory();

    uint8_t start[MAGIC_BYTES] = {0};
    size_t done;
    int fd = OS_NO_FD;
    int error = os_open(OS_NO_FD, path, OS_FOLLOW, 0, &fd);
    if (error == 0 && (error = os_stat(fd, &stat)) == 0 && stat.type == OS_REGULAR)
        error = os_read(fd, start, sizeof start, 0, &done);
    os_close(fd);

    DbmRc rc = DBM_OK;
    if (magic_format(start) == MAGIC_BERKELEY)
        rc = magic_refuse(start);
    else if (error != 0 && error != ENOENT && error != ENOTDIR && error != ENAMETOOLONG)
        rc = error_os(error, "could not tell whether the file holds the database");
    if (rc != DBM_OK)
        error_about(path);
    mem_free(path);
    return rc;
}
