/* records.h - the benchmark's data, computed from a record's number so that it takes no memory. */
#ifndef TDBM_BENCH_RECORDS_H
#define TDBM_BENCH_RECORDS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum { KEY_SIZE = 16, VALUE_SIZE = 100 };

struct bytes {
    const char *data;
    size_t size;
};

static inline bool bytes_equal(struct bytes a, struct bytes b)
{
    return a.size == b.size && memcmp(a.data, b.data, a.size) == 0;
}

struct key {
    uint64_t words[KEY_SIZE / 8];
};

struct value {
    uint64_t words[(VALUE_SIZE + 7) / 8];
};

enum version { VERSION_LOADED, VERSION_REPLACED };

/* Both fill their first argument and point into it.  No two numbers have the same key. */
struct bytes record_key(struct key *key, uint64_t number);
struct bytes record_value(struct value *value, uint64_t number, enum version version);

/* Keys as random-looking as those, but which rise with the number, by memcmp(). */
static inline uint64_t rising_spacing(uint64_t records)
{
    return UINT64_MAX / records;
}

struct bytes rising_key(struct key *key, uint64_t number, uint64_t spacing);

/* The number of the record that has this key.  False if there is none. */
bool record_number(struct bytes key, uint64_t *number);

bool record_has_value(uint64_t number, enum version version, struct bytes value);

/* The numbers below `count` in a fixed random order: the one at `position`. */
uint64_t shuffled(uint64_t position, uint64_t count);

#endif
