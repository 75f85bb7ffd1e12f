/* readset.c - a hash table of words, each with the bits of 64 neighbouring pages. */
#include "txn/lock/readset.h"

#include "sys/bytes.h"
#include "sys/error.h"
#include "sys/hash.h"
#include "sys/mem.h"

static size_t capacity(const struct readset *set)
{
    return set->words == NULL ? 0 : (size_t)1 << set->bits;
}

static struct read_word *probe(const struct readset *set, uint64_t group)
{
    size_t index = hash_slot(group, set->bits);
    while (set->words[index].group != 0 && set->words[index].group != group)
        index = (index + 1) & (capacity(set) - 1);
    return &set->words[index];
}

static void add_word(struct readset *set, struct read_word word)
{
    struct read_word *place = probe(set, word.group);
    set->taken += place->group == 0;
    *place = (struct read_word){word.group, place->bits | word.bits};
}

static void add_all(struct readset *set, const struct readset *from)
{
    for (size_t i = 0; i < capacity(from); i++)
        if (from->words[i].bits != 0)
            add_word(set, from->words[i]);
}

static DbmRc make_room(struct readset *set, size_t more)
{
    if (2 * (set->taken + more) <= capacity(set))
        return DBM_OK;
    struct readset grown = {.bits = log2_floor(set->taken + more + 3) + 2};
    grown.words = mem_alloc((size_t)1 << grown.bits, sizeof *grown.words);
    if (grown.words == NULL)
        return error_memory();
    add_all(&grown, set);
    readset_clear(set);
    *set = grown;
    return DBM_OK;
}

bool readset_has(const struct readset *set, page_id id)
{
    return set->words != NULL && (probe(set, id / 64 + 1)->bits >> id % 64 & 1);
}

DbmRc readset_add(struct readset *set, page_id id)
{
    DbmRc rc = make_room(set, 1);
    if (rc == DBM_OK)
        add_word(set, (struct read_word){id / 64 + 1, UINT64_C(1) << id % 64});
    return rc;
}

void readset_remove(struct readset *set, page_id id)
{
    if (set->words != NULL)
        probe(set, id / 64 + 1)->bits &= ~(UINT64_C(1) << id % 64);
}

DbmRc readset_merge(struct readset *set, struct readset *from)
{
    if (from->words == NULL)
        return DBM_OK;
    struct readset *larger = set->taken >= from->taken ? set : from;
    struct readset *smaller = larger == set ? from : set;
    DbmRc rc = make_room(larger, smaller->taken);
    if (rc != DBM_OK)
        return rc;
    add_all(larger, smaller);
    readset_clear(smaller);
    *set = *larger;
    *from = (struct readset){0};
    return DBM_OK;
}

void readset_clear(struct readset *set)
{
    mem_free(set->words);
    *set = (struct readset){0};
}

bool readset_next(const struct readset *set, struct readset_walk *walk, page_id *id)
{
    while (walk->bits == 0) {
        if (walk->next_word == capacity(set))
            return false;
        walk->bits = set->words[walk->next_word++].bits;
    }
    *id = (set->words[walk->next_word - 1].group - 1) * 64 + (unsigned)__builtin_ctzll(walk->bits);
    walk->bits &= walk->bits - 1;
    return true;
}
