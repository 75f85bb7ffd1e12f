/* readers.c - the worker reads, and another process writes. */
#include "bench/company/crew.h"
#include "bench/company/series.h"
#include "bench/company/work.h"
#include "bench/heap.h"

#include <inttypes.h>
#include <math.h>
#include <stdatomic.h>
#include <stdlib.h>

/* In shared memory. */
struct writer {
    const struct job *job;
    atomic_ulong stores; /* that have returned */
};

static struct series series_of(struct writer *writer)
{
    return (struct series){.count = writer->job->records, .stores = atomic_load(&writer->stores)};
}

static struct writer *writer_create(const struct job *job, uint64_t stores)
{
    struct writer *writer = shared_allocate(1, sizeof *writer);
    writer->job = job;
    atomic_store(&writer->stores, stores);
    return writer;
}

/* ---- Beside a writer that has made many stores, and keeps its handle ---- */

static void write_then_idle(struct crew *crew, unsigned member, void *context)
{
    (void)member;
    struct writer *writer = context;
    struct series series = series_of(writer);
    database_open(writer->job, ROLE_LAZY_WRITER);
    series_store(&series, NULL, series.count);
    while (!database_log_is_full())
        series_store(&series, NULL, series.count / 1000 + 10);
    atomic_store(&writer->stores, series.stores);
    crew_ready(crew);
    crew_idle(crew);
    crew_done(crew);
    database_close();
}

typedef double opens_function(const struct job *job, const struct series *series);

static double beside_idle_writer(const struct job *job, opens_function *opens)
{
    struct writer *writer = writer_create(job, 0);
    struct crew *crew = crew_start(CREW_PROCESSES, 1, write_then_idle, writer);
    struct series series = series_of(writer);
    crew_go(crew, INFINITY);
    double figure = opens(job, &series);
    crew_stop(crew);
    crew_finish(crew);
    return figure;
}

/* The record of the writer's last store comes first: a stale reader would miss that. */
static void open_and_fetch(const struct job *job, const struct series *series, uint64_t turn)
{
    uint64_t last = (series->stores - 1) % series->count;
    database_open(job, ROLE_READER);
    series_check_one(series, NULL, turn == 0 ? last : shuffled(turn, series->count));
}

static double time_opens(const struct job *job, const struct series *series)
{
    enum { RECORDS_PER_OPEN = 100 };
    const double longest_ns = 1e9;
    uint64_t opens = 0;
    double start = now_ns();
    do {
        open_and_fetch(job, series, opens++);
        database_close();
    } while (opens < job->records / RECORDS_PER_OPEN && now_ns() - start < longest_ns);
    return (now_ns() - start) / (double)opens;
}

static double watch_open(const struct job *job, const struct series *series)
{
    heap_watch_start();
    open_and_fetch(job, series, 0);
    heap_watch_sample();
    database_close();
    return (double)heap_watch_stop();
}

double time_of_open(const struct job *job)
{
    return beside_idle_writer(job, time_opens);
}

double heap_of_open(const struct job *job)
{
    return beside_idle_writer(job, watch_open);
}

/* ---- Beside a writer that commits as fast as it can ---- */

static void write_busily(struct crew *crew, unsigned member, void *context)
{
    (void)member;
    struct writer *writer = context;
    struct series series = series_of(writer);
    database_open(writer->job, ROLE_LAZY_WRITER);
    crew_ready(crew);
    do {
        series_store(&series, NULL, 1);
        atomic_store(&writer->stores, series.stores);
    } while (crew_has_time(crew));
    crew_done(crew);
    database_close();
}

/* The value must be no older than the stores that had returned, nor newer than those begun. */
static double time_fetch(struct writer *writer, uint64_t turn)
{
    struct value space;
    struct series before = series_of(writer);
    uint64_t number = shuffled(turn % before.count, before.count);
    double start = now_ns();
    struct bytes value = record_fetch(NULL, number, &space);
    double elapsed = now_ns() - start;
    struct series after = series_of(writer);
    after.stores++;
    uint64_t pass = pass_of(number, value);
    if (pass < series_last(&before, number).pass || pass > series_last(&after, number).pass)
        die("record %" PRIu64 " has a value that is stale, or yet to be stored", number);
    return elapsed;
}

static int compare_times(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

double slow_fetch_time(const struct job *job)
{
    enum { MOST_PASSES = 10 };
    struct series loaded = series_load(job);
    struct writer *writer = writer_create(job, loaded.stores);
    struct crew *crew = crew_start(CREW_PROCESSES, 1, write_busily, writer);
    double *times = allocate(MOST_PASSES * job->records, sizeof *times);
    database_open(job, ROLE_READER);
    for (uint64_t number = 0; number < job->records; number++)
        series_check_one(&loaded, NULL, number);

    uint64_t count = 0;
    crew_go(crew, window_ns(job));
    do
        times[count] = time_fetch(writer, count);
    while (++count < MOST_PASSES * job->records && crew_has_time(crew));
    crew_stop(crew);
    crew_finish(crew);
    database_close();

    struct series written = series_of(writer);
    series_check_all(job, &written, 1);
    qsort(times, count, sizeof *times, compare_times);
    double percentile = times[count * 99 / 100];
    free(times);
    return percentile;
}
