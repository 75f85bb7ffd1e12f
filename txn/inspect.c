/* inspect.c - DbmCheck.  See inspect.h. */
#include "txn/inspect.h"

#include "page/freemap.h"
#include "txn/admit.h"
#include "txn/catalog.h"
#include "txn/follow.h"

#include <inttypes.h>

/* A walk over the blocks of the file, which takes each out of the freemap as it goes. */
struct audit {
    struct physmap_visitor visitor; /* first */
    struct store *store;
    bool may_repair;
    struct survey *survey;
    struct image *image;
    struct freemap freemap;
    bool has_freemap;
    struct progress progress;
    uint64_t pages[SPACE_COUNT]; /* that exist in the state */
};

static DbmRc audit_block(struct physmap_visitor *visitor, page_id id, unsigned level,
                         struct block_ref ref)
{
    struct audit *audit = (struct audit *)visitor;
    const struct page_slot *slot = versions_find(&audit->store->versions, id);
    if (level == 0 && (slot == NULL || slot->committed == NULL))
        audit->pages[page_space_of(id)]++;
    if (!block_ref_has_bytes(ref))
        return DBM_OK;

    struct page page;
    DbmRc rc = image_page(audit->image, id, ref, &page);
    if (audit->image->unrepaired > 0 && audit->may_repair)
        rc = mirror_repair_image(audit->store, audit->image);
    if (rc == DBM_OK && audit->has_freemap)
        rc = freemap_has(&audit->freemap, ref)
                 ? freemap_release(&audit->freemap, ref)
                 : error_set(DBM_CORRUPT, "the block at byte %" PRIu64 " is free or used twice",
                             get64(ref.address));
    if (rc != DBM_CORRUPT)
        return rc == DBM_OK ? progress_step(&audit->progress, get32(ref.size)) : rc;
    (void)survey_note(audit->survey, rc);
    return DBM_NOTFOUND; /* nothing under it can be trusted */
}

static DbmRc audit_blocks(struct audit *audit)
{
    struct header measured = audit->image->header;
    DbmRc rc = freemap_load(&audit->freemap, audit->image, 0);
    if (rc == DBM_OK)
        rc = freemap_add_own_blocks(&audit->freemap);
    audit->has_freemap = rc == DBM_OK;
    if (rc == DBM_OK)
        freemap_measure(&audit->freemap, &measured);
    if (measured.file_size != audit->image->header.file_size ||
        measured.free_bytes != audit->image->header.free_bytes)
        rc = error_set(DBM_CORRUPT, "the header and the freemap disagree about the free space");
    rc = survey_note(audit->survey, rc);

    if (rc == DBM_OK)
        rc = physmap_walk_all(audit->image, &audit->visitor);
    if (rc == DBM_OK && audit->image->unrepaired > 0)
        rc = error_set(DBM_CORRUPT,
                       "%u blocks are damaged, but whole in the mirror; a check through a writable "
                       "handle repairs them",
                       audit->image->unrepaired);
    if (rc == DBM_OK && audit->survey->problems == 0) {
        freemap_measure(&audit->freemap, &measured);
        if (measured.file_size != HEADER_AREA)
            rc = error_set(DBM_CORRUPT, "space before byte %" PRIu64 " is neither free nor used",
                           measured.file_size);
    }
    freemap_free(&audit->freemap);
    return survey_note(audit->survey, rc);
}

enum scope { ALL_TABLES, VERSIONED_TABLES };

static DbmRc audit_table(struct view *view, uint32_t slot, enum scope scope, struct survey *survey)
{
    static const enum table_part notes[] = {PART_DESCRIPTOR, PART_FLOOR, PART_INDEXES, PART_ARCHIVE,
                                            PART_SETBACKS};
    struct table table;
    struct stored_table stored;
    DbmRc rc = catalog_read(view, slot, LOCK_READ, &stored);
    if (rc != DBM_OK || (scope == VERSIONED_TABLES && stored.backend != DBM_BACKEND_VERSIONED))
        return rc == DBM_NOTFOUND ? DBM_OK : rc;
    rc = catalog_interpret(view->store, slot, &stored, &table);
    if (rc != DBM_OK)
        return rc;
    for (size_t i = 0; i < sizeof notes / sizeof *notes; i++) {
        struct item_part note;
        rc = catalog_note(view, slot, notes[i], LOCK_READ, &note);
        if (error_is_failure(rc))
            return rc;
        survey->pages[SPACE_TABLES] += rc == DBM_OK;
    }
    survey->records = 0;
    return table.method->survey(&view->pager, &table, survey);
}

/* The main table comes last, so that the survey is left with its count. */
static DbmRc audit_tables(struct call *call, enum scope scope, struct survey *survey)
{
    struct view view;
    uint32_t slot = 0;
    view_init(&view, call->store, NULL);
    view.call = call;
    view.ignores_doubt = true;
    DbmRc rc = survey_note(survey, catalog_limit(&view, LOCK_READ, &slot));
    for (slot = (uint32_t)min64(slot, TABLE_SLOTS); rc == DBM_OK && slot-- > 0;)
        rc = survey_note(survey, audit_table(&view, slot, scope, survey));
    return rc;
}

