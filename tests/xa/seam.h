/* seam.h - makes flushes and allocations fail, and notices waits, by the linker's --wrap. */
#ifndef TDBM_TESTS_XA_SEAM_H
#define TDBM_TESTS_XA_SEAM_H

#include <stdbool.h>

enum fault { NO_FAULT, FAILED_FLUSH, KILL_AT_FLUSH, NO_MEMORY };

/* Let `spared` such events pass, and strike the next. */
void fault_arm(enum fault fault, unsigned spared);
/* Whether it has struck. */
bool fault_disarm(void);

/* Return once some thread has gone to sleep inside the library, since sleeps_forget(). */
void sleeps_forget(void);
void sleep_await(void);

#endif
