/* writers.c - the writer's side: its time, its flushes, its pauses and its file. */
#include "bench/company/crew.h"
#include "bench/company/flushes.h"
#include "bench/company/series.h"
#include "bench/company/work.h"

#include <errno.h>
#include <math.h>
#include <sys/stat.h>
#include <time.h>

static uint64_t smaller(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

/* ---- Durable commits beside a report ---- */

/* Read all the records again and again in one transaction, which must see only the load. */
static void report(struct crew *crew, unsigned member, void *context)
{
    (void)member;
    const struct job *job = context;
    struct series loaded = series_share(job->records, 0, 1);
    struct txn *txn = txn_begin(true);
    series_check_one(&loaded, txn, 0);
    crew_ready(crew);
    for (uint64_t i = 0; crew_has_time(crew); i++)
        series_check_one(&loaded, txn, i % job->records);
    series_check_one(&loaded, txn, 0);
    txn_commit(txn);
    crew_done(crew);
}

static void open_and_report(struct crew *crew, unsigned member, void *context)
{
    database_open(context, ROLE_READER);
    report(crew, member, context);
    database_close();
}

/* The database is open, and the crew ready.  Ends both. */
static double time_commits(const struct job *job, struct series series, struct crew *crew)
{
    double start = now_ns();
    crew_go(crew, window_ns(job));
    do
        series_store(&series, NULL, 1);
    while (crew_has_time(crew));
    double elapsed = now_ns() - start;
    crew_finish(crew);
    database_close();
    series_check_all(job, &series, 1);
    return elapsed / (double)(series.stores - series.count);
}

static double time_commits_beside_threads(const struct job *job, unsigned count)
{
    struct series series = series_load(job);
    database_open(job, ROLE_DURABLE_WRITER);
    return time_commits(job, series, crew_start(CREW_THREADS, count, report, (void *)job));
}

double commit_time_alone(const struct job *job)
{
    return time_commits_beside_threads(job, 0);
}

double commit_time_beside_thread(const struct job *job)
{
    return time_commits_beside_threads(job, 1);
}

double commit_time_beside_process(const struct job *job)
{
    struct series series = series_load(job);
    struct crew *crew = crew_start(CREW_PROCESSES, 1, open_and_report, (void *)job);
    database_open(job, ROLE_DURABLE_WRITER);
    return time_commits(job, series, crew);
}

/* ---- Many writing processes ---- */

struct crowd {
    const struct job *job;
    struct series *shares; /* in shared memory; each member sets its own when it is done */
};

static void store_own_share(struct crew *crew, unsigned member, void *context)
{
    struct crowd *crowd = context;
    struct series share = series_share(crowd->job->records, member, settings.processes);
    database_open(crowd->job, ROLE_LAZY_WRITER);
    crew_ready(crew);
    do
        series_store(&share, NULL, 1);
    while (crew_has_time(crew));
    crowd->shares[member] = share;
    crew_done(crew);
    database_close();
}

double store_time_in_crowd(const struct job *job)
{
    series_load(job);
    struct crowd crowd = {job, shared_allocate(settings.processes, sizeof *crowd.shares)};
    struct crew *crew = crew_start(CREW_PROCESSES, settings.processes, store_own_share, &crowd);
    crew_go(crew, window_ns(job));
    double elapsed = crew_finish(crew);
    series_check_all(job, crowd.shares, settings.processes);
    uint64_t stores = 0;
    for (unsigned i = 0; i < settings.processes; i++)
        stores += crowd.shares[i].stores - crowd.shares[i].count;
    return elapsed / (double)stores;
}

/* ---- Visits: open, store, close ---- */

/* How far `meter` moves in a visit. */
static double cost_of_visit(const struct job *job, double (*meter)(void))
{
    enum { RECORDS_PER_VISIT = 500 };
    uint64_t visits = (job->records + RECORDS_PER_VISIT - 1) / RECORDS_PER_VISIT;
    struct series series = series_load(job);
    double start = meter();
    for (uint64_t i = 0; i < visits; i++) {
        database_open(job, ROLE_DURABLE_WRITER);
        series_store(&series, NULL, 1);
        database_close();
    }
    double cost = meter() - start;
    series_check_all(job, &series, 1);
    return cost / (double)visits;
}

double time_of_visit(const struct job *job)
{
    return cost_of_visit(job, now_ns);
}

static double flush_meter(void)
{
    return (double)flushes_so_far();
}

double flushes_of_visit(const struct job *job)
{
    double flushes = cost_of_visit(job, flush_meter);
    if (flushes < 1)
        die("a durable store was not flushed, or not by a call that is counted");
    return flushes;
}

/* ---- Pauses ---- */

static double processor_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec * 1e9 + (double)now.tv_nsec;
}

