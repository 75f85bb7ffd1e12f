/*
 * disk.h - a database's files as they are, without the engine's recovery.
 *
 * The header and the entries are those of one moment, and the header's blocks are
 * locked against reuse as a reading transaction's are.  So others may go on writing.
 */
#ifndef TDBM_TOOLS_INSPECT_DISK_H
#define TDBM_TOOLS_INSPECT_DISK_H

#include "page/image.h"
#include "tools/inspect/array.h"
#include "tools/message.h"
#include "txn/disk/log.h"

struct logged {
    struct entry entry; /* its payload is a copy */
    uint64_t offset;
};

struct disk {
    const char *path;
    struct files *files;
    struct lockfile locks;
    struct image *image; /* NULL if there is no header */
    enum header_state header_state;

    ARRAY_OF(struct logged) entries; /* those that verify */
    char log_name[HEADER_LOG_NAME];  /* empty if no intention file is in use */
    uint64_t log_end, log_flushed;
    bool is_marked, is_live;
    char log_problem[1024]; /* why there may be commits that `entries` lacks; or empty */
};

/* Close it whatever the result.  If only the header is at fault, `files` is open. */
DbmRc disk_open(struct disk *disk, const char *path);
void disk_close(struct disk *disk);

/* Read blocks as `header` describes them. */
DbmRc disk_set_header(struct disk *disk, const struct header *header);

/* A bad sector counts too. */
static inline bool is_damage(DbmRc rc)
{
    return rc == DBM_CORRUPT || rc == DBM_IOERR;
}

/* The cause of the failure in hand, without file or advice. */
const char *failure_detail(void);

/* checked(), for a result of the engine's inner functions about the database `path`. */
enum status checked_inner(DbmRc rc, const char *path);

/* A page of a shadow list.  `*from` starts after the list's count, and advances. */
DbmRc listed_page_get(const uint8_t **from, const uint8_t *end, page_id *id, struct page *page);

#endif
