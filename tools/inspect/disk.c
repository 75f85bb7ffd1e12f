/* disk.c - see disk.h. */
#include "tools/inspect/disk.h"

#include "tools/interrupt.h"
#include "tools/path.h"
#include "txn/admit.h"
#include "txn/tree/entry.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

/* A mapping would turn a bad sector, or a file that is cut short, into a signal. */
#define POOL_SIZE (16 * MEGABYTE)

const char *failure_detail(void)
{
    return sched_self()->error.detail;
}

enum status checked_inner(DbmRc rc, const char *path)
{
    if (rc == DBM_OK)
        return STATUS_DONE;
    if (sched_self()->error.rc == rc) { /* or else a call of tdbm.h has published it */
        error_about(path);
        (void)error_publish(rc);
    }
    return checked(rc);
}

DbmRc disk_set_header(struct disk *disk, const struct header *header)
{
    struct os_stat stat;
    int error = os_stat(disk->files->fd, &stat);
    if (error != 0)
        return error_os(error, "could not examine the file");
    /* The file may have been cut short.  But maps are made for its size, and must fit in memory. */
    struct header believed = *header;
    believed.file_size = min64(header->file_size, HEADER_AREA + stat.size * 8 * SMALLEST_UNIT);
    believed.free_bytes = min64(header->free_bytes, believed.file_size);
    image_free(disk->image);
    disk->image = image_new((struct image_source){disk->files->fd, POOL_SIZE}, &believed);
    return disk->image == NULL ? error_memory() : DBM_OK;
}

static void forget_entries(struct disk *disk)
{
    while (disk->entries.count > 0)
        free((void *)disk->entries.at[--disk->entries.count].entry.payload);
    disk->log_problem[0] = '\0';
    disk->log_end = disk->log_flushed = 0;
}

static DbmRc keep_entry(struct disk *disk, struct entry entry)
{
    uint8_t *copy = malloc((size_t)entry.size + 1);
    if (copy == NULL)
        return error_memory();
    bytes_put(copy, entry.payload, entry.size);
    entry.payload = copy;
    DbmRc rc;
    ARRAY_ADD(disk->entries, &rc, (struct logged){entry, disk->log_end});
    if (rc != DBM_OK)
        free(copy);
    return rc;
}

static DbmRc read_entries(struct disk *disk, const struct log *log)
{
    struct os_stat stat;
    disk->is_marked = os_stat(log->file.fd, &stat) == 0 && (stat.mode & S_IXUSR) != 0;
    disk->log_flushed = log_flushed(log);
    uint32_t serial = atomic_load(&log->file.control->serial);
    struct log_reader reader = {.file = &log->file, .at = log->end};
    struct entry entry;
    DbmRc rc = logfile_is_live(&log->file, disk->files, &disk->is_live);
    disk->log_end = reader.at.offset;
    while (rc == DBM_OK && (rc = log_read(&reader, &entry)) == DBM_OK) {
        rc = keep_entry(disk, entry);
        disk->log_end = reader.at.offset;
        if (disk->is_live && reader.at.serial == serial) /* do not chase a writer */
            break;
    }
    log_reader_free(&reader);

    /* Recovery takes lazy commits that are missing for a torn end.  They are lost all the same. */
    bool is_short = disk->log_end < disk->log_flushed ||
                    (serial != 0 && reader.at.serial - serial > UINT32_MAX / 2);
    if (rc == DBM_NOTFOUND && is_short)
        return error_set(DBM_CORRUPT, "the entry at byte %" PRIu64 " of \"%s\" is damaged",
                         disk->log_end, log->file.link.name);
    return rc == DBM_NOTFOUND ? DBM_OK : rc;
}

static DbmRc read_log(struct disk *disk, const struct log_link *link)
{
    forget_entries(disk);
    disk->log_name[0] = '\0';
    if (link->session == 0)
        return DBM_OK;
    struct log log = {0};
    log_rewind(&log, link);
    DbmRc rc = logfile_find(&log.file, disk->files, link);
    memcpy(disk->log_name, log_is_open(&log) ? log.file.link.name : link->name, HEADER_LOG_NAME);
    if (rc == DBM_OK)
        rc = log_is_open(&log)
                 ? read_entries(disk, &log)
                 : error_set(DBM_CORRUPT, "\"%s\" is missing, damaged or another file's",
                             link->name);
    log_close(&log);
    if (is_damage(rc))
        snprintf(disk->log_problem, sizeof disk->log_problem, "%s", failure_detail());
    return is_damage(rc) ? DBM_OK : rc;
}

static DbmRc read_header(struct disk *disk, struct header *header)
{
    *header = (struct header){.page_size = SMALLEST_PAGE,
                              .unit = SMALLEST_UNIT,
                              .file_size = HEADER_AREA,
                              .main.backend = DBM_BACKEND_HASH};
    DbmRc rc = header_read(disk->files->fd, header, &disk->header_state);
    /* One read can overlap the writes of both copies. */
    return rc == DBM_CORRUPT ? header_read(disk->files->fd, header, &disk->header_state) : rc;
}

static DbmRc read_one_moment(struct disk *disk)
{
    struct header header;
    DbmRc rc = read_header(disk, &header);
    while (rc == DBM_OK) {
        uint32_t sequence = header.sequence;
        uint64_t byte = admit_reader_byte(header.generation);
        rc = lockfile_take(&disk->locks, OS_SHARED, byte);
        if (rc == DBM_OK)
            rc = read_log(disk, &header.log);
        if (rc == DBM_OK)
            rc = read_header(disk, &header);
        if (rc == DBM_OK && header.sequence == sequence)
            return disk_set_header(disk, &header);
        lockfile_drop(&disk->locks, byte);
        if (interrupt_signal() != 0)
            rc = DBM_CANCELLED;
    }
    forget_entries(disk);
    return rc;
}

DbmRc disk_open(struct disk *disk, const char *path)
{
    *disk = (struct disk){.path = path};
    char *spare;
    if (!path_of_spare(path, &spare))
        return error_memory();
    DbmOpenOptions given = {.flags = DBM_OPEN_READONLY | DBM_OPEN_MUST_EXIST, .spare_path = spare};
    DbmRc rc = files_open(path, &given, &disk->files);
    free(spare);
    if (rc != DBM_OK)
        return rc;
    const struct files *files = disk->files;
    rc = lockfile_open(&disk->locks, files->fd, files->dir, files->name, 0);
    if (rc == DBM_OK) /* so that the files do not shrink */
        rc = lockfile_take(&disk->locks, OS_SHARED, BYTE_PRESENT);
    return rc == DBM_OK ? read_one_moment(disk) : rc;
}

void disk_close(struct disk *disk)
{
    forget_entries(disk);
    free(disk->entries.at);
    image_free(disk->image);
    lockfile_close(&disk->locks);
    files_release(disk->files);
}

DbmRc listed_page_get(const uint8_t **from, const uint8_t *end, page_id *id, struct page *page)
{
    const struct listed_page *listed = (const struct listed_page *)*from;
    uint64_t left = (uint64_t)(end - *from);
    if (left < sizeof *listed || left < listed_span(get32(listed->size)) ||
        listed->kind > PAGE_ITEMS || page_space_of(get64(listed->id)) >= SPACE_FREEMAP)
        return error_set(DBM_CORRUPT, "a shadow list is malformed");
    *id = get64(listed->id);
    *page = (struct page){*from + sizeof *listed, NULL, get32(listed->size),
                          (enum page_kind)listed->kind, NULL};
    *from += listed_span(page->size);
    return DBM_OK;
}
