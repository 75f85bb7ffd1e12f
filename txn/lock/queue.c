/* queue.c - who is in the way of a waiter. */
#include "txn/lock/queue.h"

struct locker *queue_next_blocker(struct blockers *blockers)
{
    const struct waiter *waiter = blockers->waiter;
    const struct locker *locker = waiter->locker;
    const struct lock_table *table = locker->table;
    if (table->trees == 1 && locker->top->forks == 0)
        return NULL; /* all others are its ancestors */

    if (!blockers->started) {
        blockers->started = true;
        blockers->next_reader = waiter->to_write ? table->readers.first : NULL;
        struct version *top = queue_top_version(table, waiter->id);
        if (top != NULL && !locker_is_within(locker, top->owner))
            return top->owner; /* the owners below are its ancestors */
    }
    while (blockers->next_reader != NULL) {
        struct locker *other = LIST_ITEM(blockers->next_reader, struct locker, in_readers);
        blockers->next_reader = blockers->next_reader->next;
        if (readset_has(&other->reads, waiter->id) && !locker_is_within(locker, other))
            return other;
    }
    return NULL;
}

struct locker *queue_branch(struct locker *locker, const struct locker *other)
{
    if (locker->top != other->top)
        return locker->top;
    while (other->depth > locker->depth)
        other = other->parent;
    while (locker->depth > other->depth + 1)
        locker = locker->parent;
    if (locker->parent == other)
        return locker;
    if (locker->depth > other->depth)
        locker = locker->parent;
    for (; locker->parent != other->parent; locker = locker->parent)
        other = other->parent;
    return locker;
}

/* Whether `earlier` cannot have its lock before `locker`, or some relative of it, has ended. */
static bool waits_for_branch(const struct waiter *earlier, struct locker *locker)
{
    struct locker *branch = queue_branch(locker, earlier->locker);
    const struct version *top = queue_top_version(locker->table, earlier->id);
    if (top != NULL && locker_is_within(top->owner, branch))
        return true;
    for (locker = branch; earlier->to_write && locker != NULL;
         locker = locker_next_within(locker, branch))
        if (readset_has(&locker->reads, earlier->id))
            return true;
    return false;
}

struct waiter *queue_ahead_of(const struct waiter *waiter, struct link *before)
{
    struct link *link = before != NULL ? before->previous : waiter->locker->table->waiters.last;
    for (; link != NULL; link = link->previous) {
        struct waiter *earlier = waiter_at(link);
        if (earlier->id == waiter->id && (earlier->to_write || waiter->to_write) &&
            !waits_for_branch(earlier, waiter->locker))
            return earlier;
    }
    return NULL;
}
