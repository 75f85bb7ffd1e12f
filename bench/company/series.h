/*
 * series.h - stores that go round and round a range of records.
 *
 * A value names the pass that stored it, the load being pass 0.  So a count of
 * stores tells what every record must hold, and a reader can see how old a value is.
 */
#ifndef TDBM_BENCH_COMPANY_SERIES_H
#define TDBM_BENCH_COMPANY_SERIES_H

#include "bench/company/adapter.h"

struct series {
    uint64_t first, count; /* the records' numbers */
    uint64_t stores;       /* so far, the load's included */
};

/* The record of one store, and its pass. */
struct step {
    uint64_t number, pass;
};

struct bytes step_value(struct value *value, struct step step);

/* The pass that stored `value` in this record.  Dies if none could have. */
uint64_t pass_of(uint64_t number, struct bytes value);

/* Dies unless `value` is the one that `step` stored. */
void step_check(struct step step, struct bytes value);

/* One of `parts` equal shares of a loaded database. */
struct series series_share(uint64_t records, unsigned part, unsigned parts);

/* The store that comes next. */
struct step series_next(const struct series *series);

/* The last store to the record `number`. */
struct step series_last(const struct series *series, uint64_t number);

/* ---- Through the adapter ---- */

/* Create the job's database, fill it, close it and flush it. */
struct series series_load(const struct job *job);

void series_store(struct series *series, struct txn *txn, uint64_t count);

struct bytes record_fetch(struct txn *txn, uint64_t number, struct value *space);

/* Fetch a record, which must hold its last value. */
void series_check_one(const struct series *series, struct txn *txn, uint64_t number);

/* Open the database, check every record of `count` series, and close it. */
void series_check_all(const struct job *job, const struct series *series, unsigned count);

#endif
