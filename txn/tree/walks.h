/*
 * walks.h - the positions of DbmFirstkey and DbmNextkey under a NULL Tid.
 *
 * A handle keeps one for each thread that has started a walk.  A thread that has
 * started none goes on with the walk that was started last.  The latch guards them.
 */
#ifndef TDBM_TXN_TREE_WALKS_H
#define TDBM_TXN_TREE_WALKS_H

#include "sys/list.h"
#include "txn/tree/position.h"

/* The calling thread's position, until the latch is unlocked. */
DbmRc walks_find(struct list *walks, bool starts, struct position **position);

void walks_free(struct list *walks);

#endif
