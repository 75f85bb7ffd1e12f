/* apply.c - see apply.h. */
#include "txn/apply.h"

#include "sys/mem.h"
#include "txn/admit.h"
#include "txn/commit.h"
#include "txn/follow.h"
#include "txn/session.h"
#include "txn/space.h"

#include <errno.h>
#include <stdlib.h>

/* ---- The header ---- */

/*
 * A file that shares its blocks, or copies on write, needs space even for this.  A copy lies in
 * one block, so a full disk refuses all of it; and the second can wait for the next writer.
 */
static DbmRc write_header(struct store *store, const struct header *header)
{
    enum header_step last;
    int error = header_write_noting(store->files->fd, header, &last);
    if (error != 0 && (last == HEADER_FLUSHES || !error_is_full(error)))
        return store_fail(store, error, store->files->name);
    if (last == HEADER_WRITES_FIRST)
        return error_os(error, "could not write the header");
    store->header_state = HEADER_FIRST;
    store->header_known = store->header_flushed = true;
    store->header_settled = error == 0;
    return DBM_OK;
}

static DbmRc flush_file(struct store *store, enum flush_scope scope, int fd)
{
    int error = sched_flush((struct flush){.scope = scope, .fd = fd});
    return error == 0 ? DBM_OK : store_fail(store, error, store->files->name);
}

static DbmRc publish(struct store *store, struct header *next)
{
    next->sequence = store->image->header.sequence + 1;
    next->mirror_of = 0; /* a mirror that is written to is a database of its own */
    DbmRc rc = apply_settle_header(store);
    if (rc == DBM_OK)
        rc = flush_file(store, FLUSH_DATA, store->files->fd);
    if (rc == DBM_OK)
        rc = mirror_flush_blocks(store);
    if (rc == DBM_OK)
        rc = write_header(store, next);
    return rc == DBM_OK ? mirror_publish(store, next) : rc;
}

DbmRc apply_settle_header(struct store *store)
{
    if (store->header_settled)
        return DBM_OK;
    enum header_copies copies = COPIES_DIFFER;
    DbmRc rc = header_compare_copies(store->files->fd, &copies);
    store->header_settled = copies == COPIES_AGREE;
    /* Written again, not just flushed: a flush that failed leaves the cache looking clean. */
    if (rc == DBM_OK && !store->header_settled)
        rc = write_header(store, &store->image->header);
    return rc == DBM_OK && !store->header_settled ? error_os(ENOSPC, "could not write the header")
                                                  : rc;
}

/* After a new salt, when the token's holder knows that there are no entries. */
static void start_entries(struct store *store)
{
    log_rewind(&store->log, &store->image->header.log);
    store->serial_seen = store->log.end.serial;
    store->log_scanned = true;
}

DbmRc apply_link(struct store *store, const struct log_link *link)
{
    struct header *header = &store->image->header;
    struct header next = *header;
    next.log = *link;
    DbmRc rc = mirror_ready(store);
    if (rc == DBM_OK)
        rc = mirror_start_session(store, link->session);
    if (rc == DBM_OK)
        rc = publish(store, &next);
    if (rc != DBM_OK)
        return rc;
    header->sequence = next.sequence;
    header->mirror_of = next.mirror_of;
    header->log = next.log;
    if (next.log.salt != store->log.salt)
        start_entries(store);
    return DBM_OK;
}

static struct log_link next_link(const struct store *store, bool ends_session)
{
    if (ends_session || store->image->header.log.session == 0)
        return (struct log_link){0};
    struct log_link link = store->image->header.log;
    link.salt = os_random();
    link.serial = store->log.end.serial;
    return link;
}

/* ---- Eras ---- */

static bool is_pinned(const struct store *store, uint64_t era)
{
    for (struct link *link = store->txns.first; link != NULL; link = link->next) {
        const struct txn *txn = LIST_ITEM(link, struct txn, in_store);
        if (txn->pins && txn->first_era <= era && era <= txn->last_era)
            return true;
    }
    return false;
}

void apply_free_eras(struct store *store)
{
    for (struct era **place = &store->retired; *place != NULL;) {
        struct era *era = *place;
        if (is_pinned(store, era->number)) {
            place = &era->next;
            continue;
        }
        *place = era->next;
        if (era->read_locked)
            admit_unlock_generation(store, era->image->header.generation);
        pool_free_list(&store->pool, era->frames);
        pool_trim(&store->pool);
        image_free(era->image);
        mem_free(era);
    }
}

