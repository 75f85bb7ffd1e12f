/*
 * rival.h - a thread that gets a turn wherever the caller locks or unlocks a latch.
 *
 * In its turn it rewrites some of what each free latch guards.  Turns are passed
 * with relaxed atomics, which order nothing.  So if the library uses any of that
 * without the latch, ThreadSanitizer sees a race in every run.  Not for GNU Pth.
 */
#ifndef TDBM_TESTS_THREADS_RIVAL_H
#define TDBM_TESTS_THREADS_RIVAL_H

#include "tdbm.h"

/* `dbm` stays open until it leaves. */
void rival_enters(const Dbm *dbm);
void rival_leaves(void);

/* It also rewrites this transaction, as long as that belongs to no database. */
void rival_watches(Tid *tid);

#endif
