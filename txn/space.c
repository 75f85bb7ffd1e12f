/* space.c - see space.h. */
#include "txn/space.h"

#include "txn/admit.h"
#include "txn/apply.h"
#include "txn/session.h"

#include <errno.h>

#define USUAL_INTENTION_LIMIT (32 * MEGABYTE)
#define DURABLE_INTENTION_LIMIT (64 * MEGABYTE) /* under a second of recovery */
#define LARGEST_INTENTION_LIMIT (4096 * MEGABYTE)
#define PATIENCE_WITH_READERS (192 * MEGABYTE)
#define MOST_CHANGED_BY_VACUUM (128 * MEGABYTE)
#define RETRY_AFTER (8 * MEGABYTE)
#define SMALLEST_RESERVE_STEP (4 * KILOBYTE)
#define LARGEST_RESERVE_STEP (32 * MEGABYTE)

/* Spilled pages are cheap only while the kernel can keep them in its cache. */
static uint64_t most_changed(void)
{
    static atomic_size_t most;
    if (atomic_load_explicit(&most, memory_order_relaxed) == 0)
        atomic_store(&most, (size_t)min64(os_physical_memory() / 8 + 1, SIZE_MAX / 8));
    return atomic_load_explicit(&most, memory_order_relaxed);
}

/* An apply would have to make the file longer.  The readers may be gone if it waits a little. */
static bool should_wait_for_readers(struct store *store)
{
    bool any = false;
    uint64_t logged = log_bytes(&store->log);
    if (logged >= PATIENCE_WITH_READERS || admit_has_older_readers(store, &any) != DBM_OK || !any)
        return false;
    store->apply_after = logged + MEGABYTE;
    return true;
}

static bool is_due(struct store *store, struct growth growth)
{
    const struct log *log = &store->log;
    uint64_t logged = log_bytes(log);
    uint64_t changed = store->versions.committed_bytes;
    if (logged <= store->apply_after)
        return false;
    if (logged >= LARGEST_INTENTION_LIMIT ||
        (growth.is_vacuum && changed >= MOST_CHANGED_BY_VACUUM) ||
        (store->pool_size != 0 && changed >= store->pool_size / 4 * 3) ||
        (changed >= store->pool.budget / 2 && (store->pool.overdrawn || changed >= most_changed())))
        return true;
    if (store->intention_limit != 0)
        return logged >= store->intention_limit;
    /* An apply costs as much as the changed pages, so let item records earn that first. */
    return logged >= USUAL_INTENTION_LIMIT &&
           (!log->has_items || logged >= 2 * changed ||
            (log->durable_end > LOG_START && logged >= DURABLE_INTENTION_LIMIT)) &&
           !should_wait_for_readers(store);
}

/* A generous guess at the space that an apply of `pages` bytes takes, with its maps. */
static uint64_t apply_cost(const struct header *header, uint64_t pages)
{
    uint64_t maps =
        min64(4 * pages, header->file_size / 8) + pages / 8 + 4 * (uint64_t)header->unit;
    return pages + maps + 8 * KILOBYTE;
}

enum appetite { RESERVE_EXACTLY, RESERVE_AHEAD };

static int reserve_in_files(const struct store *store, uint64_t start, uint64_t size)
{
    int error = os_reserve(store->files->fd, start, size, OS_KEEP_SIZE);
    if ((error == 0 || error == ENOTSUP) && store->mirror.fd != 0)
        error = os_reserve(store->mirror.fd, start, size, OS_KEEP_SIZE);
    return error;
}

/* Past the image's end.  Unless the commit only deletes, it includes a margin for deletes. */
static uint64_t needed_for_apply(const struct store *store, struct growth growth)
{
    const struct header *header = &store->image->header;
    uint64_t padding = store->versions.committed_pages * header->unit; /* at worst */
    uint64_t needed = apply_cost(header, store->versions.committed_bytes + padding +
                                             store->prepared.bytes + growth.page_bytes);
    if (!growth.only_deletes) /* twice, since the space that deletes free counts half */
        needed += 2 * apply_cost(header, 4 * (uint64_t)header->page_size);
    /* An eighth of the file may be holes too small for any page. */
    uint64_t usable = (header->free_bytes - min64(header->free_bytes, header->file_size / 8)) / 2;
    return needed - min64(needed, usable);
}

