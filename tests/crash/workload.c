/* workload.c - see workload.h. */
#include "tests/crash/workload.h"

#include "tests/crash/problem.h"
#include "tests/crash/seam.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define DO(...)                                                                                    \
    {                                                                                              \
        .verb = __VA_ARGS__                                                                        \
    }
#define SOME_RECORDS                                                                               \
    {                                                                                              \
        DO(TRANSACTION, 16), DO(TRANSACTION, 1, LARGE), DO(CLOSE)                                  \
    }
#define EVERY_KIND_OF_COMMIT                                                                       \
    {                                                                                              \
        DO(SINGLES, 2), DO(NESTED, 1), DO(SINGLES, 1, LARGE), DO(CHECK), DO(CLOSE)                 \
    }
/* One is decided through its own Tid, and one after a close. */
#define TWO_PHASES(first, second)                                                                  \
    {                                                                                              \
        DO(PRECOMMIT, 0), DO(SINGLES, 1), DO(PRECOMMIT, 1), DO(first, 0), DO(CLOSE),               \
            DO(second, 1), DO(CLOSE)                                                               \
    }

const struct workload workloads[] = {
    {"creation", .actions = {DO(OPEN), DO(CLOSE), DO(SINGLES, 1), DO(CLOSE)}},
    {"shadow", {.mode = DBM_COMMIT_SHADOW}, SOME_RECORDS, .actions = EVERY_KIND_OF_COMMIT},
    {"log", {.mode = DBM_COMMIT_LOG}, SOME_RECORDS, .actions = EVERY_KIND_OF_COMMIT},
    {"lazy", {.mode = DBM_COMMIT_LAZY}, SOME_RECORDS, .actions = EVERY_KIND_OF_COMMIT},
    {"strict",
     {.mode = DBM_COMMIT_STRICT},
     SOME_RECORDS,
     .actions = {DO(SINGLES, 1, LARGE), DO(NESTED, 1), DO(CHECK), DO(CLOSE)},
     .least_applies = 3},
    {"mixed modes",
     {.mode = DBM_COMMIT_LAZY},
     .actions = {DO(TRANSACTION, 3, SMALL, DBM_COMMIT_SHADOW), DO(SINGLES, 2),
                 DO(TRANSACTION, 2, SMALL, DBM_COMMIT_SHADOW), DO(SINGLES, 1),
                 DO(TRANSACTION, 2, SMALL, DBM_COMMIT_STRICT), DO(SINGLES, 1),
                 DO(TRANSACTION, 2, SMALL, DBM_COMMIT_LOG), DO(SINGLES, 1), DO(CLOSE)}},
    {"sync",
     {.mode = DBM_COMMIT_LAZY},
     .actions = {DO(SINGLES, 2), DO(SYNC), DO(SINGLES, 1, LARGE), DO(SINGLES, 1), DO(SYNC),
                 DO(SINGLES, 1), DO(CLOSE)}},
    {"durable applies",
     {.mode = DBM_COMMIT_SHADOW, .intention_limit = 1},
     SOME_RECORDS,
     .actions = {DO(SINGLES, 4), DO(CHECK), DO(CLOSE)},
     .least_applies = 4},
    {"lazy applies",
     {.mode = DBM_COMMIT_LAZY, .intention_limit = 400},
     SOME_RECORDS,
     .actions = {DO(SINGLES, 2), DO(SINGLES, 2, LARGE), DO(SYNC), DO(SINGLES, 2), DO(CHECK),
                 DO(CLOSE)},
     .least_applies = 3},
    {"commit by apply",
     {.mode = DBM_COMMIT_SHADOW},
     .actions = {DO(TRANSACTION, 64, HUGE_VALUES), DO(SINGLES, 1), DO(CHECK), DO(CLOSE)},
     .cost = 30,
     .least_applies = 1},
    {"commit by apply after entries",
     {.mode = DBM_COMMIT_SHADOW},
     SOME_RECORDS,
     .actions = {DO(SINGLES, 1), DO(TRANSACTION, 64, HUGE_VALUES), DO(CHECK), DO(CLOSE)},
     .cost = 30,
     .least_applies = 2},
    {"lazy values too large to map",
     {.mode = DBM_COMMIT_LAZY},
     .actions = {DO(SINGLES, 1), DO(SINGLES, 1, HUGE_VALUES), DO(SINGLES, 1), DO(CLOSE)},
     .cost = 3},
    {"spilling",
     {.mode = DBM_COMMIT_LAZY, .memory_limit = 1},
     SOME_RECORDS,
     .actions = {DO(NESTED, 1), DO(TRANSACTION, 4, HUGE_VALUES, DBM_COMMIT_SHADOW), DO(CLOSE)},
     .cost = 3,
     .spills = true},
    {"compaction",
     {.mode = DBM_COMMIT_LOG},
     {DO(TRANSACTION, 6, HUGE_VALUES), DO(CLOSE), DO(TRANSACTION, 16), DO(CLOSE)},
     .actions = {DO(CLEAR, 16), DO(CLOSE), DO(SINGLES, 1, LARGE), DO(CLOSE)},
     .cost = 2,
     .shrinks = true},
    {"truncation",
     {.mode = DBM_COMMIT_LOG},
     SOME_RECORDS,
     .actions = {DO(TRUNCATE), DO(SINGLES, 2), DO(CLOSE)},
     .shrinks = true},
    {"recovery",
     {.mode = DBM_COMMIT_LAZY},
     {DO(TRANSACTION, 12), DO(CLOSE), DO(TRANSACTION, 3, SMALL, DBM_COMMIT_SHADOW),
      DO(SINGLES, 1, LARGE), DO(SINGLES, 2)},
     .starts_from_crash = true,
     .actions = {DO(CHECK), DO(SINGLES, 1), DO(CLOSE)},
     .least_applies = 2},
    {"truncation after a crash",
     {.mode = DBM_COMMIT_LOG},
     {DO(TRANSACTION, 12), DO(CLOSE), DO(SINGLES, 2)},
     .starts_from_crash = true,
     .actions = {DO(TRUNCATE), DO(SINGLES, 1), DO(CLOSE)}},
    {"two phases, shadow",
     {.mode = DBM_COMMIT_SHADOW},
     SOME_RECORDS,
     .actions = TWO_PHASES(COMMIT_PREPARED, ABORT_PREPARED),
     .is_lean = true},
    {"two phases, log",
     {.mode = DBM_COMMIT_LOG},
     .actions = TWO_PHASES(ABORT_PREPARED, COMMIT_PREPARED),
     .is_lean = true},
    {"two phases, lazy",
     {.mode = DBM_COMMIT_LAZY},
     SOME_RECORDS,
     .actions = {DO(SINGLES, 1), DO(PRECOMMIT, 0), DO(SINGLES, 1), DO(COMMIT_PREPARED, 0),
                 DO(PRECOMMIT, 0), DO(SINGLES, 1), DO(ABORT_PREPARED, 0), DO(CLOSE)},
     .is_lean = true},
    {"two phases, strict",
     {.mode = DBM_COMMIT_STRICT},
     SOME_RECORDS,
     .actions = {DO(PRECOMMIT, 0), DO(PRECOMMIT, 1), DO(SINGLES, 1), DO(COMMIT_PREPARED, 0),
                 DO(ABORT_PREPARED, 1), DO(CHECK), DO(CLOSE)},
     .least_applies = 2,
     .is_lean = true},
    {"two phases across applies and a crash",
     {.mode = DBM_COMMIT_LOG, .intention_limit = 1},
     {DO(PRECOMMIT, 0), DO(COMMIT_PREPARED, 0), DO(PRECOMMIT, 0), DO(PRECOMMIT, 1)},
     .starts_from_crash = true,
     .actions = {DO(ABORT_PREPARED, 1), DO(SINGLES, 2), DO(COMMIT_PREPARED, 0), DO(CHECK),
                 DO(CLOSE)},
     .least_applies = 4,
     .is_lean = true},
    {"DbmCompact",
     {.mode = DBM_COMMIT_LAZY},
     {DO(TRANSACTION, 3, HUGE_VALUES), DO(CLOSE), DO(TRANSACTION, 16), DO(CLOSE)},
     .actions = {DO(CLEAR, 16), DO(PRECOMMIT, 0), DO(COMPACT), DO(COMMIT_PREPARED, 0), DO(CLOSE)},
     .cost = 2,
     .shrinks = true,
     .is_lean = true},
    {"DbmBackup",
     {.mode = DBM_COMMIT_LAZY},
     SOME_RECORDS,
     .actions = {DO(PRECOMMIT, 0), DO(SINGLES, 1), DO(BACKUP), DO(CLOSE)},
     .is_lean = true},
    {"lazy commit by apply",
     {.mode = DBM_COMMIT_LAZY},
     SOME_RECORDS,
     .actions = {DO(SINGLES, 1), DO(TRANSACTION, 1000, HUGE_REPEATS), DO(CHECK), DO(CLOSE)},
     .cost = 30,
     .least_applies = 2},
    {"spare file",
     {.mode = DBM_COMMIT_LAZY, .spare = true},
     .actions = {DO(SINGLES, 1), DO(TRANSACTION, 2, SMALL, DBM_COMMIT_LOG), DO(CLOSE),
                 DO(TRANSACTION, 2, SMALL, DBM_COMMIT_SHADOW), DO(SINGLES, 1), DO(CLOSE)}},
    {"ndbm",
     {.mode = DBM_COMMIT_LAZY, .ndbm = true},
     .actions = {DO(SINGLES, 3), DO(SINGLES, 1, LARGE), DO(CLOSE), DO(READ), DO(SINGLES, 2),
                 DO(CLOSE)}},
    {"ndbm with O_SYNC, O_TRUNC and only its .dir",
     {.mode = DBM_COMMIT_LOG, .ndbm = true, .spare = true},
     {DO(SINGLES, 4), DO(CLOSE)},
     .actions = {DO(TRUNCATE), DO(SINGLES, 2), DO(CLOSE)}},
};

