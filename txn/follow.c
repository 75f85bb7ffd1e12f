/* follow.c - see follow.h. */
#include "txn/follow.h"

#include "page/physmap.h"
#include "txn/catalog.h"
#include "txn/entry.h"
#include "txn/session.h"

#include <errno.h>
#include <inttypes.h>

DbmRc follow_header_is_same(struct store *store, bool *same)
{
    uint32_t sequence = 0;
    DbmRc rc = DBM_OK;
    *same = store->is_volatile;
    if (*same || !store->header_known)
        return DBM_OK;

    if (store->header_state == HEADER_FIRST) {
        rc = image_sequence(store->image, &sequence);
        *same = rc == DBM_OK && sequence == store->image->header.sequence;
    } else { /* the first copy's counter means nothing */
        struct header header = store->image->header;
        enum header_state state;
        rc = header_read(store->files->fd, &header, &state);
        *same = rc == DBM_OK && state == store->header_state &&
                header.sequence == store->image->header.sequence;
    }
    return rc == DBM_IOERR || rc == DBM_NOMEM ? rc : DBM_OK;
}

uint64_t follow_hash_check(const struct store *store)
{
    static const char probe[] = "tdbm tells hash functions apart";
    uint64_t check = 0;
    for (size_t size = 1; store->hash != NULL && size < sizeof probe; size += 5)
        check = hash_number(store->hash(probe, size), check) | 1;
    return check;
}

static void rewind_to_image(struct store *store)
{
    const struct header *header = &store->image->header;
    log_rewind(&store->log, &header->log);
    store->log_scanned = false;
    store->committed.pager.finger.root = 0;
    store->commits = header->commits;
    store->last_time = header->last_time;
    store->committed.pager.records = (int64_t)header->records;
}

void follow_adopt(struct store *store, struct image *image)
{
    const struct header *header = &image->header;
    store->image = image;
    /* A missing comparator has been refused by now, or will be when the first handle starts. */
    (void)catalog_interpret(store, MAIN_SLOT, &header->main, &store->main);
    /* Running transactions keep the numbers that they have drawn. */
    store->next_loose =
        max64(header->maps[SPACE_LOOSE].limit, store->families > 0 ? store->next_loose : 1);
    store->reserved = store->apply_after = 0;
    view_init(&store->committed, store, NULL);
    store->committed.pager.hint = hash_hint(header->maps[SPACE_HASH].limit);
    rewind_to_image(store);
}

void follow_forget(struct store *store)
{
    assert(store->families == 0 && store->retired == NULL);
    pool_free_list(&store->pool, versions_take_committed(&store->versions));
    pool_trim(&store->pool);
    prepared_clear(&store->prepared);
    store->prepared_loaded = false;
    rewind_to_image(store);
    store->header_known = false;
}

static DbmRc replace_image(struct store *store, const struct header *header)
{
    struct image *image = image_new(store_source(store), header);
    if (image == NULL)
        return error_memory();
    follow_forget(store);
    image_free(store->image);
    follow_adopt(store, image);
    return DBM_OK;
}

static DbmRc check_usable(const struct store *store, const struct header *header)
{
    struct os_stat stat;
    int error = os_stat(store->files->fd, &stat);
    if (error != 0)
        return error_os(error, "could not examine the file");
    if (stat.size < header->file_size)
        return error_with(DBM_CORRUPT, ENODATA,
                          "the file has been cut short, from %" PRIu64 " bytes to %" PRIu64,
                          header->file_size, stat.size);
    if (header->hash_check != follow_hash_check(store))
        return error_set(DBM_INVALID, "the database was created with %s",
                         header->hash_check == 0 ? "the built-in hash function"
                                                 : "a hash function that it was not opened with");
    struct table main;
    DbmRc rc = entry_check_count((int64_t)header->records);
    if (rc == DBM_OK)
        rc = catalog_interpret(store, MAIN_SLOT, &header->main, &main);
    return rc == DBM_OK && header->mirror_of != 0 ? mirror_check_idle(store) : rc;
}

static DbmRc take_header(struct store *store, const struct header *header, enum header_state state)
{
    struct header *old = &store->image->header;
    DbmRc rc = state == HEADER_UNBORN ? DBM_OK : check_usable(store, header);
    if (rc != DBM_OK)
        return rc;

    /* A session never ends while it has a live slot, unless its file cannot be seen. */
    if (store->slot != 0 && header->id == old->id && header->log.session != old->log.session &&
        log_bytes(&store->log) > 0) {
        store->failed = true;
        return error_set(DBM_FAILED, "another process has written to the database without its "
                                     "intention file, so the commits in that are lost");
    }

    bool same_entries = header->log.salt == old->log.salt;
    if (header->id == old->id && header->generation == old->generation &&
        (same_entries || log_bytes(&store->log) == 0)) {
        old->sequence = header->sequence;
        old->log = header->log;
        old->mirror_of = header->mirror_of;
        memcpy(old->mirror, header->mirror, sizeof old->mirror);
        if (!same_entries)
            rewind_to_image(store);
    } else {
        rc = store->families > 0 ? DBM_DEADLOCK : replace_image(store, header);
    }
    if (rc != DBM_OK)
        return rc;

    if (store->log.file.link.session != header->log.session) {
        session_leave(store);
        log_close(&store->log);
    }
    if (header->log.session != 0 && !log_is_open(&store->log)) {
        store->log_scanned = false;
        rc = logfile_find(&store->log.file, store->files, &header->log);
    }
    store->header_state = state;
    store->header_known = rc == DBM_OK;
    store->header_settled = store->header_flushed = false;
    return rc;
}

