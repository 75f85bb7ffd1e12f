/* paper.h - the experiments of the tdbm paper, on values that are sized like its own. */
#ifndef TDBM_BENCH_PAPER_H
#define TDBM_BENCH_PAPER_H

#include "bench/job.h"

/* Do a work called "words-..." or "docs-...".  False if the job's is no such work. */
bool paper_measure(const struct job *job, double *figure);

#endif
