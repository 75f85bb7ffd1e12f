/* rivals.c - processes whose transactions read and then write, each on records of its own. */
#include "bench/company/crew.h"
#include "bench/company/series.h"
#include "bench/durable/threads.h"
#include "bench/tdbm_calls.h"

#include <stdatomic.h>

enum { MAX_DATABASES = 2 };

/* What all the threads of all the processes do, and have done. */
struct contest {
    unsigned database_count;
    struct job databases[MAX_DATABASES];
    bool in_either_order;
    /* In shared memory. */
    struct series *shares; /* one for each thread, the same in every database */
    atomic_ulong *tries;
};

struct process {
    const struct contest *contest;
    struct crew *crew;
    Dbm *dbms[MAX_DATABASES];
    atomic_uint next_rival;
};

struct attempt {
    const struct process *process;
    struct step step;
    unsigned first_database;
};

/* A transfer knows that it will write; the rows on one database do not say so. */
static DbmRc read_then_write(void *context, Dbm *unused, Tid *tid)
{
    (void)unused;
    const struct attempt *attempt = context;
    const struct contest *contest = attempt->process->contest;
    unsigned count = contest->database_count;
    struct key key_space;
    struct value value_space;
    Datum key = to_datum(record_key(&key_space, attempt->step.number));
    Datum value = to_datum(step_value(&value_space, attempt->step));
    atomic_fetch_add(contest->tries, 1);
    for (unsigned i = 0; i < count; i++) {
        Dbm *dbm = attempt->process->dbms[(attempt->first_database + i) % count];
        Datum old;
        DbmRc rc = (count > 1 ? DbmFetchForUpdate : DbmFetch)(dbm, tid, key, &old);
        if (rc != DBM_OK)
            return rc;
        step_check((struct step){attempt->step.number, attempt->step.pass - 1}, from_datum(old));
        rc = DbmStore(dbm, tid, key, value, DBM_REPLACE);
        if (rc != DBM_OK)
            return rc;
    }
    return DBM_OK;
}

static void *run_thread(void *argument)
{
    struct process *process = argument;
    const struct contest *contest = process->contest;
    unsigned rival = atomic_fetch_add(&process->next_rival, 1);
    struct series *share = &contest->shares[rival];
    do {
        struct attempt attempt = {process, series_next(share), 0};
        struct key random;
        record_key(&random, share->stores << 16 ^ rival);
        if (contest->in_either_order)
            attempt.first_database = random.words[0] & 1;
        check(DbmRun(process->dbms[0], NULL, NULL, read_then_write, &attempt));
        share->stores++;
    } while (crew_has_time(process->crew));
    return NULL;
}

static void run_process(struct crew *crew, unsigned member, void *context)
{
    const struct contest *contest = context;
    struct process process = {contest, crew, .next_rival = member * settings.threads};
    for (unsigned i = 0; i < contest->database_count; i++)
        check(DbmOpenWith(contest->databases[i].path.text, NULL, &process.dbms[i], NULL));
    crew_ready(crew);
    threads_run(settings.threads, run_thread, &process);
    crew_done(crew);
    for (unsigned i = 0; i < contest->database_count; i++)
        check(DbmClose(process.dbms[i]));
}

struct score {
    double ns, commits, tries;
};

static struct score run_contest(const struct job *job, unsigned databases, bool in_either_order)
{
    unsigned rivals = settings.processes * settings.threads;
    uint64_t records = settings.hot ? rivals : job->records;
    struct contest contest = {databases, .in_either_order = in_either_order,
                              .shares = shared_allocate(rivals, sizeof *contest.shares),
                              .tries = shared_allocate(1, sizeof *contest.tries)};
    for (unsigned i = 0; i < rivals; i++)
        contest.shares[i] = series_share(records, i, rivals);
    for (unsigned i = 0; i < databases; i++) {
        contest.databases[i] =
            (struct job){job->work, job->dir, path_format("%s%u", job->path.text, i), records};
        series_load(&contest.databases[i]);
    }

    struct crew *crew = crew_start(CREW_PROCESSES, settings.processes, run_process, &contest);
    crew_go(crew, window_ns(job));
    struct score score = {.ns = crew_finish(crew)};
    score.tries = (double)atomic_load(contest.tries);
    for (unsigned i = 0; i < rivals; i++)
        score.commits += (double)(contest.shares[i].stores - contest.shares[i].count);
    for (unsigned i = 0; i < databases; i++)
        series_check_all(&contest.databases[i], contest.shares, rivals);
    return score;
}

double measure(const struct job *job)
{
    if (strcmp(job->work, "losses") == 0) {
        struct score score = run_contest(job, 1, false);
        return 100 * (score.tries - score.commits) / score.tries;
    }
    bool in_either_order = strcmp(job->work, "any-order") == 0;
    if (!in_either_order && strcmp(job->work, "one-order") != 0)
        die("there is no work called \"%s\"", job->work);
    struct score score = run_contest(job, MAX_DATABASES, in_either_order);
    return score.ns / score.commits;
}