const size_t workload_count = sizeof workloads / sizeof *workloads;

const struct workload *workload_named(const char *name)
{
    size_t i = 0;
    while (i < workload_count && strcmp(workloads[i].name, name) != 0)
        i++;
    require(i < workload_count);
    return &workloads[i];
}

/* The files as `before` leaves them, which many runs start from. */
static struct start {
    const struct workload *workload;
    unsigned round;
    struct contents contents;
    uint8_t *bytes[3];
    size_t sizes[3];
} start;
static const char *const file_names[] = {DATABASE, SPARE, INTENTIONS};

static void make_start(const struct workload *workload, unsigned round)
{
    struct script script = {.settings = workload->settings,
                            .ledger = ledger_new(&(struct contents){.model = {{0}}}),
                            .rng = rng_start(2 * (uint64_t)round)};
    int child = child_fork();
    if (child == 0) {
        seam_seed(2 * (uint64_t)round);
        script_run(&script, workload->before);
        _exit(problem_report());
    }
    require(child_wait(child) == 0 && file_exists(INTENTIONS) == workload->starts_from_crash);
    start.workload = workload;
    start.round = round;
    start.contents = *ledger_contents(script.ledger);
    ledger_free(script.ledger);
    for (size_t i = 0; i < sizeof file_names / sizeof *file_names; i++) {
        free(start.bytes[i]);
        start.bytes[i] =
            file_exists(file_names[i]) ? file_read(file_names[i], &start.sizes[i]) : NULL;
    }
}

