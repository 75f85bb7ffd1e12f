/* engine.c - see engine.h. */
#include "compat/xa/engine.h"

#include "api/api.h"
#include "sys/mem.h"
#include "txn/admit.h"
#include "txn/follow.h"
#include "txn/txn.h"

static DbmRc copy_list(const struct prepared_set *set, const struct xa_name *only,
                       struct xa_list *list)
{
    for (struct link *link = set->list.first; link != NULL; link = link->next) {
        const struct prepared *prepared = prepared_at(link);
        const struct item_part *id = &prepared->global_id;
        XID xid;
        if ((only != NULL && !xa_name_is(only, id->bytes, id->size)) ||
            !xa_xid_of(id->bytes, id->size, &xid))
            continue;
        if (list->branches == NULL)
            list->branches =
                mem_alloc(only != NULL ? 1 : (size_t)set->count, sizeof *list->branches);
        if (list->branches == NULL)
            return error_memory();
        list->branches[list->count++] =
            (struct xa_prepared){xid, prepared_load_name(prepared->name)};
        if (only != NULL)
            break;
    }
    return DBM_OK;
}

DbmRc xa_engine_list(Dbm *dbm, const struct xa_name *only, enum xa_patience patience,
                     struct xa_list *list)
{
    *list = (struct xa_list){0};
    struct call call;
    DbmRc rc = call_begin(&call, dbm);
    if (patience == XA_AT_ONCE)
        call.timeout_ms = DBM_NO_WAIT;
    if (rc == DBM_OK)
        rc = admit(&call, ADMIT_GLANCE);
    /* Admission lets a thread that has a running transaction see that one's state. */
    if (rc == DBM_OK && call.store->writers == 0 && txn_thread_has_one(call.store))
        rc = follow_refresh(call.store);
    if (rc == DBM_DEADLOCK)
        error_note(rc, 0, "another process has committed since this thread's other branch began");
    if (rc == DBM_OK)
        rc = copy_list(&call.store->prepared, only, list);
    return api_return(call_end(&call, rc));
}

DbmRc xa_engine_take_turn(Dbm *dbm)
{
    struct call call;
    DbmRc rc = call_begin(&call, dbm);
    call.timeout_ms = DBM_NO_WAIT;
    return api_return(call_end(&call, rc == DBM_OK ? admit(&call, ADMIT_WRITER) : rc));
}

void xa_engine_give_turn_up(Dbm *dbm)
{
    struct call call;
    (void)call_begin(&call, dbm); /* a database that has failed must be let go too */
    admit_release(call.store, true);
    (void)call_end(&call, DBM_OK);
}

bool xa_engine_has_strayed(const Tid *tid, const Dbm *dbm)
{
    struct txn *txn = tid_lock(tid);
    if (txn == NULL)
        return false;
    bool has_strayed =
        txn->branches.first != NULL || (txn->view.store != NULL && txn->view.store != dbm->store);
    latch_unlock(txn->latch);
    return has_strayed;
}

enum xa_use xa_engine_adopt(const Tid *tid, Dbm *dbm)
{
    struct txn *txn = tid_lock(tid);
    if (txn == NULL)
        return XA_ENDED; /* with the handle that it belonged to */
    enum xa_use use = txn->phase == PHASE_READ_ONLY ? XA_ONLY_READ : XA_WROTE;
    if (use == XA_WROTE)
        txn->handle = dbm;
    latch_unlock(txn->latch);
    return use;
}

void xa_engine_disown(const Tid *tid)
{
    struct txn *txn = tid_lock(tid);
    txn->user = 0;
    latch_unlock(txn->latch);
}

void xa_engine_abort(Tid *tid)
{
    txn_abort_descendants(tid);
    (void)txn_finish(tid, ABORT); /* the failure to report is an earlier one */
}
