/* flushes.h - count the flushes of the worker and of its libraries. */
#ifndef TDBM_BENCH_COMPANY_FLUSHES_H
#define TDBM_BENCH_COMPANY_FLUSHES_H

#include <stdint.h>

/* The calls so far of fsync(), fdatasync(), syncfs() and msync() with MS_SYNC. */
uint64_t flushes_so_far(void);

#endif
