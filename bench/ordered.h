/* ordered.h - what the adapter of a store that keeps its keys in order defines, besides adapter.h.
 */
#ifndef TDBM_BENCH_ORDERED_H
#define TDBM_BENCH_ORDERED_H

#include "bench/adapter.h"

/* `key` comes after every key that is there. */
void store_append(struct store *store, struct bytes key, struct bytes value);

/* Give walk_visit() up to `count` records in order, from the first that is not before `from`. */
void store_range(struct store *store, struct bytes from, unsigned count, struct walk *walk);

#endif
