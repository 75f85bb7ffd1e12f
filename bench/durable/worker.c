/* worker.c - time transactions on one store, check every answer, and return one figure. */
#include "bench/durable/bank.h"
#include "bench/durable/oo1.h"
#include "bench/durable/threads.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

enum {
    ACCOUNTS_PER_COMMIT = 50,
    ACCOUNTS_PER_TPCB = 500,
    FETCHES_PER_ACCOUNT = 4,
    FETCHES_PER_STEP = 100
};

/* ---- Threads take numbered steps from a common supply. ---- */

typedef void step_function(uint64_t number, const void *context);

struct supply {
    step_function *step;
    const void *context;
    atomic_ulong next;
    uint64_t end;
};

static void *take_steps(void *argument)
{
    struct supply *supply = argument;
    for (uint64_t number; (number = atomic_fetch_add(&supply->next, 1)) < supply->end;)
        supply->step(number, supply->context);
    return NULL;
}

/* Take the steps from `first` up to `end`, and return the time of one. */
static double ns_per_step(step_function *step, const void *context, uint64_t first, uint64_t end)
{
    struct supply supply = {step, context, first, end};
    double start = now_ns();
    if (settings.threads == 1)
        take_steps(&supply);
    else
        threads_run(settings.threads, take_steps, &supply);
    return (now_ns() - start) / (double)(end - first);
}

/* ---- Deposits: all of TPC-B's transaction, or only a new balance for the account ---- */

/* A run's deposits, and the balances that they must lead to. */
struct run {
    bool is_tpcb;
    int lock_fd; /* for GUARD_FLOCK */
    uint64_t count;
    struct deposit *deposits;
    int64_t *accounts; /* one for each deposit */
    int64_t tellers[TELLERS];
    int64_t branches[BRANCHES];
};

/* Reading the balances also brings the run's pages into the store's cache. */
static void plan_run(struct run *run, uint64_t accounts)
{
    run->deposits = allocate(run->count, sizeof *run->deposits);
    run->accounts = allocate(run->count, sizeof *run->accounts);
    struct txn *txn = txn_begin(NULL, INTENT_WRITE);
    for (uint64_t i = 0; i < TELLERS; i++)
        run->tellers[i] = balance_of(txn, TABLE_TELLER, i);
    for (uint64_t i = 0; i < BRANCHES; i++)
        run->branches[i] = balance_of(txn, TABLE_BRANCH, i);
    uint64_t first = (uint64_t)balance_of(txn, TABLE_PROGRESS, 0);
    for (uint64_t i = 0; i < run->count; i++) {
        struct deposit deposit = run->deposits[i] = deposit_numbered(first + i, accounts);
        run->accounts[i] = balance_of(txn, TABLE_ACCOUNT, deposit.account) + deposit.amount;
        if (run->is_tpcb) {
            run->tellers[deposit.teller] += deposit.amount;
            run->branches[deposit.branch] += deposit.amount;
        }
    }
    if (!balance_put(txn, TABLE_PROGRESS, 0, (int64_t)(first + run->count)))
        die("a deadlock in a single thread");
    txn_commit(txn);
}

static bool try_deposit(struct txn *txn, const struct run *run, uint64_t number)
{
    struct deposit *deposit = &run->deposits[number];
    if (!run->is_tpcb)
        return balance_put(txn, TABLE_ACCOUNT, deposit->account, run->accounts[number]);
    return balance_add(txn, TABLE_ACCOUNT, deposit->account, deposit->amount) &&
           balance_add(txn, TABLE_TELLER, deposit->teller, deposit->amount) &&
           balance_add(txn, TABLE_BRANCH, deposit->branch, deposit->amount) &&
           history_put(txn, deposit);
}

static void guard_by_flock(const struct run *run, int operation)
{
    if (settings.guard == GUARD_FLOCK && flock(run->lock_fd, operation) != 0)
        die("could not lock the directory: %s", strerror(errno));
}

static void commit_deposit(uint64_t number, const void *run)
{
    struct txn *txn;
    guard_by_flock(run, LOCK_EX);
    while (!try_deposit(txn = txn_begin(NULL, INTENT_WRITE), run, number))
        txn_abort(txn);
    txn_commit(txn);
    guard_by_flock(run, LOCK_UN);
}

static void check_balance(struct txn *txn, enum table table, uint64_t id, int64_t expected)
{
    int64_t balance = balance_of(txn, table, id);
    if (balance != expected)
        die("record %" PRIu64 " of table %d has the balance %" PRId64 ", not %" PRId64, id, table,
            balance, expected);
}

static void check_run(const struct run *run)
{
    struct txn *txn = txn_begin(NULL, INTENT_READ);
    for (uint64_t i = 0; i < run->count; i++) {
        check_balance(txn, TABLE_ACCOUNT, run->deposits[i].account, run->accounts[i]);
        if (run->is_tpcb && !history_has(txn, &run->deposits[i]))
            die("deposit %" PRIu64 " is not in the history", run->deposits[i].serial);
    }
    for (uint64_t i = 0; i < TELLERS; i++)
        check_balance(txn, TABLE_TELLER, i, run->tellers[i]);
    for (uint64_t i = 0; i < BRANCHES; i++)
        check_balance(txn, TABLE_BRANCH, i, run->branches[i]);
    txn_commit(txn);
}