DbmRc inspect_history(struct call *call)
{
    struct survey survey = {0};
    DbmRc rc = audit_tables(call, VERSIONED_TABLES, &survey);
    return rc == DBM_OK && survey.problems > 0 ? DBM_CORRUPT : rc;
}

static DbmRc audit_pages(struct call *call, struct audit *audit)
{
    struct store *store = call->store;
    struct survey *survey = audit->survey;
    const struct versions *table = &store->versions;
    for (size_t i = 0; i < versions_capacity(table); i++)
        if (table->slots[i].committed != NULL && table->slots[i].committed->kind != PAGE_ABSENT)
            audit->pages[page_space_of(table->slots[i].id)]++;

    survey->pages[SPACE_LOOSE] += store->image->header.prepared != 0;
    DbmRc rc = audit_tables(call, ALL_TABLES, survey);
    if (rc != DBM_OK || survey->problems > 0)
        return rc;
    for (enum page_space space = 0; space < SPACE_FREEMAP; space++)
        if (survey->pages[space] != audit->pages[space])
            rc = error_set(DBM_CORRUPT, "%" PRIu64 " %s pages exist, but %" PRIu64 " are in use",
                           audit->pages[space], page_space_name(page_id_of(space, 0)),
                           survey->pages[space]);
    if (survey->records != (uint64_t)store->committed.pager.records)
        rc = error_set(DBM_CORRUPT, "there are %" PRIu64 " records, but the count says %" PRId64,
                       survey->records, store->committed.pager.records);
    return survey_note(survey, rc);
}

static DbmRc audit_log(const struct store *store)
{
    const struct log *log = &store->log;
    struct log_reader reader = {.file = &log->file, .at = {LOG_START, log->salt, 0}};
    struct entry entry;
    DbmRc rc = DBM_OK;
    while (rc == DBM_OK && log_is_open(log) && reader.at.offset < log->end.offset)
        rc = log_read(&reader, &entry);
    log_reader_free(&reader);
    if (rc != DBM_NOTFOUND)
        return rc;
    return error_set(DBM_CORRUPT, "the entry at byte %" PRIu64 " of \"%s\" is damaged",
                     reader.at.offset, log->file.link.name);
}

/* What another process overwrites in the normal course of things counts only if it has not. */
static DbmRc audit_overwritten(struct store *store, struct survey *survey)
{
    enum header_copies copies = COPIES_AGREE;
    bool live = false;
    bool same = false;
    DbmRc rc = logfile_is_live(&store->log.file, store->files, &live);
    if (rc == DBM_OK && store->header_state != HEADER_UNBORN)
        rc = header_compare_copies(store->files->fd, &copies);
    if (rc == DBM_OK && copies == COPIES_DAMAGED && (!live || store->writers > 0))
        rc = error_set(DBM_CORRUPT, "one copy of the header is damaged; a write will restore it");
    if (rc == DBM_OK)
        rc = audit_log(store);
    if (rc == DBM_CORRUPT && follow_header_is_same(store, &same) == DBM_OK && !same)
        return DBM_OK;
    return survey_note(survey, rc);
}

DbmRc inspect_check(struct call *call, struct survey *survey)
{
    struct store *store = call->store;
    DbmRc rc = admit(call, ADMIT_READER);
    if (rc != DBM_OK) {
        (void)survey_note(survey, rc);
        return rc;
    }

    /* An image of its own, since the store's has verified some blocks long ago. */
    struct audit audit = {.visitor = {audit_block},
                          .store = store,
                          .may_repair = !call->handle->read_only,
                          .survey = survey};
    audit.progress = store_progress(store, DBM_TASK_CHECK, true);
    audit.progress.total = store->image->header.file_size - store->image->header.free_bytes;
    audit.image = image_new((struct image_source){store->image->source.fd, store->pool_size / 8},
                            &store->image->header);
    rc = audit.image == NULL ? error_memory() : audit_blocks(&audit);
    image_free(audit.image);
    if (rc == DBM_OK && survey->problems == 0)
        rc = audit_pages(call, &audit);
    if (rc == DBM_OK && !store->is_volatile)
        rc = audit_overwritten(store, survey);
    if (rc == DBM_OK)
        rc = mirror_check(store, survey);
    admit_release(store, false);
    if (rc == DBM_OK)
        progress_end(&audit.progress);

    if (rc == DBM_OK && survey->problems > 1)
        return error_set(DBM_CORRUPT, "the check found %" PRIu64 " problems", survey->problems);
    return rc == DBM_OK && survey->problems == 1 ? DBM_CORRUPT : rc;
}
