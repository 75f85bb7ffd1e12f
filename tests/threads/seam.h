/*
 * seam.h - holds flushes back, refuses memory, and notices waits, by the linker's --wrap.
 *
 * Flushes are counted and held for a test's process and all that it forks.
 */
#ifndef TDBM_TESTS_THREADS_SEAM_H
#define TDBM_TESTS_THREADS_SEAM_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>

void seam_init(void);

/* Zeros that forked processes share, and that last as long as the test. */
void *shared_alloc(size_t size);

/* Set `*flag` whenever the calling thread goes to sleep inside the library. */
void seam_report_waits(atomic_bool *flag);

/*
 * Call `watcher`, or NULL, after this kernel thread locks or unlocks a latch.  It holds none now.
 */
void seam_watch_latches(void (*watcher)(unsigned held));

/* From now on flushes of data stop before they begin. */
void flushes_hold(void);
/* How many have come since flushes_hold(). */
unsigned flushes_seen(void);
/* Let the next one through; or all. */
void flushes_pass_one(void);
void flushes_release(void);
/* Those that go through from now on give EIO, or no longer. */
void flushes_fail(bool fail);
/* Those of this process are no longer counted, held or failed. */
void flushes_exempt(void);

/* This process's next commit sets `*flag` and stops for good, just before its root is the head. */
void commits_stop_short(atomic_bool *flag);

/* From now on the file system is one where a store into a mapping may need space. */
void stores_refuse(void);

/* From now on the library cannot map `size` bytes of memory, or more, in one piece. */
void memory_refuse_from(size_t size);

#endif
