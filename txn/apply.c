/* apply.c - see apply.h. */
#include "txn/apply.h"

#include "page/writer.h"
#include "sys/mem.h"
#include "txn/admit.h"
#include "txn/follow.h"
#include "txn/session.h"
#include "txn/txn.h"

#include <errno.h>
#include <stdlib.h>

#define USUAL_INTENTION_LIMIT (32 * MEGABYTE)
#define DURABLE_INTENTION_LIMIT (192 * MEGABYTE) /* under a second of recovery */
#define LARGEST_INTENTION_LIMIT (4096 * MEGABYTE)
#define RETRY_AFTER (8 * MEGABYTE)
#define LARGEST_RESERVE_STEP (32 * MEGABYTE)

/* ---- The header ---- */

static DbmRc write_header(struct store *store, const struct header *header)
{
    int error = header_write(store->files->fd, header);
    if (error != 0)
        return store_fail(store, error, store->files->name);
    store->header_state = HEADER_FIRST;
    store->header_known = store->header_settled = store->header_flushed = true;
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
    DbmRc rc = flush_file(store, FLUSH_DATA, store->files->fd);
    return rc == DBM_OK ? write_header(store, next) : rc;
}

DbmRc apply_settle_header(struct store *store)
{
    if (store->header_settled)
        return DBM_OK;
    enum header_copies copies = COPIES_DIFFER;
    DbmRc rc = header_compare_copies(store->files->fd, &copies);
    store->header_settled = copies == COPIES_AGREE;
    /* Written again, not just flushed: a flush that failed leaves the cache looking clean. */
    return rc == DBM_OK && !store->header_settled ? write_header(store, &store->image->header) : rc;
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
    DbmRc rc = publish(store, &next);
    if (rc != DBM_OK)
        return rc;
    header->sequence = next.sequence;
    header->log = next.log;
    if (next.log.salt != store->log.salt)
        start_entries(store);
    return DBM_OK;
}

