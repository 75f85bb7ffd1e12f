/* archive_copy.c - copying an archive, and giving the copy its name. */
#include "backends/versioned/archive_copy.h"

#include "sys/error.h"
#include "sys/os_replace.h"

#include <inttypes.h>

enum { PRIVATE = 0600 };

static DbmRc write_copy(struct archive_source source, const struct files *target, const char *name,
                        struct progress *progress)
{
    int copy = OS_NO_FD;
    int error = os_open(target->dir, name, OS_WRITE | OS_CREATE, PRIVATE, &copy);
    DbmRc rc = error == 0 ? files_match(target, copy, NULL) : DBM_OK;
    if (error == 0 && rc == DBM_OK &&
        (rc = files_copy(source.fd, copy, 0, source.length, progress)) == DBM_OK)
        error = sched_flush((struct flush){.scope = FLUSH_ALL, .fd = copy});
    os_close(copy);
    return error == 0 ? rc : error_os(error, "could not copy the archive");
}

DbmRc archive_copy(struct archive_source source, const struct files *target,
                   struct progress *progress)
{
    char name[ARCHIVE_PATH];
    archive_file_name(target->name, name);
    return write_copy(source, target, name, progress);
}

DbmRc archive_copy_rename(const struct files *target, const char *new_name)
{
    char names[2][ARCHIVE_PATH];
    archive_file_name(target->name, names[0]);
    archive_file_name(new_name, names[1]);
    int error = os_rename_new(target->dir, names[0], names[1]);
    if (error == 0 && (error = sched_flush(flush_of_names(target->dir, target->fd))) != 0)
        (void)os_unlink(target->dir, names[1]);
    return error == 0 ? DBM_OK
                      : error_os(error, "could not put the archive's copy in \"%.200s\"", names[1]);
}

void archive_copy_remove(int dir, const char *database)
{
    char name[ARCHIVE_PATH];
    archive_file_name(database, name);
    (void)os_unlink(dir, name);
}

static bool starts_alike(struct archive_source source, const struct files *target)
{
    char name[ARCHIVE_PATH];
    uint8_t bytes[2][8192];
    int fd = OS_NO_FD;
    archive_file_name(target->name, name);
    bool is_alike = os_open(target->dir, name, OS_FOLLOW, 0, &fd) == 0;
    for (uint64_t at = 0; is_alike && at < source.length; at += sizeof *bytes) {
        size_t size = (size_t)min64(source.length - at, sizeof *bytes);
        size_t done[2];
        is_alike = os_read(source.fd, bytes[0], size, at, &done[0]) == 0 &&
                   os_read(fd, bytes[1], size, at, &done[1]) == 0 && done[0] == size &&
                   done[1] == size && memcmp(bytes[0], bytes[1], size) == 0;
    }
    os_close(fd);
    return is_alike;
}

DbmRc archive_copy_draft(struct archive_source source, const struct files *target,
                         struct archive_draft *draft)
{
    draft->name[0] = '\0';
    if (source.fd == OS_NO_FD || starts_alike(source, target))
        return DBM_OK;
    (void)snprintf(draft->name, sizeof draft->name, "tdbm-%016" PRIx64 ".part", os_random());
    DbmRc rc = write_copy(source, target, draft->name, NULL);
    return rc == DBM_OK ? DBM_OK : archive_copy_end_draft(target, draft, rc);
}

DbmRc archive_copy_end_draft(const struct files *target, const struct archive_draft *draft,
                             DbmRc rc)
{
    char name[ARCHIVE_PATH];
    if (draft->name[0] == '\0')
        return rc;
    archive_file_name(target->name, name);
    int error = rc == DBM_OK ? os_rename_over(target->dir, draft->name, name) : 0;
    if (rc != DBM_OK || error != 0)
        (void)os_unlink(target->dir, draft->name);
    else
        error = sched_flush(flush_of_names(target->dir, target->fd));
    return error == 0 ? rc
                      : error_with(DBM_OFFLINE, error,
                                   "the database has been restored, but its archive could not be "
                                   "put in \"%.200s\"",
                                   name);
}
