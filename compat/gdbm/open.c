/* open.c - the gdbm calls on a whole database. */
#include "compat/gdbm/file.h"

#include "sys/buffer.h"
#include "sys/error.h"
#include "sys/mem.h"

#include <errno.h>

enum { MODE_BITS = 07777, USUAL_CACHE_SIZE = 1024, UNMAPPED_POOL = 4 << 20 };

const char *gdbm_version = "GDBM version 1.23. (tdbm)";
const int gdbm_version_number[3] = {GDBM_VERSION_MAJOR, GDBM_VERSION_MINOR, GDBM_VERSION_PATCH};

int gdbm_version_cmp(const int a[], const int b[])
{
    for (int i = 0; i < 3; i++)
        if (a[i] != b[i])
            return a[i] < b[i] ? -1 : 1;
    return 0;
}

/* ---- Opening and closing ---- */

static void free_file(GDBM_FILE file)
{
    int cause = errno;
    if (file != NULL)
        mem_free(file->name);
    mem_free(file);
    errno = cause;
}

static DbmRc open_file(GDBM_FILE file, int fd, int mode)
{
    static const unsigned flags_of[] = {[GDBM_READER] = DBM_OPEN_READONLY | DBM_OPEN_MUST_EXIST,
                                        [GDBM_WRITER] = DBM_OPEN_MUST_EXIST,
                                        [GDBM_WRCREAT] = DBM_OPEN_CREATE,
                                        [GDBM_NEWDB] = DBM_OPEN_CREATE | DBM_OPEN_TRUNCATE};
    int access = file->flags & GDBM_OPENMASK;
    DbmOpenOptions options = {.size = sizeof options,
                              .flags = flags_of[access] | DBM_OPEN_EXACT_MODE | DBM_OPEN_AS_GDBM |
                                       DBM_OPEN_ONE_FILE,
                              .config.mode = mode & MODE_BITS,
                              .commit_mode = DBM_COMMIT_LAZY,
                              .pool_size = file->flags & GDBM_NOMMAP ? UNMAPPED_POOL : 0};
    enum os_lock flock = file->flags & GDBM_NOLOCK ? OS_UNLOCK
                         : access == GDBM_READER   ? OS_SHARED
                                                   : OS_EXCLUSIVE;
    file->settings = (struct settings){.sync = file->flags & GDBM_SYNC,
                                       .mmap = !(file->flags & GDBM_NOMMAP),
                                       .cache_auto = true,
                                       .numsync = file->flags & GDBM_NUMSYNC,
                                       .cache_size = USUAL_CACHE_SIZE,
                                       .map_size = SIZE_MAX};
    return dropin_open_file(&file->dropin, file->name, options, fd, flock);
}

static GDBM_FILE refuse_open(gdbm_error error, DbmRc noted)
{
    file_refuse(NULL, error, noted);
    return NULL;
}

static gdbm_error open_error(DbmRc rc, int access)
{
    if (rc == DBM_BUSY)
        return access == GDBM_READER ? GDBM_CANT_BE_READER : GDBM_CANT_BE_WRITER;
    /* A directory can be opened for reading, so gdbm's reader gets as far as its first read. */
    bool is_unreadable = access == GDBM_READER && errno == EISDIR;
    return gnu_error(rc, is_unreadable ? GDBM_FILE_READ_ERROR : GDBM_FILE_OPEN_ERROR);
}

static GDBM_FILE open_handle(int fd, const char *name, int flags, int mode)
{
    int errno_before = errno;
    int access = flags & GDBM_OPENMASK;
    if (access > GDBM_NEWDB)
        return refuse_open(GDBM_FILE_OPEN_ERROR,
                           error_set(DBM_INVALID, "%d is not a way to open a file", access));
    if (name == NULL)
        return refuse_open(GDBM_FILE_OPEN_ERROR,
                           error_with(DBM_INVALID, EFAULT, "the name is NULL"));
    if (name[0] == '\0' && fd == OS_NO_FD)
        return refuse_open(GDBM_FILE_OPEN_ERROR, error_set(DBM_NOFILE, "the name is empty"));
    GDBM_FILE file = mem_alloc(1, sizeof *file);
    if (file == NULL || (file->name = string_join(name, "")) == NULL) {
        free_file(file);
        return refuse_open(GDBM_MALLOC_ERROR, error_memory());
    }

    file->flags = flags;
    DbmRc rc = open_file(file, fd, mode);
    if (file_result(NULL, rc, open_error(rc, access), errno_before) == 0)
        return file;
    free_file(file);
    return NULL;
}

