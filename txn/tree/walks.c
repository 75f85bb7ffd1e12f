/* walks.c - each thread's position in a handle's table. */
#include "txn/tree/walks.h"

#include "sys/error.h"
#include "sys/mem.h"
#include "sys/sched.h"

/* The list is in the order in which they were started. */
struct walk {
    struct link link;
    struct lifeline *thread;
    struct position position;
};

static struct walk *walk_at(struct link *link)
{
    return LIST_ITEM(link, struct walk, link);
}

static void drop(struct list *walks, struct walk *walk)
{
    list_remove(walks, &walk->link);
    lifeline_release(walk->thread);
    position_free(&walk->position);
    mem_free(walk);
}

static struct walk *own_walk(const struct list *walks)
{
    uint64_t self = sched_self()->serial;
    struct link *link = walks->last;
    while (link != NULL && walk_at(link)->thread->serial != self)
        link = link->previous;
    return walk_at(link);
}

static struct walk *add(struct list *walks)
{
    for (struct link *link = walks->first, *next; link != NULL; link = next) {
        next = link->next;
        if (walk_at(link)->thread->has_ended)
            drop(walks, walk_at(link));
    }
    struct walk *walk = mem_alloc(1, sizeof *walk);
    if (walk == NULL || (walk->thread = lifeline_hold()) == NULL) {
        mem_free(walk);
        return NULL;
    }
    list_append(walks, &walk->link);
    return walk;
}

DbmRc walks_find(struct list *walks, bool starts, struct position **position)
{
    struct walk *walk = own_walk(walks);
    if (walk == NULL && !starts)
        walk = walk_at(walks->last);
    if (walk == NULL && (walk = add(walks)) == NULL)
        return error_memory();
    if (starts) {
        list_remove(walks, &walk->link);
        list_append(walks, &walk->link);
    }
    *position = &walk->position;
    return DBM_OK;
}

void walks_free(struct list *walks)
{
    while (walks->first != NULL)
        drop(walks, walk_at(walks->first));
}
