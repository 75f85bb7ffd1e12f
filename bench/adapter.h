/*
 * adapter.h - what a worker needs of a store.
 *
 * Each file of adapters/ defines all of this, and is linked into a worker of
 * its own.  A store that has transactions does all the work between open and
 * close in one.  An adapter that meets an error calls die().
 */
#ifndef TDBM_BENCH_ADAPTER_H
#define TDBM_BENCH_ADAPTER_H

#include "bench/common.h"
#include "bench/records.h"

struct store;
struct walk;

enum access {
    ACCESS_CREATE,
    ACCESS_WRITE,
    ACCESS_READ,
    ACCESS_PEEK /* read-only, for one fetch: a cache would not pay */
};

static inline bool access_writes(enum access access)
{
    return access == ACCESS_CREATE || access == ACCESS_WRITE;
}

/* A cache or a mapping of this size holds all of any store's file. */
static inline uint64_t ample_bytes(uint64_t records)
{
    return records * 4 * (KEY_SIZE + VALUE_SIZE) + (UINT64_C(16) << 20);
}

/* A function that the adapter calls.  The driver checks which library provides it. */
extern const char store_symbol[];

/* The store's files have names that begin with `path`.  It holds, or will hold, `records`. */
struct store *store_open(const char *path, enum access access, uint64_t records);
void store_close(struct store *store);

/* Inserts or replaces. */
void store_put(struct store *store, struct bytes key, struct bytes value);
/* False if the key is absent.  `*value` lasts until the next call. */
bool store_get(struct store *store, struct bytes key, struct bytes *value);
/* The key must be there. */
void store_delete(struct store *store, struct bytes key);
/* Give every record to walk_visit(), in the store's fastest way. */
void store_walk(struct store *store, struct walk *walk);

/* Defined by the worker. */
void walk_visit(struct walk *walk, struct bytes key, struct bytes value);

#endif