/* ---- Pages ---- */

static int by_id(const void *left, const void *right)
{
    page_id a = ((const struct page_change *)left)->id;
    page_id b = ((const struct page_change *)right)->id;
    return (a > b) - (a < b);
}

static DbmRc gather(const struct store *store, const struct txn *txn, struct page_change extra,
                    struct page_change **changes, size_t *count)
{
    const struct versions *table = &store->versions;
    *count = 0;
    *changes = mem_alloc(table->taken + 1, sizeof **changes);
    if (*changes == NULL)
        return error_memory();
    for (size_t i = 0; i < versions_capacity(table); i++) {
        const struct page_slot *slot = &table->slots[i];
        bool is_txns = slot->top != NULL && slot->top->owner == txn && slot->top->frame != NULL;
        struct frame *frame = is_txns ? slot->top->frame : slot->committed;
        if (frame != NULL)
            (*changes)[(*count)++] = (struct page_change){slot->id, frame_page(frame)};
    }
    if (extra.id != 0)
        (*changes)[(*count)++] = extra;
    qsort(*changes, *count, sizeof **changes, by_id);
    return DBM_OK;
}

/* Space that is free now may be part of an older image that a transaction still reads. */
static DbmRc find_floor(struct store *store, uint64_t length, struct header *next, uint64_t *floor)
{
    bool older_readers = false;
    DbmRc rc = admit_has_older_readers(store, &older_readers);
    next->older_size = max64(older_readers ? min64(next->older_size, length) : 0, next->file_size);
    *floor = older_readers ? next->older_size : 0;
    return rc;
}

DbmRc apply_write_pages(struct store *store, struct apply_plan plan, struct image *image,
                        struct write_plan pages, struct header *next)
{
    struct page_change prepared = {page_id_of(SPACE_LOOSE, next->prepared), {0}};
    DbmRc rc = prepared_save(&store->prepared, plan.resolves, &prepared.page);
    if (rc != DBM_OK)
        return rc;
    if (prepared.page.kind != PAGE_ABSENT && next->prepared == 0)
        prepared.id = page_id_of(SPACE_LOOSE, store->next_loose++);
    next->prepared = prepared.page.kind == PAGE_ABSENT ? 0 : page_number_of(prepared.id);

    struct page_change *changes;
    rc = gather(store, plan.txn, prepared, &changes, &pages.count);
    pages.changes = changes;
    if (rc == DBM_OK)
        rc = writer_run(image, &pages, next);
    mem_free(changes);
    mem_free(prepared.page.own);

    next->commits = store->commits + (plan.txn != NULL);
    next->last_time = store->last_time;
    next->records = (uint64_t)store->committed.pager.records +
                    (uint64_t)(plan.txn != NULL ? plan.txn->view.pager.records : 0);
    return rc;
}

static DbmRc write_pages(struct store *store, struct apply_plan plan, struct header *next)
{
    DbmTask task = plan.txn != NULL    ? DBM_TASK_COMMIT
                   : plan.is_requested ? DBM_TASK_COMPACT
                                       : DBM_TASK_APPLY;
    struct progress progress =
        store_progress(store, task, task != DBM_TASK_APPLY && plan.resolves == NULL);
    if (progress.function != NULL)
        progress.total = store->versions.committed_bytes +
                         (plan.txn != NULL ? commit_changed_bytes(plan.txn) : 0) +
                         (plan.compaction != KEEP_PLACES ? next->file_size - next->free_bytes : 0);

    struct write_plan pages = {.fd = store->files->fd,
                               .mirror = store->mirror.fd,
                               .progress = &progress,
                               .compaction = plan.compaction};
    struct os_stat before;
    int error = os_stat(store->files->fd, &before);
    if (error != 0)
        return error_os(error, "could not examine the file");
    DbmRc rc = find_floor(store, before.size, next, &pages.floor);
    if (plan.compaction == MOVE_ALL)
        pages.floor = next->older_size;
    /* Or a few pages, left at the end by an apply that had readers, would keep the file long. */
    if (pages.floor == 0 && next->free_bytes > max64(next->file_size / 3 * 2, MEGABYTE))
        pages.compaction = FILL_HOLES;
    if (rc == DBM_OK)
        rc = apply_write_pages(store, plan, store->image, pages, next);
    if (rc == DBM_OK)
        progress_end(&progress);
    else
        space_cut(store, before.size); /* or a commit too large for the disk would keep it full */
    return rc;
}