/* So that a close can apply, and remove the intention file, however full the disk gets. */
static DbmRc reserve_for_apply(struct store *store, struct growth growth, enum appetite appetite)
{
    const struct header *header = &store->image->header;
    uint64_t needed = needed_for_apply(store, growth);
    if (needed <= store->reserved)
        return DBM_OK;

    uint64_t start = header->file_size + store->reserved;
    uint64_t wanted =
        needed + (appetite == RESERVE_AHEAD ? min64(2 * needed, LARGEST_RESERVE_STEP) : 0);
    int error = reserve_in_files(store, start, wanted - store->reserved);
    bool is_full = error_is_full(error);
    store->log.is_frugal = is_full || appetite == RESERVE_EXACTLY;
    if (is_full) {
        wanted = needed;
        error = reserve_in_files(store, start, wanted - store->reserved);
    }
    if (error != 0 && error != ENOTSUP)
        return error_os(error, "could not reserve space for the database to grow");
    store->reserved = wanted;
    return DBM_OK;
}

static DbmRc reserve_entry(struct store *store, uint64_t entry_size)
{
    /* One more, since the entry may be a prepare. */
    uint64_t outcomes = (store->prepared.count + 1) * LOG_OUTCOME_SPAN;
    return log_reserve(&store->log, entry_size + outcomes);
}

static DbmRc reserve(struct store *store, uint64_t entry_size, struct growth growth,
                     enum appetite appetite)
{
    DbmRc rc = reserve_for_apply(store, growth, appetite);
    return rc == DBM_OK ? reserve_entry(store, entry_size) : rc;
}

/* As much as can be had of the room for an apply and the margin.  It reports nothing. */
static void reserve_again(struct store *store)
{
    uint64_t needed = needed_for_apply(store, (struct growth){0});
    for (uint64_t step = needed; step > 0 && store->reserved < needed;) {
        step = min64(step, needed - store->reserved);
        if (reserve_in_files(store, store->image->header.file_size + store->reserved, step) == 0)
            store->reserved += step;
        else
            step = step > SMALLEST_RESERVE_STEP ? max64(step / 2, SMALLEST_RESERVE_STEP) : 0;
    }
}

static void truncate_files(const struct store *store, uint64_t size)
{
    (void)os_truncate(store->files->fd, size);
    if (store->mirror.fd != 0)
        (void)os_truncate(store->mirror.fd, size);
}

/* The least that the file can be cut to, if it now has `size` bytes. */
static uint64_t shortest_size(struct store *store, uint64_t size)
{
    bool is_safe = store->retired == NULL && !session_others_may_map(store);
    return is_safe ? store->image->header.file_size : size;
}

/* The margin becomes part of the file, since a cut frees all that is reserved past its end. */
void space_cut(struct store *store, uint64_t size)
{
    store->reserved = min64(store->reserved, needed_for_apply(store, (struct growth){0}));
    size = max64(size, store->image->header.file_size + store->reserved);
    truncate_files(store, size);
    truncate_files(store, size); /* one that lengthens the file frees nothing */
    if (store->log.size != 0 || store->prepared.count > 0 || store->versions.committed_bytes > 0)
        reserve_again(store);
}

static void trim_to_margin(struct store *store)
{
    struct os_stat stat;
    if (os_stat(store->files->fd, &stat) == 0)
        space_cut(store, shortest_size(store, stat.size));
}

void space_trim(struct store *store)
{
    struct os_stat stat;
    if (os_stat(store->files->fd, &stat) != 0)
        return;
    uint64_t size = shortest_size(store, stat.size);
    /* What is held for the precommitted transactions might not be had again. */
    if (store->prepared.count == 0 || size != stat.size) {
        truncate_files(store, size);
        store->reserved = 0;
    }
    if (store->prepared.count > 0 || store->versions.committed_bytes > 0)
        reserve_again(store);
}

