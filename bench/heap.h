/* heap.h - watch how far the process's heap grows.  One watch at a time. */
#ifndef TDBM_BENCH_HEAP_H
#define TDBM_BENCH_HEAP_H

#include <stdint.h>

/* Start a thread that samples the heap. */
void heap_watch_start(void);

/* Take a sample now, at a likely peak that the thread might miss. */
void heap_watch_sample(void);

/*
 * The peak growth since the start, in bytes, of resident anonymous memory or of
 * memory handed out by malloc(), whichever is more.
 */
uint64_t heap_watch_stop(void);

/* The most that the process has ever had resident, mapped files included.  Needs no watch. */
uint64_t peak_resident_bytes(void);

#endif
