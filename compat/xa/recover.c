/* recover.c - see recover.h. */
#include "compat/xa/recover.h"

#include "sys/mem.h"

#include <limits.h>

static int list_branches(struct xa_resource *resource, struct xa_list *list)
{
    Dbm *dbm;
    if (xa_resource_connect(resource, &dbm) != DBM_OK)
        return XAER_RMFAIL;
    DbmRc rc = xa_engine_list(dbm, NULL, XA_MAY_WAIT, list);
    (void)DbmClose(dbm);
    return rc == DBM_OK ? XA_OK : XAER_RMERR;
}

static int go_on(struct xa_caller *caller, XID *xids, long count)
{
    if (!caller->is_scanning)
        return xa_refuse(XAER_INVAL, "this thread has no recovery scan: give TMSTARTRSCAN");
    int given = 0;
    while (given < count && given < INT_MAX && caller->scanned < caller->scan.count)
        xids[given++] = caller->scan.branches[caller->scanned++].xid;
    return given;
}

int xa_recover_scan(struct xa_resource *resource, XID *xids, long count, long flags)
{
    struct xa_list list = {0};
    int result = flags & TMSTARTRSCAN ? list_branches(resource, &list) : XA_OK;
    if (result != XA_OK)
        return result;

    xa_lock();
    struct xa_caller *caller = xa_resource_caller(resource);
    if (caller != NULL && (flags & TMSTARTRSCAN)) {
        struct xa_list old = caller->scan;
        caller->scan = list;
        caller->scanned = 0;
        caller->is_scanning = true;
        list = old;
    }
    result = caller != NULL ? go_on(caller, xids, count) : xa_no_memory();
    if (caller != NULL && (result < 0 || (flags & TMENDRSCAN)))
        xa_resource_end_scan(resource, caller);
    xa_unlock();
    mem_free(list.branches);
    return result;
}