double longest_pause(const struct job *job)
{
    struct series series = {.count = job->records};
    database_open(job, ROLE_LAZY_WRITER);
    double longest = 0;
    double before = processor_ns();
    while (series.stores < series.count) {
        series_store(&series, NULL, 1);
        double after = processor_ns();
        longest = fmax(longest, after - before);
        before = after;
    }
    database_close();
    series_check_all(job, &series, 1);
    return longest;
}

/* ---- The file beside snapshots ---- */

/* Each transaction reads a record twice, and must get the same value. */
static void read_briefly(struct crew *crew, unsigned member, void *context)
{
    enum { TRANSACTION_MS = 10 };
    (void)member;
    const struct job *job = context;
    database_open(job, ROLE_READER);
    crew_ready(crew);
    for (uint64_t i = 0; crew_has_time(crew); i++) {
        struct value space;
        uint64_t number = shuffled(i % job->records, job->records);
        struct txn *txn = txn_begin(true);
        struct step seen = {number, pass_of(number, record_fetch(txn, number, &space))};
        sleep_ms(TRANSACTION_MS);
        step_check(seen, record_fetch(txn, number, &space));
        txn_commit(txn);
    }
    crew_done(crew);
    database_close();
}

static void hold_snapshot(struct crew *crew, unsigned member, void *context)
{
    (void)member;
    const struct job *job = context;
    struct series loaded = series_share(job->records, 0, 1);
    database_open(job, ROLE_READER);
    struct txn *txn = txn_begin(true);
    series_check_one(&loaded, txn, 0);
    crew_ready(crew);
    crew_idle(crew);
    for (uint64_t number = 0; number < job->records; number++)
        series_check_one(&loaded, txn, number);
    txn_commit(txn);
    crew_done(crew);
    database_close();
}

static double peak_file_beside(const struct job *job, member_function *reader)
{
    enum { MOST_COMMITS = 400, MOST_STORES_PER_COMMIT = 500 };
    uint64_t commits = smaller(job->records / 50 + 1, MOST_COMMITS);
    uint64_t stores_per_commit = smaller(job->records / 40 + 1, MOST_STORES_PER_COMMIT);
    struct series series = series_load(job);
    struct crew *crew = crew_start(CREW_PROCESSES, 1, reader, (void *)job);
    database_open(job, ROLE_DURABLE_WRITER);
    crew_go(crew, INFINITY);
    double peak = 0;
    for (uint64_t i = 0; i < commits; i++) {
        struct txn *txn = txn_begin(false);
        series_store(&series, txn, stores_per_commit);
        txn_commit(txn);
        struct stat status;
        if (stat(job->path.text, &status) != 0)
            die("could not examine \"%s\": %s", job->path.text, strerror(errno));
        peak = fmax(peak, (double)file_bytes(&status));
    }
    crew_stop(crew);
    crew_finish(crew);
    database_close();
    series_check_all(job, &series, 1);
    return peak;
}

double peak_file_beside_short_readers(const struct job *job)
{
    return peak_file_beside(job, read_briefly);
}

double peak_file_beside_old_snapshot(const struct job *job)
{
    return peak_file_beside(job, hold_snapshot);
}
