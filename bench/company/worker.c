/* worker.c - do one piece of work in company on one store, and return one figure. */
#include "bench/company/work.h"

#include <string.h>

static const struct work {
    const char *name;
    double (*run)(const struct job *job);
} works[] = {
    {"open", time_of_open},
    {"open-heap", heap_of_open},
    {"fetch-p99", slow_fetch_time},
    {"commit", commit_time_alone},
    {"report-thread", commit_time_beside_thread},
    {"report-process", commit_time_beside_process},
    {"store", store_time_in_crowd},
    {"visit", time_of_visit},
    {"visit-flushes", flushes_of_visit},
    {"pause", longest_pause},
    {"file-short", peak_file_beside_short_readers},
    {"file-old", peak_file_beside_old_snapshot},
};

double measure(const struct job *job)
{
    for (size_t i = 0; i < LENGTH(works); i++)
        if (strcmp(job->work, works[i].name) == 0)
            return works[i].run(job);
    die("there is no work called \"%s\"", job->work);
}
