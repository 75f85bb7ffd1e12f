/* state.c - see state.h. */
#include "tools/inspect/state.h"

#include "backends/backends.h"
#include "page/physmap.h"
#include "tools/console.h"
#include "tools/output.h"
#include "txn/admit.h"

static struct frame *changed_frame(const struct state *state, page_id id)
{
    const struct store *store = state->call.store;
    const struct page_slot *slot = store == NULL ? NULL : versions_find(&store->versions, id);
    return slot == NULL ? NULL : slot->committed;
}

bool state_is_changed(const struct state *state, page_id id)
{
    return changed_frame(state, id) != NULL;
}

static DbmRc peek(struct pager *pager, page_id id, struct page *page)
{
    struct state *state = (struct state *)pager;
    struct frame *frame = changed_frame(state, id);
    if (frame == NULL)
        return physmap_read(state->image, id, page);
    *page = frame_page(frame);
    return DBM_OK;
}

static DbmRc lock(struct pager *pager, page_id id, enum page_lock how, struct page *page)
{
    (void)pager, (void)id, (void)how, (void)page;
    return DBM_OK;
}

static void rest(struct pager *pager)
{
    image_rest(((struct state *)pager)->image);
}

DbmRc state_note(struct state *state, DbmRc rc)
{
    if (is_damage(rc)) {
        say("%s", failure_detail());
        state->problems++;
        rc = DBM_OK;
    }
    return rc == DBM_OK && output_should_stop() ? DBM_CANCELLED : rc;
}

/* A descriptor that is damaged matters only to a command that needs its table. */
static DbmRc load_roster(struct state *state)
{
    struct page page = {0};
    DbmRc rc = peek(&state->pager, part_page(part_id_of(MAIN_SLOT, PART_DESCRIPTOR)), &page);
    uint64_t limit = rc != DBM_OK ? TABLE_SLOTS
                     : page.bytes != NULL && page.size == sizeof(le32)
                         ? get32(*(const le32 *)page.bytes)
                         : 0;
    rc = roster_set(&state->roster, MAIN_SLOT, state->image->header.main);
    for (uint32_t slot = MAIN_SLOT + 1; rc == DBM_OK && slot < min64(limit, TABLE_SLOTS); slot++) {
        page_id id = part_page(part_id_of(slot, PART_DESCRIPTOR));
        rest(&state->pager);
        rc = peek(&state->pager, id, &page);
        state->roster.has_gaps |= is_damage(rc);
        if (rc == DBM_OK)
            rc = roster_learn(&state->roster, id, part_of(page.bytes, page.size));
        rc = is_damage(rc) ? DBM_OK : rc;
    }
    return rc;
}

DbmRc state_table(const struct state *state, struct table *table,
                  const struct stored_table **stored)
{
    const char *name = state->request->table_name != NULL ? state->request->table_name : "";
    for (uint32_t slot = MAIN_SLOT; slot < state->roster.slots.count; slot++) {
        *stored = roster_at(&state->roster, slot);
        if (*stored == NULL || strcmp((*stored)->name, name) != 0)
            continue;
        *table = (struct table){.method = all_backends.methods[(*stored)->backend],
                                .part = part_id_of(slot, PART_RECORDS),
                                .seed = state->image->header.hash_seed};
        return DBM_OK;
    }
    if (state->roster.has_gaps)
        return error_set(DBM_CORRUPT, "no table that can be read is called \"%s\"", name);
    return error_set(DBM_NOTABLE, "there is no table \"%s\"", name);
}

static bool enter_engine(struct state *state)
{
    Dbm *dbm = console_peek(state->request->console);
    if (dbm == NULL)
        return false;
    DbmRc rc = call_begin(&state->call, dbm);
    if (rc == DBM_OK)
        rc = admit(&state->call, ADMIT_READER);
    if (rc == DBM_OK) {
        state->image = state->call.store->image;
        return true;
    }
    (void)error_publish(call_end(&state->call, rc));
    state->call.store = NULL;
    return false;
}

static DbmRc enter_disk(struct state *state)
{
    struct disk *disk = &state->disk;
    char refusal[sizeof sched_self()->error.message];
    snprintf(refusal, sizeof refusal, "%s", DbmErrorMessage());
    DbmRc rc = disk_open(disk, state->request->console->path);
    state->image = disk->image;
    if (rc != DBM_OK || state->skips_replay ||
        (disk->entries.count == 0 && disk->log_problem[0] == '\0'))
        return rc;
    say("%s", refusal);
    hint("This shows the database file alone, without the commits in its intention file.");
    state->problems += disk->log_problem[0] != '\0';
    return DBM_OK;
}

enum status state_run(struct state *state, state_work *work)
{
    static const struct pager_ops ops = {.peek = peek, .lock = lock, .rest = rest};
    state->pager.ops = &ops;
    DbmRc rc = !state->skips_replay && enter_engine(state) ? DBM_OK : enter_disk(state);
    if (rc == DBM_OK) {
        state->pager.page_size = state->image->header.page_size - BLOCK_HEAD;
        rc = load_roster(state);
    }
    if (rc == DBM_OK)
        rc = work(state);
    if (state->call.store != NULL) {
        admit_release(state->call.store, false);
        (void)call_end(&state->call, DBM_OK);
    }
    disk_close(&state->disk);
    free(state->roster.slots.at);

    if (rc == DBM_CANCELLED)
        return request_stopped();
    if (rc != DBM_OK && rc != DBM_NOTFOUND)
        return checked_inner(rc, state->request->console->path);
    return state->problems > 0 ? STATUS_DAMAGED : status_of(rc);
}
