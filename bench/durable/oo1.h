/* oo1.h - Cattell's engineering benchmark, with the tables of the LIBTP paper's section 5.2. */
#ifndef TDBM_BENCH_DURABLE_OO1_H
#define TDBM_BENCH_DURABLE_OO1_H

#include "bench/job.h"

/* False if the work is not one of OO1's.  The figure is the time for one part. */
bool oo1_measure(const struct job *job, double *figure);

#endif