GDBM_FILE gdbm_open(const char *name, int block_size, int flags, int mode,
                    void (*fatal)(const char *))
{
    (void)block_size, (void)fatal;
    return open_handle(OS_NO_FD, name, flags, mode);
}

GDBM_FILE gdbm_fd_open(int fd, const char *name, int block_size, int flags,
                       void (*fatal)(const char *))
{
    (void)block_size, (void)fatal;
    struct os_stat stat;
    int error = os_stat(fd, &stat);
    if (error != 0)
        return refuse_open(GDBM_FILE_STAT_ERROR, error_os(error, "could not examine the file"));
    GDBM_FILE file = open_handle(fd, name, flags, 0);
    if (file == NULL && (flags & GDBM_CLOERROR)) {
        int cause = errno;
        os_close(fd);
        errno = cause;
    }
    return file;
}

int gdbm_close(GDBM_FILE file)
{
    int errno_before = errno;
    if (!file_is_handle(file))
        return -1;
    if (dropin_is_interrupted())
        return gdbm_sync(file);
    DbmRc rc = dropin_close(&file->dropin);
    free_file(file);
    return file_result(NULL, rc, gnu_error(rc, GDBM_FILE_CLOSE_ERROR), errno_before);
}

int gdbm_fdesc(GDBM_FILE file)
{
    return file_is_handle(file) ? dropin_fileno(&file->dropin, DBM_FILE_DATABASE) : -1;
}

/* ---- Upkeep ---- */

/* For the calls after whose success gdbm leaves the last error as it is. */
static int finish_look(GDBM_FILE file, DbmRc rc, int errno_before)
{
    return rc == DBM_OK ? 0 : file_result(file, rc, gnu_record_error(rc, GNU_READ), errno_before);
}

int gdbm_count(GDBM_FILE file, gdbm_count_t *count)
{
    int errno_before = errno;
    uint64_t records;
    if (!file_is_handle(file) ||
        finish_look(file, dropin_count(&file->dropin, &records), errno_before) != 0)
        return -1;
    if (count != NULL)
        *count = records;
    return 0;
}

int gdbm_sync(GDBM_FILE file)
{
    int errno_before = errno;
    if (!file_is_handle(file))
        return -1;
    DbmRc rc = dropin_sync(&file->dropin);
    return file_result(file, rc, gnu_error(rc, GDBM_FILE_SYNC_ERROR), errno_before);
}

static bool may_reorganize(GDBM_FILE file)
{
    if (!file_is_handle(file))
        return false;
    DbmRc rc = dropin_check_writable(&file->dropin);
    if (rc != DBM_OK)
        file_refuse(file, GDBM_READER_CANT_REORGANIZE, rc);
    return rc == DBM_OK;
}

int gdbm_reorganize(GDBM_FILE file)
{
    int errno_before = errno;
    if (!may_reorganize(file))
        return -1;
    DbmRc rc = dropin_compact(&file->dropin);
    return file_result(file, rc, gnu_error(rc, GDBM_REORGANIZE_FAILED), errno_before);
}

int gdbm_avail_verify(GDBM_FILE file)
{
    int errno_before = errno;
    return file_is_handle(file) ? finish_look(file, dropin_check(&file->dropin), errno_before) : -1;
}

int gdbm_recover(GDBM_FILE file, gdbm_recovery *recovery, int flags)
{
    if (recovery != NULL) {
        recovery->recovered_keys = recovery->recovered_buckets = 0;
        recovery->failed_keys = recovery->failed_buckets = recovery->duplicate_keys = 0;
        recovery->backup_name = NULL;
    }
    if (!may_reorganize(file))
        return -1;
    int result = gdbm_avail_verify(file);
    if (result == 0)
        gdbm_clear_error(file);
    else if (recovery != NULL && (flags & GDBM_RCVR_ERRFUN))
        recovery->errfun(recovery->data, "%s", gdbm_db_strerror(file));
    return result;
}

int gdbm_copy_meta(GDBM_FILE to, GDBM_FILE from)
{
    if (!file_is_handle(to) || !file_is_handle(from))
        return -1;
    int error = os_copy_rights(gdbm_fdesc(from), gdbm_fdesc(to));
    if (error == 0)
        return 0;
    return file_refuse(to, GDBM_ERR_FILE_OWNER,
                       error_os(error, "could not copy the owner and mode"));
}
