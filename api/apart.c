/* apart.c - making the stand-in for a database. */
#include "api/apart.h"

#include "sys/error.h"
#include "sys/mem.h"
#include "txn/store/follow.h"
#include "txn/tree/catalog.h"

struct stand_in {
    struct database db; /* first */
    struct state state;
};

static DbmRc copy_functions(struct database *to, const struct database *from)
{
    DbmFunction *functions;
    DbmOpenOptions options = {0};
    DbmRc rc = catalog_list_functions(from, &functions, &options.function_count);
    if (rc == DBM_OK) {
        options.functions = functions;
        rc = catalog_add_functions(to, &options);
        mem_free(functions);
    }
    return rc;
}

/* The handle's descriptor, since the store may move to another. */
static struct image_source source_for(const struct call *call)
{
    const struct files *files = call_handle(call)->files;
    uint64_t pool_size = call->store->visible->image->source.pool_size;
    if (pool_size == 0 && files->caching != OS_COHERENT)
        pool_size = IMAGE_USUAL_POOL;
    return (struct image_source){.fd = files->fd, .pool_size = pool_size / 8};
}

static DbmRc make_stand_in(struct apart *apart)
{
    const struct database *db = call_database(apart->call);
    struct stand_in *own = mem_alloc(1, sizeof *own);
    if (own == NULL)
        return error_memory();
    apart->db = &own->db;
    apart->state = &own->state;
    own->db.id = db->id;
    own->db.backends = db->backends;
    own->db.hash = db->hash;
    own->db.archive = OS_NO_FD;
    own->db.store.disk.files = call_handle(apart->call)->files;
    own->db.store.disk.header = db->store.disk.header;
    own->state = *apart->pinned;
    own->state.image = image_new(source_for(apart->call), &apart->pinned->image->header);
    if (own->state.image == NULL)
        return error_memory();
    own->state.image->size = apart->pinned->image->size;
    return copy_functions(&own->db, db);
}

DbmRc apart_begin(struct apart *apart, struct call *call)
{
    *apart = (struct apart){.call = call, .db = call_database(call)};
    DbmRc rc = follow_pin(call, FOLLOW_VISIBLE, &apart->pinned);
    apart->state = apart->pinned;
    if (rc != DBM_OK || (!call->store->is_volatile && (rc = make_stand_in(apart)) != DBM_OK))
        return rc;
    view_init(&apart->view, apart->db, &apart->state, NULL);
    apart->view.call = call;
    apart->view.ignores_doubt = true;
    apart->view.yields = !call->store->is_volatile;
    return DBM_OK;
}

void apart_leave(struct apart *apart)
{
    if (apart->is_away || apart->call->store->is_volatile)
        return;
    apart->is_away = true;
    call_leaves(apart->call);
    latch_unlock(apart->call->store->latch);
}

void apart_return(struct apart *apart)
{
    if (!apart->is_away)
        return;
    apart->is_away = false;
    latch_lock(apart->call->store->latch);
    call_returns(apart->call);
}

void apart_end(struct apart *apart)
{
    if (apart->db != call_database(apart->call)) {
        image_free(apart->state->image);
        os_close(apart->db->archive);
        catalog_free_functions(apart->db);
        mem_free(apart->db);
    }
    apart_return(apart);
    if (apart->pinned != NULL)
        state_unpin(apart->call->store, apart->pinned);
}

struct progress apart_progress(const struct apart *apart, DbmTask task)
{
    struct progress progress = call_progress(apart->call->store, task, true);
    progress.total =
        apart->state->root.space.used + apart->state->overlay.bytes + apart->db->store.pages.bytes;
    progress.yields = apart->view.yields;
    return progress;
}
