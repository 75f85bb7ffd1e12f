/*
 * order.h - a list that finds, inserts and removes by position, in logarithmic time.
 *
 * It is a tree of counts whose nodes are the records of a recno table, so it
 * follows transactions like any other data.  Failures are published.
 */
#ifndef TDBM_COMPAT_DB185_ORDER_H
#define TDBM_COMPAT_DB185_ORDER_H

#include "tdbm.h"

#include <stdbool.h>

struct order {
    Dbm *table;
    Tid *tid; /* not NULL: a change takes several steps */
};

/* `count` places.  They hold one record's `id`, or are blanks. */
struct order_run {
    uint64_t id;
    uint32_t count;
};
#define ORDER_BLANK UINT64_C(0)

/* Positions start at 0, and a list has at most UINT32_MAX places. */
DbmRc order_length(struct order order, uint32_t *length);
/* DBM_NOTFOUND past the end. */
DbmRc order_find(struct order order, uint32_t position, uint64_t *id);
/* Remove the place at `position` if `removes`, and put `run`, which may have no places, there. */
DbmRc order_splice(struct order order, uint32_t position, bool removes, struct order_run run);

#endif