static struct log_link next_link(const struct store *store, bool ends_session)
{
    if (ends_session)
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

static DbmRc gather(const struct store *store, const struct txn *txn, struct page_change **changes,
                    size_t *count)
{
    const struct versions *table = &store->versions;
    *count = 0;
    *changes = mem_alloc(table->taken, sizeof **changes);
    if (*changes == NULL)
        return error_memory();
    for (size_t i = 0; i < versions_capacity(table); i++) {
        const struct page_slot *slot = &table->slots[i];
        bool is_txns = slot->top != NULL && slot->top->owner == txn && slot->top->frame != NULL;
        struct frame *frame = is_txns ? slot->top->frame : slot->committed;
        if (frame != NULL)
            (*changes)[(*count)++] = (struct page_change){slot->id, frame_page(frame)};
    }
    qsort(*changes, *count, sizeof **changes, by_id);
    return DBM_OK;
}

/* Space that is free now may be part of an older image that a transaction still reads. */
static DbmRc find_floor(struct store *store, uint64_t *floor)
{
    bool older_readers = store->retired != NULL;
    DbmRc rc = older_readers ? DBM_OK : admit_has_older_readers(store, &older_readers);
    struct os_stat stat = {0};
    int error = rc == DBM_OK && older_readers ? os_stat(store->files->fd, &stat) : 0;
    *floor = stat.size;
    return error == 0 ? rc : error_os(error, "could not examine the file");
}

static DbmRc write_pages(struct store *store, struct apply_plan plan, struct header *next)
{
    struct write_plan pages = {.compact = plan.compact};
    struct page_change *changes;
    DbmRc rc = gather(store, plan.txn, &changes, &pages.count);
    pages.changes = changes;
    if (rc == DBM_OK)
        rc = find_floor(store, &pages.floor);
    if (rc == DBM_OK)
        rc = writer_run(store->image, &pages, next);
    mem_free(changes);

    next->commits = store->commits + (plan.txn != NULL);
    next->records = (uint64_t)store->committed.pager.records +
                    (uint64_t)(plan.txn != NULL ? plan.txn->view.pager.records : 0);
    return rc;
}

DbmRc apply(struct store *store, struct apply_plan plan)
{
    struct header next = store->image->header;
    next.log = next_link(store, plan.ends_session);
    if (log_bytes(&store->log) == 0 && plan.txn == NULL && !plan.compact)
        return apply_link(store, &next.log);

    /* Nothing may fail once the header is written, so all that is needed then is got first. */
    apply_free_eras(store);
    struct image *image = image_new(store->files->fd, &next);
    struct era *era = mem_alloc(1, sizeof *era);
    DbmRc rc = image == NULL || era == NULL ? error_memory() : write_pages(store, plan, &next);
    if (rc == DBM_OK && store->read_locked)
        rc = admit_lock_generation(store, next.generation);
    if (rc == DBM_OK)
        rc = publish(store, &next);
    if (rc != DBM_OK) {
        image_free(image);
        mem_free(era);
        return rc;
    }

    store->freed += next.free_bytes - min64(store->image->header.free_bytes, next.free_bytes);
    *era = (struct era){store->retired, store->era++, store->image,
                        versions_take_committed(&store->versions), store->read_locked};
    store->retired = era;
    image_set_header(image, &next);
    follow_adopt(store, image);
    start_entries(store);
    apply_free_eras(store);
    return DBM_OK;
}

/* Cut the file at the image's end if nobody may have more mapped; and give back what is reserved.
 */
static void trim_file(struct store *store)
{
    struct os_stat stat;
    if (os_stat(store->files->fd, &stat) != 0)
        return;
    bool is_safe = store->retired == NULL && !session_others_may_map(store);
    uint64_t size = is_safe ? store->image->header.file_size : stat.size;
    (void)os_truncate(store->files->fd, size);
    store->reserved = 0;
}

void apply_shrink(struct store *store)
{
    /* Moving blocks costs as much as writing them did, so it takes a large part to be free. */
    const struct header *header = &store->image->header;
    if (header->free_bytes >= max64(header->file_size / 5, 64 * KILOBYTE) &&
        store->freed >= header->file_size / 10 && store->retired == NULL &&
        !session_others_may_map(store))
        (void)apply(store, (struct apply_plan){.ends_session = true, .compact = true});
    store->freed = 0;
    if (!store->failed)
        trim_file(store);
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
    next.generation = old->generation + (old->id != store->blank.id);
    next.sequence = store->header_known ? old->sequence + 1 : (uint32_t)os_random();
    if (store->families > 0 && store->header_state != HEADER_UNBORN)
        return error_set(DBM_BUSY, "cannot empty a database while transactions are using it");
    if (store->families > 0)
        return DBM_DEADLOCK;

    struct image *image = image_new(store->files->fd, &next);
    DbmRc rc = image == NULL ? error_memory() : extend_for_header(store);
    follow_forget(store);
    if (rc == DBM_OK)
        rc = write_header(store, &next);
    if (rc != DBM_OK) {
        image_free(image);
        return rc;
    }
    image_free(store->image);
    follow_adopt(store, image);
    start_entries(store);
    trim_file(store);
    return DBM_OK;
}

/* ---- Limits and disk space ---- */

/* Spilled pages are cheap only while the kernel can keep them in its cache. */
static uint64_t most_changed(void)
{
    static atomic_size_t most;
    if (atomic_load_explicit(&most, memory_order_relaxed) == 0)
        atomic_store(&most, (size_t)min64(os_physical_memory() / 8 + 1, SIZE_MAX / 8));
    return atomic_load_explicit(&most, memory_order_relaxed);
}

static bool is_due(const struct store *store)
{
    const struct log *log = &store->log;
    uint64_t logged = log_bytes(log);
    uint64_t changed = store->versions.committed_bytes;
    if (logged <= store->apply_after)
        return false;
    if (logged >= LARGEST_INTENTION_LIMIT ||
        (changed >= store->pool.budget / 2 && (store->pool.overdrawn || changed >= most_changed())))
        return true;
    if (store->intention_limit != 0)
        return logged >= store->intention_limit;
    /* An apply costs as much as the changed pages, so let item records earn that first. */
    return logged >= USUAL_INTENTION_LIMIT &&
           (!log->has_items || logged >= 2 * changed ||
            (log->durable_end > LOG_START && logged >= DURABLE_INTENTION_LIMIT));
}

/* So that a close can apply, and remove the intention file, however full the disk gets. */
static DbmRc reserve_for_apply(struct store *store, uint64_t page_bytes)
{
    const struct header *header = &store->image->header;
    uint64_t pages = store->versions.committed_bytes + page_bytes;
    uint64_t maps =
        min64(4 * pages, header->file_size / 8) + pages / 8 + 4 * (uint64_t)header->unit;
    uint64_t needed = pages + maps + 8 * KILOBYTE;
    needed -= min64(needed, header->free_bytes / 2);
    if (needed <= store->reserved)
        return DBM_OK;

    uint64_t start = header->file_size + store->reserved;
    uint64_t wanted = needed + min64(2 * needed, LARGEST_RESERVE_STEP);
    int error = os_reserve(store->files->fd, start, wanted - store->reserved, OS_KEEP_SIZE);
    if (error == ENOSPC || error == EDQUOT || error == EFBIG) {
        wanted = needed;
        error = os_reserve(store->files->fd, start, wanted - store->reserved, OS_KEEP_SIZE);
    }
    if (error != 0 && error != ENOTSUP)
        return error_os(error, "could not reserve space for the database to grow");
    store->reserved = wanted;
    return DBM_OK;
}

static DbmRc reserve(struct store *store, uint64_t entry_size, uint64_t page_bytes)
{
    DbmRc rc = reserve_for_apply(store, page_bytes);
    return rc == DBM_OK ? log_reserve(&store->log, entry_size) : rc;
}

DbmRc apply_make_room(struct store *store, uint64_t entry_size, uint64_t page_bytes)
{
    DbmRc rc = is_due(store) ? apply(store, (struct apply_plan){0}) : DBM_OK;
    if (rc == DBM_NOSPACE || rc == DBM_NOMEM)
        store->apply_after = log_bytes(&store->log) + RETRY_AFTER;
    else if (rc != DBM_OK)
        return rc;

    rc = reserve(store, entry_size, page_bytes);
    if (rc == DBM_NOSPACE && log_bytes(&store->log) > 0) {
        rc = apply(store, (struct apply_plan){0}); /* which frees the entries' space */
        if (rc == DBM_OK)
            rc = reserve(store, entry_size, page_bytes);
    }
    return rc;
}
