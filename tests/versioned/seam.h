/* seam.h - the clock, kills and counts, through the linker's --wrap.  Flushes do nothing. */
#ifndef TDBM_TESTS_VERSIONED_SEAM_H
#define TDBM_TESTS_VERSIONED_SEAM_H

#include "tests/support/support.h"

void seam_init(void);

/* The library's clock stands still, and is the same in all of a test's processes. */
void clock_set(DbmTime time);
DbmTime clock_now(void);

/* SIGKILL this process at its write, flush or look at the clock number `step`, from 0.  Up to half
 * of such a write is done. */
void kill_at(unsigned step);

/* The reads by system call so far.  Blocks of the archive are read that way; mapped pages are not.
 */
uint64_t reads_so_far(void);

/* From now on the library calls this, unless it is NULL, wherever it pauses to let others in. */
void at_each_pause(void (*function)(void));

#endif
