/*
 * mirror.h - a second copy of the database file and its intention file.
 *
 * The mirror has the same blocks at the same addresses, and the same entries,
 * under a header and a head of its own; so it opens like any database.
 *
 *  M1. Blocks and entries reach both files, and both are flushed, before anything
 *      counts on them.  The mirror's header is written after the database's.
 *  M2. Nobody writes while the two headers differ, as after a crash between them:
 *      it first compares all blocks and brings the mirror into step.
 *  M3. No process has the mirror open as a database while a writer has it open as
 *      a mirror: each takes its lock, and then looks for the other's.
 *
 * Without a mirror all of these do nothing.
 */
#ifndef TDBM_TXN_MIRROR_H
#define TDBM_TXN_MIRROR_H

#include "page/image.h"
#include "page/survey.h"

struct call;
struct store;

/* All zeros is closed.  Its intention file is the log's `twin`. */
struct mirror {
    int fd, dir;
    struct os_id id;
    char path[HEADER_MIRROR_NAME];
    /* Of the header that it is in step with. */
    uint32_t sequence;
    uint64_t database_id, session;
    bool is_ignored; /* it is being replaced or given up */
};

/* ---- With the token, or the gate and no live writer ---- */

/* Before any write.  DBM_OFFLINE if the mirror cannot take it. */
DbmRc mirror_ready(struct store *store);

/* Before a header that names a new session is written.  A failure leaves the store usable. */
DbmRc mirror_start_session(struct store *store, uint64_t session);

/* Before and after the database's header is written.  A failure is DBM_FAILED. */
DbmRc mirror_flush_blocks(struct store *store);
DbmRc mirror_publish(struct store *store, const struct header *header);

/* ---- With the latch ---- */

/* After a flush of the intention file.  0 or an errno value. */
int mirror_flush_entries(struct store *store);

bool mirror_may_lag(const struct store *store);
void mirror_close(struct store *store);

/* Close a mirror that has been removed or replaced, so that the next write is refused. */
void mirror_check_name(struct store *store);

/* DbmMirror. */
DbmRc mirror_set(struct call *call, const char *path);

/* For a store whose file is a mirror: DBM_BUSY while its database is being written. */
DbmRc mirror_check_idle(const struct store *store);

/* Repair the blocks that the store's image has rescued, if the call may, and it takes no wait. */
void mirror_repair(struct call *call);

/* These need the image's generation locked. */
DbmRc mirror_repair_image(struct store *store, struct image *image);
DbmRc mirror_check(struct store *store, struct survey *survey);

#endif