/* On a full disk XFS refuses to reserve even what the file has already, so remember that. */
static DbmRc apply_keeping_reserve(struct store *store, enum compaction compaction)
{
    uint64_t end = store->reserved == 0 ? 0 : store->image->header.file_size + store->reserved;
    DbmRc rc = apply(store, (struct apply_plan){.compaction = compaction});
    if (rc == DBM_OK)
        store->reserved = end - min64(end, store->image->header.file_size);
    return rc;
}

/*
 * The disk may be full of space that is free in the two files, or held for them
 * in advance.  Only deletes let go of the margin: another file might take it.
 */
static DbmRc reserve_after_shrinking(struct store *store, uint64_t entry_size, struct growth growth)
{
    const struct header *header = &store->image->header;
    if (header->free_bytes > header->file_size / 2 && store->retired == NULL &&
        !session_others_may_map(store))
        (void)apply_keeping_reserve(store, FILL_HOLES);
    if (store->failed)
        return DBM_FAILED;
    trim_to_margin(store);
    DbmRc rc = reserve(store, entry_size, growth, RESERVE_EXACTLY);
    if (rc == DBM_NOSPACE && store->prepared.count == 0 && !session_others_may_map(store) &&
        log_trim(&store->log))
        rc = reserve(store, entry_size, growth, RESERVE_EXACTLY);
    if (rc == DBM_NOSPACE && growth.only_deletes) {
        space_trim(store);
        rc = reserve(store, entry_size, growth, RESERVE_EXACTLY);
    }
    if (rc == DBM_NOSPACE) { /* a reservation that fails may keep all that it did get */
        struct error kept = sched_self()->error;
        trim_to_margin(store);
        sched_self()->error = kept;
    }
    return rc;
}

DbmRc space_make_room(struct store *store, uint64_t entry_size, struct growth growth)
{
    DbmRc rc = is_due(store, growth) ? apply_keeping_reserve(store, KEEP_PLACES) : DBM_OK;
    if (rc == DBM_NOSPACE || rc == DBM_NOMEM)
        store->apply_after = log_bytes(&store->log) + RETRY_AFTER;
    else if (rc != DBM_OK)
        return rc;

    rc = reserve(store, entry_size, growth, RESERVE_AHEAD);
    if (rc == DBM_NOSPACE && log_bytes(&store->log) > 0) {
        rc = apply_keeping_reserve(store, KEEP_PLACES); /* which frees the entries' space */
        if (rc == DBM_OK)
            rc = reserve(store, entry_size, growth, RESERVE_AHEAD);
    }
    return rc == DBM_NOSPACE && log_bytes(&store->log) == 0
               ? reserve_after_shrinking(store, entry_size, growth)
               : rc;
}

void space_shrink(struct store *store)
{
    /* Moving blocks costs as much as writing them did, so it takes a large part to be free. */
    const struct header *header = &store->image->header;
    if (header->free_bytes >= max64(header->file_size / 5, 64 * KILOBYTE) &&
        store->freed >= header->file_size / 10 && store->retired == NULL &&
        !session_others_may_map(store))
        (void)apply(store, (struct apply_plan){.ends_session = true, .compaction = FILL_HOLES});
    store->freed = 0;
    if (!store->failed)
        space_trim(store);
}

static DbmRc compact_step(struct store *store, enum compaction compaction)
{
    return apply(store, (struct apply_plan){.compaction = compaction, .is_requested = true});
}

DbmRc space_compact(struct store *store)
{
    DbmRc rc = compact_step(store, KEEP_PLACES);
    if (rc == DBM_OK && store->image->header.free_bytes > 0)
        rc = compact_step(store, FILL_HOLES);

    /* Holes too small to fill close only if all moves out and back, which a reader would stop. */
    const struct header *header = &store->image->header;
    if (rc == DBM_OK && header->free_bytes > header->file_size / 16 + header->page_size &&
        store->families == 0 && !session_others_may_map(store)) {
        rc = compact_step(store, MOVE_ALL);
        if (rc == DBM_OK)
            rc = compact_step(store, FILL_HOLES);
        else if (rc == DBM_NOSPACE)
            rc = DBM_OK;
    }
    if (!store->failed)
        space_trim(store);
    return rc;
}