static void reopen(const struct job *job)
{
    database_close();
    bank_open(job, PURPOSE_WORK);
}

/* Half as many commits come first, untimed: a log that is new costs more than one in use. */
static double time_deposits(const struct job *job, bool is_tpcb)
{
    uint64_t timed = job->records / (is_tpcb ? ACCOUNTS_PER_TPCB : ACCOUNTS_PER_COMMIT);
    if (timed < settings.threads)
        timed = settings.threads;
    uint64_t warm_up = (timed + 1) / 2;
    struct run run = {.is_tpcb = is_tpcb, .count = warm_up + timed};
    if (run.count > job->records)
        die("there are too few accounts for so many threads");
    run.lock_fd = open(job->dir, O_RDONLY);
    if (run.lock_fd < 0)
        die("could not open \"%s\": %s", job->dir, strerror(errno));
    plan_run(&run, job->records);
    ns_per_step(commit_deposit, &run, 0, warm_up);
    double figure = ns_per_step(commit_deposit, &run, warm_up, run.count);
    reopen(job);
    check_run(&run);
    close(run.lock_fd);
    free(run.deposits);
    free(run.accounts);
    return figure;
}

/* ---- Fetches ---- */

struct reading {
    uint64_t accounts;
    bool in_txn; /* otherwise each fetch is a transaction of its own */
};

static void fetch_some(uint64_t step, const void *context)
{
    const struct reading *reading = context;
    struct txn *txn = reading->in_txn ? txn_begin(NULL, INTENT_READ) : NULL;
    for (uint64_t i = step * FETCHES_PER_STEP; i < (step + 1) * FETCHES_PER_STEP; i++)
        balance_of(txn, TABLE_ACCOUNT, shuffled(i % reading->accounts, reading->accounts));
    if (txn != NULL)
        txn_commit(txn);
}

static double time_fetches(const struct job *job, bool in_txn)
{
    struct reading reading = {job->records, in_txn};
    uint64_t pass = (job->records + FETCHES_PER_STEP - 1) / FETCHES_PER_STEP;
    ns_per_step(fetch_some, &reading, 0, pass);
    return ns_per_step(fetch_some, &reading, 0, FETCHES_PER_ACCOUNT * pass) / FETCHES_PER_STEP;
}

/* ---- Children ---- */

static void check_children(uint64_t count, bool committed)
{
    struct txn *txn = txn_begin(NULL, INTENT_READ);
    for (uint64_t i = 0; i < count; i++) {
        struct key key;
        struct value space;
        struct bytes value;
        enum outcome outcome = txn_get(txn, record_key(&key, i), INTENT_READ, &space, &value);
        if (committed ? outcome != OUTCOME_DONE || !record_has_value(i, VERSION_LOADED, value)
                      : outcome != OUTCOME_ABSENT)
            die("the record of child %" PRIu64 " is %s", i,
                committed ? "missing or wrong" : "there after its abort");
    }
    txn_commit(txn);
}

static double time_children(const struct job *job, bool commit)
{
    double start = now_ns();
    struct txn *parent = txn_begin(NULL, INTENT_WRITE);
    for (uint64_t i = 0; i < job->records; i++) {
        struct key key;
        struct value value;
        struct txn *child = txn_begin(parent, INTENT_WRITE);
        if (txn_put(child, record_key(&key, i), record_value(&value, i, VERSION_LOADED)) !=
            OUTCOME_DONE)
            die("a deadlock in a single thread");
        (commit ? txn_commit : txn_abort)(child);
    }
    txn_commit(parent);
    double elapsed = now_ns() - start;
    reopen(job);
    check_children(job->records, commit);
    return elapsed / (double)job->records;
}

/* ---- Measuring ---- */

static const struct work {
    const char *name;
    double (*run)(const struct job *job, bool variant);
    bool variant;
} works[] = {
    {"commit", time_deposits, false},
    {"tpcb", time_deposits, true},
    {"read", time_fetches, true},
    {"read-lone", time_fetches, false},
    {"children-commit", time_children, true},
    {"children-abort", time_children, false},
};

double measure(const struct job *job)
{
    double figure;
    threads_prepare();
    if (oo1_measure(job, &figure))
        return figure;
    if (strcmp(job->work, "load") == 0) {
        double start = now_ns();
        bank_load(job);
        return (now_ns() - start) / (double)job->records;
    }
    for (const struct work *work = works; work < works + LENGTH(works); work++) {
        if (strcmp(job->work, work->name) != 0)
            continue;
        bank_open(job, PURPOSE_WORK);
        figure = work->run(job, work->variant);
        database_close();
        files_flush(job->dir); /* so that the next store does not pay for this one */
        return figure;
    }
    die("there is no work called \"%s\"", job->work);
}
