/* visits.c - a connection's list of the open transactions that it has used. */
#include "tools/serve/visits.h"

#include <stdlib.h>

static void prune(struct visits *visits)
{
    size_t kept = 0;
    for (size_t i = 0; i < visits->count; i++) {
        if (visits->each[i].named->verdict == NULL)
            visits->each[kept++] = visits->each[i];
        else
            named_release(visits->each[i].named);
    }
    visits->count = kept;
}

/* NULL without memory. */
static struct visit *visit_of(struct visits *visits, struct named *named)
{
    for (size_t i = 0; i < visits->count; i++)
        if (visits->each[i].named == named)
            return &visits->each[i];
    if (visits->count == visits->capacity) {
        size_t capacity = 2 * visits->capacity + 2;
        struct visit *each = reallocarray(visits->each, capacity, sizeof *each);
        if (each == NULL)
            return NULL;
        visits->each = each;
        visits->capacity = capacity;
    }
    visits->each[visits->count] = (struct visit){named_hold(named), false};
    return &visits->each[visits->count++];
}

bool visits_add(struct visits *visits, struct named *named, bool is_once_only)
{
    prune(visits);
    struct visit *top = visit_of(visits, named->top);
    if (top == NULL)
        return false;
    top->has_once_only |= is_once_only;
    return visit_of(visits, named) != NULL;
}

bool visits_has_other(struct visits *visits, const struct named *own)
{
    prune(visits);
    for (size_t i = 0; i < visits->count; i++)
        if (!named_is_within(own, visits->each[i].named))
            return true;
    return false;
}

void visits_lose_replies(const struct visits *visits)
{
    for (size_t i = 0; i < visits->count; i++)
        if (visits->each[i].has_once_only)
            named_doom(visits->each[i].named, LOST_REPLY);
}

void visits_cut_short(const struct visits *visits)
{
    for (size_t i = 0; i < visits->count; i++)
        if (visits->each[i].named->parent == NULL)
            named_doom(visits->each[i].named, ABORTED_BY("an error that closed a connection"));
}

void visits_free(struct visits *visits)
{
    for (size_t i = 0; i < visits->count; i++)
        named_release(visits->each[i].named);
    free(visits->each);
}
