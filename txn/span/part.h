/* part.h - what a transaction keeps of each of its twins. */
#ifndef TDBM_TXN_SPAN_PART_H
#define TDBM_TXN_SPAN_PART_H

#include "txn/span/span.h"

/* The fields from `wrote` on are for the commit. */
struct part {
    struct link link;
    struct os_id id; /* of its database */
    Tid *tid;
    bool wrote, is_volatile;
    uint64_t database_id;
    struct os_id dir;
    char *path; /* absolute */
};

static inline struct part *part_at(struct link *link)
{
    return LIST_ITEM(link, struct part, link);
}

/* With its latch locked: the family's flags have changed, which those that wait must learn. */
static inline void part_wake(struct txn *top)
{
    for (struct txn *txn = top; txn != NULL; txn = txn_next_within(txn, top))
        if (txn->locker.waiter != NULL)
            sched_unpark(txn->locker.waiter->thread);
}

#endif
