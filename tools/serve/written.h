/* written.h - the keys that a command or a transaction has written, as hashes, for WATCH. */
#ifndef TDBM_SERVE_WRITTEN_H
#define TDBM_SERVE_WRITTEN_H

#include "tdbm.h"

#include <stdbool.h>

/* Start with all zero. */
struct written {
    uint64_t *hashes;
    size_t count, capacity;
    bool is_incomplete; /* there were too many to keep, so any key may have been written */
};

uint64_t key_hash(Datum key);

void written_add(struct written *written, Datum key);
void written_add_all(struct written *written, const struct written *more);

/* Empty it, and keep its memory only if that is little. */
void written_clear(struct written *written);
void written_free(struct written *written);

#endif
