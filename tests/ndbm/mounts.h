/* mounts.h - a small tmpfs, in a mount namespace that ends with the process. */
#ifndef TDBM_TESTS_NDBM_MOUNTS_H
#define TDBM_TESTS_NDBM_MOUNTS_H

#include "tests/ndbm/pair.h"

#include <sys/mount.h>

enum { BLOCK = 4096 };

/* Within child_run(): work in a new file system.  More may be mounted afterwards. */
void enter_small_disk(uint64_t blocks);

/* Take every free block but `spared`. */
void fill_disk(uint64_t spared);

#endif