struct script workload_prepare(const struct workload *workload, unsigned round)
{
    seam_set_fault((struct fault){0});
    trace_clear_directory();
    if (start.workload != workload || start.round != round)
        make_start(workload, round);
    for (size_t i = 0; i < sizeof file_names / sizeof *file_names; i++)
        if (start.bytes[i] != NULL)
            file_write(file_names[i], start.bytes[i], start.sizes[i]);
    seam_seed(2 * (uint64_t)round + 1);
    return (struct script){.settings = workload->settings,
                           .ledger = ledger_new(&start.contents),
                           .rng = rng_start(2 * (uint64_t)round + 1)};
}

static bool has_verb(const struct workload *workload, enum verb verb)
{
    const struct action *action = workload->actions;
    while (action->verb != verb && action->verb != END)
        action++;
    return action->verb == verb;
}

int workload_run_tests(const char *promise, CMUnitTestFunction test, enum verb verb)
{
    enum { COUNT = sizeof workloads / sizeof *workloads };
    char names[COUNT][160];
    struct CMUnitTest tests[COUNT];
    size_t count = 0;
    for (size_t i = 0; i < COUNT; i++) {
        if (!has_verb(&workloads[i], verb))
            continue;
        (void)snprintf(names[i], sizeof names[i], "%s: %s", promise, workloads[i].name);
        tests[count++] = (struct CMUnitTest){names[i], test, scratch_enter, scratch_leave,
                                             (void *)&workloads[i]};
    }
    return _cmocka_run_group_tests(promise, tests, count, NULL, NULL);
}

unsigned one_in(unsigned usual)
{
    return (usual + test_scale(1) - 1) / test_scale(1);
}

unsigned workload_one_in(const struct workload *workload, unsigned usual)
{
    return one_in(usual * (1 + workload->cost) * (workload->is_lean ? 6 : 1));
}
