/* branch.h - branches before their first phase, and the threads that work on them. */
#ifndef TDBM_COMPAT_XA_BRANCH_H
#define TDBM_COMPAT_XA_BRANCH_H

#include "compat/xa/resource.h"

/* The flags have been checked. */
int xa_branch_start(struct xa_resource *resource, const struct xa_name *name, long flags);
int xa_branch_end(struct xa_resource *resource, const struct xa_name *name, long flags);

/* With the latch locked; or NULL. */
struct xa_branch *xa_branch_find(const struct xa_resource *resource, const struct xa_name *name);
struct xa_association *xa_branch_tied(const struct xa_branch *branch, enum xa_tie tie);
struct xa_work xa_branch_take_work(struct xa_branch *branch);

/*
 * For a call that needs an unprepared branch and has found none: XAER_PROTO if
 * it is prepared, and otherwise XAER_NOTA.
 */
int xa_branch_missing(struct xa_resource *resource, const struct xa_name *name);

#endif
