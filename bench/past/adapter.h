/*
 * adapter.h - what the worker for history needs of a store that keeps its past.
 *
 * One database is open at a time, with one transaction.  Those that write are
 * numbered one after another.  An adapter that meets an error calls die().
 */
#ifndef TDBM_BENCH_PAST_ADAPTER_H
#define TDBM_BENCH_PAST_ADAPTER_H

#include "bench/job.h"
#include "bench/records.h"

/* Creates the database if need be.  It will hold about `versions` in all. */
void past_open(const struct job *job, uint64_t versions, bool durable_commits);
void past_close(void);

uint64_t past_last_commit(void);

void past_begin_write(void);
void past_begin_read(void);
void past_begin_as_of(uint64_t commit);
void past_commit(void);

void past_put(struct bytes key, struct bytes value);
/* False if the key is absent.  `*value` lasts until the next call. */
bool past_get(struct bytes key, struct bytes *value);

#endif
