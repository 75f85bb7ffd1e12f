/*
 * tables.h - named tables beside the main one of adapter.h, with numbers as keys.
 *
 * The adapters define this too, each with its library's best way to hold such keys.
 */
#ifndef TDBM_BENCH_DURABLE_TABLES_H
#define TDBM_BENCH_DURABLE_TABLES_H

#include "bench/durable/adapter.h"

enum { MAX_TABLES = 5 };

struct table_plan {
    const char *name;
    unsigned record_size; /* of a recno table; 0 for a B-tree */
};

/* Open or create a table, known as `table` until database_close().  Needs `settings.tables`. */
void table_open(unsigned table, struct table_plan plan);

/* As txn_put(), to a B-tree, and txn_get(). */
enum outcome table_put(struct txn *txn, unsigned table, uint64_t id, struct bytes value);
enum outcome table_get(struct txn *txn, unsigned table, uint64_t id, enum intent intent,
                       struct value *space, struct bytes *value);

/* Add a record to a recno table, and give its number.  The first is 1. */
enum outcome table_append(struct txn *txn, unsigned table, struct bytes value, uint64_t *id);

/* Put a B-tree's keys from `first` up to `end` in `ids`, at most `room`; return their count. */
size_t table_range(struct txn *txn, unsigned table, uint64_t first, uint64_t end, uint64_t *ids,
                   size_t room);

#endif