static bool is_before(uint32_t serial, uint32_t other)
{
    return serial - other > UINT32_MAX / 2;
}

static DbmRc check_end(struct store *store, uint32_t serial, uint64_t flushed)
{
    const struct log *log = &store->log;
    bool is_short = log->end.offset < flushed;
    DbmRc rc = DBM_OK;
    if (!is_short && is_before(log->end.serial, serial))
        rc = logfile_is_live(&log->file, store->files, &is_short);
    if (rc == DBM_OK && is_short)
        return error_set(DBM_CORRUPT, "the entry at byte %" PRIu64 " of \"%s\" is damaged",
                         log->end.offset, log->file.link.name);
    return rc;
}

static DbmRc replay_entries(struct store *store)
{
    struct log *log = &store->log;
    uint64_t flushed = log_flushed(log);
    uint32_t serial = atomic_load(&log->file.control->serial);
    struct log_reader reader = {.file = &log->file, .at = log->end};
    struct progress progress = store_progress(store, DBM_TASK_REPLAY, false);
    struct entry entry;
    DbmRc rc;

    while ((rc = log_read(&reader, &entry)) == DBM_OK) {
        rc = store->families > 0 ? DBM_DEADLOCK : entry_replay(store, &entry);
        if (rc != DBM_OK)
            break;
        log_advance(log, &entry);
        if (progress.function != NULL && is_before(log->end.serial, serial))
            progress.total = progress.done + (uint64_t)(serial - log->end.serial + 1) * entry.size;
        (void)progress_step(&progress, entry.size);
        /* A count that moves has a live writer, so it was true.  Do not chase that writer. */
        if (log->end.serial == serial && atomic_load(&log->file.control->serial) != serial)
            break;
    }
    log_reader_free(&reader);
    progress_end(&progress);
    if (rc == DBM_NOTFOUND)
        rc = check_end(store, serial, flushed);
    store->log_scanned = rc == DBM_OK;
    store->serial_seen = serial;
    return rc;
}

static DbmRc read_header(const struct store *store, struct header *header, enum header_state *state)
{
    *header = store->blank;
    return header_read(store->files->fd, header, state);
}

static DbmRc load_prepared(struct store *store)
{
    uint64_t number = store->image->header.prepared;
    struct page page = {0};
    DbmRc rc =
        number == 0 ? DBM_OK : physmap_read(store->image, page_id_of(SPACE_LOOSE, number), &page);
    if (rc == DBM_OK && number != 0 && page.kind != PAGE_BYTES)
        rc = error_set(DBM_CORRUPT, "the page of the precommitted transactions is missing");
    if (rc == DBM_OK)
        rc = entry_load_prepared(store, page.bytes, page.size);
    store->prepared_loaded = rc == DBM_OK;
    return rc;
}

/* Start from the header.  `*sure` says that it did not change meanwhile. */
static DbmRc reload(struct store *store, bool *sure)
{
    struct header header;
    enum header_state state;
    DbmRc rc = read_header(store, &header, &state);
    *sure = true;
    if (rc == DBM_CORRUPT) /* one read can overlap the writes of both copies */
        rc = read_header(store, &header, &state);
    if (rc != DBM_OK)
        return rc;
    rc = take_header(store, &header, state);
    if (rc == DBM_OK && !store->prepared_loaded)
        rc = load_prepared(store);
    if (rc == DBM_OK && header.log.session == 0 && header.prepared == 0)
        return DBM_OK; /* nothing but the header has been read */
    if (rc == DBM_OK && log_is_open(&store->log))
        rc = replay_entries(store);

    uint32_t sequence = header.sequence;
    DbmRc again = read_header(store, &header, &state);
    *sure = again != DBM_OK || header.sequence == sequence;
    return again != DBM_OK ? again : rc;
}

static DbmRc catch_up(struct store *store, bool *sure)
{
    DbmRc rc = follow_header_is_same(store, sure);
    if (rc == DBM_OK && !*sure)
        return reload(store, sure);
    *sure = true;
    if (rc != DBM_OK || follow_log_is_same(store))
        return rc;
    rc = replay_entries(store);
    DbmRc again = follow_header_is_same(store, sure);
    *sure |= again != DBM_OK;
    return again != DBM_OK ? again : rc;
}

DbmRc follow_refresh(struct store *store)
{
    for (;;) {
        bool sure;
        DbmRc rc = catch_up(store, &sure);
        if (rc == DBM_OK && sure)
            return DBM_OK;
        if (store->families == 0)
            follow_forget(store); /* an entry may be half replayed */
        if (sure)
            return rc;
    }
}
