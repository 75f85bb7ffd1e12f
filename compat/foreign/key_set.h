/* key_set.h - the keys that a reader has met in one bucket, known by their 64-bit hashes. */
#ifndef TDBM_COMPAT_FOREIGN_KEY_SET_H
#define TDBM_COMPAT_FOREIGN_KEY_SET_H

#include "tdbm.h"

/* All zero is an empty set. */
struct key_set {
    uint64_t *slots; /* 0 in a free one */
    size_t capacity, count;
};

/* DBM_EXISTS if the set has the key already. */
DbmRc key_set_add(struct key_set *set, Datum key);

/* Empty the set, in a time that does not depend on how large it has been. */
void key_set_clear(struct key_set *set);

void key_set_free(struct key_set *set);

#endif