DbmRc apply(struct store *store, struct apply_plan plan)
{
    struct header next = store->image->header;
    mirror_check_name(store);
    next.log = next_link(store, plan.ends_session);
    if (log_bytes(&store->log) == 0 && plan.txn == NULL && plan.resolves == NULL &&
        plan.compaction == KEEP_PLACES)
        return apply_link(store, &next.log);

    /* Nothing may fail once the header is written, so all that is needed then is got first. */
    apply_free_eras(store);
    struct image *image = image_new(store_source(store), &next);
    struct era *era = mem_alloc(1, sizeof *era);
    DbmRc rc = image == NULL || era == NULL ? error_memory() : mirror_ready(store);
    if (rc == DBM_OK)
        rc = write_pages(store, plan, &next);
    if (rc == DBM_OK && store->read_locked)
        rc = admit_lock_generation(store, next.generation);
    if (rc == DBM_OK && (rc = publish(store, &next)) == DBM_NOSPACE && store->read_locked)
        admit_unlock_generation(store, next.generation);
    if (rc != DBM_OK) {
        image_free(image);
        mem_free(era);
        return rc;
    }

    store->freed += next.free_bytes - min64(store->image->header.free_bytes, next.free_bytes);
    if (store->pool_size != 0)
        cache_clear(&store->image->cache);
    *era = (struct era){store->retired, store->era++, store->image,
                        versions_take_committed(&store->versions), store->read_locked};
    store->retired = era;
    image_set_header(image, &next);
    follow_adopt(store, image);
    start_entries(store);
    apply_free_eras(store);
    return DBM_OK;
}

/* An empty file grows by zeros, which no crash can turn into anything else. */
static DbmRc extend_for_header(struct store *store)
{
    const struct files *files = store->files;
    struct os_stat stat;
    int error = os_stat(files->fd, &stat);
    if (error == 0 && stat.size < HEADER_AREA)
        error = os_truncate(files->fd, HEADER_AREA);
    if (error == 0)
        error = os_reserve(files->fd, 0, HEADER_AREA, OS_KEEP_SIZE);
    if (error != 0 && error != ENOTSUP)
        return error_os(error, "could not extend the file");
    DbmRc rc = flush_file(store, FLUSH_ALL, files->fd);
    return rc == DBM_OK ? flush_file(store, FLUSH_ALL, files->dir) : rc;
}

DbmRc apply_blank(struct store *store, enum apply_blank how)
{
    const struct header *old = &store->image->header;
    struct header next = store->blank;
    next.id = os_random();
    next.log = next_link(store, how == BLANK_ALONE);
    next.older_size = store->header_known ? max64(old->older_size, old->file_size) : UINT64_MAX;
    next.generation = old->generation + (old->id != store->blank.id);
    next.sequence = store->header_known ? old->sequence + 1 : (uint32_t)os_random();
    if (store->header_known && store->header_state != HEADER_UNBORN) {
        memcpy(next.mirror, old->mirror, sizeof next.mirror);
        if (store->blank_keeps_main)
            next.main = old->main;
    }
    if (store->families > 0 && store->header_state != HEADER_UNBORN)
        return error_set(DBM_BUSY, "cannot empty a database while transactions are using it");
    if (store->families > 0)
        return DBM_DEADLOCK;

    struct image *image = image_new(store_source(store), &next);
    DbmRc rc = image == NULL ? error_memory() : extend_for_header(store);
    if (rc == DBM_OK && next.mirror[0] != '\0')
        rc = mirror_ready(store);
    else
        mirror_close(store);
    follow_forget(store);
    if (rc == DBM_OK && (rc = write_header(store, &next)) == DBM_OK)
        rc = mirror_publish(store, &next);
    rc = commit_unknown_if_failed(rc);
    if (rc != DBM_OK) {
        image_free(image);
        return rc;
    }
    image_free(store->image);
    follow_adopt(store, image);
    store->prepared_loaded = true;
    start_entries(store);
    space_trim(store);
    return DBM_OK;
}
