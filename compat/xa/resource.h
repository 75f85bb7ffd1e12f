/*
 * resource.h - the process's resource managers: one for each open rmid.
 *
 * They know only the branches that are not yet prepared.  The others are in
 * the database and nowhere else, so that a crash changes nothing about them.
 *
 * The inner latch guards all that is here, and is never held across a call of
 * tdbm.h.  A forked child starts with no resource manager open.
 */
#ifndef TDBM_COMPAT_XA_RESOURCE_H
#define TDBM_COMPAT_XA_RESOURCE_H

#include "compat/xa/engine.h"
#include "compat/xa/info.h"
#include "compat/xa/work.h"
#include "sys/list.h"
#include "sys/os.h"
#include "sys/sched.h"

enum xa_tie { XA_ACTIVE, XA_SUSPENDED, XA_MIGRATING };

struct xa_association {
    struct link link;
    uint64_t thread;
    enum xa_tie tie;
};

struct xa_branch {
    struct link link;
    struct xa_name name;
    struct xa_work work;
    struct list associations; /* at most one for each thread, and one that is active */
    int rollback_code;        /* XA_OK while it can commit */
    bool is_claimed;          /* a call is beginning or ending it, and has the work */
};

/* A thread that has called xa_open, or is in the middle of a recovery scan. */
struct xa_caller {
    struct link link;
    uint64_t thread;
    bool has_opened, is_scanning;
    struct xa_list scan;
    size_t scanned;
};

struct xa_resource {
    struct link link;
    Dbm *keeper; /* keeps the database open between branches; NULL after a failed flush */
    struct list callers, branches;
    unsigned calls; /* in progress */

    /* These never change. */
    int rmid;
    struct xa_info info;
    char *path; /* absolute */
    struct os_id file;
};

static inline struct xa_branch *xa_branch_at(struct link *link)
{
    return LIST_ITEM(link, struct xa_branch, link);
}

static inline struct xa_association *xa_association_at(struct link *link)
{
    return LIST_ITEM(link, struct xa_association, link);
}

static inline void xa_lock(void)
{
    latch_lock(latch_inner());
}

static inline void xa_unlock(void)
{
    latch_unlock(latch_inner());
}

/* ---- These lock the latch ---- */

int xa_resource_open(int rmid, const struct xa_info *info);
int xa_resource_close(int rmid);

/* Bracket a call.  XAER_PROTO, and no call, if `rmid` is not open. */
int xa_resource_enter(int rmid, struct xa_resource **resource);
void xa_resource_leave(struct xa_resource *resource);

/* A new handle on the database. */
DbmRc xa_resource_connect(struct xa_resource *resource, Dbm **dbm);

/* ---- With the latch locked ---- */

struct xa_resource *xa_resource_find(int rmid);

/* The calling thread's, which lasts at least until its next call.  NULL without memory. */
struct xa_caller *xa_resource_caller(struct xa_resource *resource);
/* End the caller's scan, if it has one. */
void xa_resource_end_scan(struct xa_resource *resource, struct xa_caller *caller);

/* Its work is gone already. */
void xa_resource_remove(struct xa_resource *resource, struct xa_branch *branch);

#endif
