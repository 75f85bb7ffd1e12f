/* work.h - the work of the rows in company.  Each starts in an empty directory. */
#ifndef TDBM_BENCH_COMPANY_WORK_H
#define TDBM_BENCH_COMPANY_WORK_H

#include "bench/job.h"

/* readers.c: what a reader pays for a writer. */
double time_of_open(const struct job *job);
double heap_of_open(const struct job *job);
double slow_fetch_time(const struct job *job);

/* writers.c: what a writer pays for readers, for other writers, and to leave the file whole. */
double commit_time_alone(const struct job *job);
double commit_time_beside_thread(const struct job *job);
double commit_time_beside_process(const struct job *job);
double store_time_in_crowd(const struct job *job);
double time_of_visit(const struct job *job);
double flushes_of_visit(const struct job *job);
double longest_pause(const struct job *job);
double peak_file_beside_short_readers(const struct job *job);
double peak_file_beside_old_snapshot(const struct job *job);

#endif
