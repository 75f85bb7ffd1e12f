/* main.c - the soak: rounds of real faults on real file systems, and a table of the results. */
#include "tests/soak/round.h"

#include <getopt.h>
#include <inttypes.h>
#include <limits.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

static const char usage[] =
    "usage: soak [OPTION]...\n"
    "  --minutes N    run that long on ext4, XFS and btrfs, which needs root\n"
    "  --load N       rest between rounds, so as to use N percent of one processor\n"
    "  --round N      only that round, again and again; set TDBM_SEED too\n"
    "  --evidence DIR where to keep bad rounds (default: the working directory)\n"
    "Without --minutes it takes seconds, and says what it has to leave out.\n";

/* Each new file system gets these rounds.  Their count and the backends' have no common factor. */
static const enum fault batch[] = {CUT, FULL, KILL, CUT, FULL, STOP};
enum { BATCH = sizeof batch / sizeof *batch, MOST_BAD_ROUNDS = 20 };

static const char *const fault_names[FAULT_COUNT] = {"kill", "stop", "full disk", "power cut"};
static const char *const backend_names[BACKEND_COUNT] = {"hash", "btree", "recno", "versioned",
                                                         "ndbm"};

struct plan {
    double minutes, load;
    long only_round; /* or -1 */
    char evidence[PATH_MAX];
    bool can_mount[FS_PLAIN], can_cut[FS_PLAIN];
};

struct tally {
    unsigned rounds, bad;
};

struct results {
    struct tally cells[FS_COUNT][BACKEND_COUNT][FAULT_COUNT], all;
    uint64_t kills, stops, cuts, refusals, snapshots, steps;
};

static volatile sig_atomic_t is_interrupted;

static void interrupt(int signal)
{
    (void)signal;
    is_interrupted = 1;
}

static double seconds_now(void)
{
    struct timespec now;
    must(clock_gettime(CLOCK_MONOTONIC, &now) == 0);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static double seconds_used(int who)
{
    struct rusage used;
    must(getrusage(who, &used) == 0);
    return (double)(used.ru_utime.tv_sec + used.ru_stime.tv_sec) +
           (double)(used.ru_utime.tv_usec + used.ru_stime.tv_usec) / 1e6;
}

static bool parse(int count, char **arguments, struct plan *plan)
{
    static const struct option options[] = {{"minutes", required_argument, NULL, 'm'},
                                            {"load", required_argument, NULL, 'l'},
                                            {"round", required_argument, NULL, 'r'},
                                            {"evidence", required_argument, NULL, 'e'},
                                            {0}};
    const char *evidence = ".";
    for (int option; (option = getopt_long(count, arguments, "", options, NULL)) != -1;) {
        char *end = "";
        if (option == 'm')
            plan->minutes = strtod(optarg, &end);
        else if (option == 'l')
            plan->load = strtod(optarg, &end) / 100;
        else if (option == 'r')
            plan->only_round = strtol(optarg, &end, 10);
        else if (option == 'e')
            evidence = optarg;
        if (option == '?' || *end != '\0' || (option == 'm' && !(plan->minutes > 0)))
            return false;
    }
    return optind == count && realpath(evidence, plan->evidence) != NULL;
}

/* Whether every file system can be mounted and cut. */
static bool probe(struct plan *plan)
{
    const char *no_mounts = disk_enter_namespace();
    bool has_all = true;
    for (enum fs fs = 0; fs < FS_PLAIN; fs++) {
        struct disk disk;
        const char *obstacle = no_mounts != NULL ? no_mounts : disk_make(&disk, fs, "disk");
        if (obstacle == NULL) {
            plan->can_mount[fs] = true;
            plan->can_cut[fs] = disk_cut(&disk);
            disk_destroy(&disk);
            if (!plan->can_cut[fs])
                printf("Left out: power cuts on %s, which this kernel cannot shut down.\n",
                       fs_name(fs));
        } else {
            printf("Left out: %s, since %s.\n", fs_name(fs), obstacle);
            has_all = false;
        }
    }
    return has_all;
}

static void describe(FILE *file, const struct round *round, enum fs fs)
{
    static const char *const modes[] = {"default", "shadow", "log", "lazy", "strict"};
    const struct setup *setup = &ledger->setup;
    const DbmOpenOptions *options = &setup->options;
    fprintf(file,
            "BAD round %u of TDBM_SEED=%" PRIu64
            ": %s, %s, %s; %u processes of %u threads; %s%s%s%s%s%s; %u of 4 handles unlogged; "
            "page %d, intention limit %" PRIu64 ", memory limit %" PRIu64 ", pool %" PRIu64
            "\n    %s\n",
            round->number, test_seed(), fs_name(fs), backend_names[round->backend],
            fault_names[round->fault], setup->processes, setup->threads,
            modes[options->commit_mode], setup->mixes_modes ? " and other modes" : "",
            setup->precommits ? ", precommits" : "", setup->mirrors ? ", mirror" : "",
            setup->copies ? ", copies" : "", setup->has_readers ? ", snapshots" : "",
            setup->unlogged, options->config.pagesize, options->intention_limit,
            options->memory_limit, options->pool_size, ledger->problem);
}

static void keep_bad_round(const struct plan *plan, const struct round *round, enum fs fs)
{
    char place[PATH_MAX + 64];
    (void)snprintf(place, sizeof place, "%s/soak-%" PRIu64 "-%u-XXXXXX", plan->evidence,
                   test_seed(), round->number);
    FILE *file = fopen("evidence/ledger.txt", "we");
    must(file != NULL && mkdtemp(place) != NULL);
    describe(file, round, fs);
    ledger_print(file);
    must(fclose(file) == 0 && run_program((const char *[]){"cp", "-rT", "evidence", place, NULL}));
    describe(stdout, round, fs);
    printf("    kept in %s\n", place);
}

static void run_batch(const struct plan *plan, unsigned first, struct results *results)
{
    struct disk disk;
    enum fs fs = (plan->only_round < 0 ? first : (unsigned)plan->only_round) / BATCH % FS_PLAIN;
    fs = plan->can_mount[fs] ? fs : FS_PLAIN;
    must(disk_make(&disk, fs, "disk") == NULL);
    for (unsigned i = 0; i < BATCH && !is_interrupted; i++) {
        unsigned number = plan->only_round < 0 ? first + i : (unsigned)plan->only_round;
        struct round round = {.number = number,
                              .backend = number % BACKEND_COUNT,
                              .fault = batch[number % BATCH],
                              .most_calls = plan->minutes > 0 ? 800 : 60,
                              .can_cut = fs != FS_PLAIN && plan->can_cut[fs]};
        if ((round.fault == CUT && !round.can_cut) || (round.fault == FULL && fs == FS_PLAIN))
            round.fault = KILL;
        bool is_bad = !round_run(&round, &disk);
        if (is_bad)
            keep_bad_round(plan, &round, fs);
        struct tally *cell = &results->cells[fs][round.backend][round.fault];
        *cell = (struct tally){cell->rounds + 1, cell->bad + is_bad};
        results->all = (struct tally){results->all.rounds + 1, results->all.bad + is_bad};
        results->kills += round.kills;
        results->stops += round.stops;
        results->cuts += round.cuts;
        results->refusals += round.refusals;
        results->snapshots += round.snapshots;
        results->steps += round.steps;
    }
    disk_destroy(&disk);
}

static void print_row(enum fs fs, enum backend backend, const struct tally cells[FAULT_COUNT])
{
    unsigned rounds = 0;
    for (enum fault fault = 0; fault < FAULT_COUNT; fault++)
        rounds += cells[fault].rounds;
    if (rounds == 0)
        return;
    printf("%-6s%-10s", fs_name(fs), backend_names[backend]);
    for (enum fault fault = 0; fault < FAULT_COUNT; fault++)
        printf("%6u of %4u", cells[fault].bad, cells[fault].rounds);
    printf("\n");
}

static void print_results(const struct results *results, double seconds)
{
    printf("\n%-16s", "Bad rounds");
    for (enum fault fault = 0; fault < FAULT_COUNT; fault++)
        printf("%14s", fault_names[fault]);
    printf("\n");
    for (enum fs fs = 0; fs < FS_COUNT; fs++)
        for (enum backend backend = 0; backend < BACKEND_COUNT; backend++)
            print_row(fs, backend, results->cells[fs][backend]);
    printf("\n%" PRIu64 " commits verified after %" PRIu64 " kills, %" PRIu64 " stops, %" PRIu64
           " power cuts and %" PRIu64 " calls refused for space\n",
           results->steps, results->kills, results->stops, results->cuts, results->refusals);
    printf("%" PRIu64 " snapshots were held beside the writers\n", results->snapshots);
    printf("%u bad rounds of %u in %.1f minutes; TDBM_SEED=%" PRIu64 "\n", results->all.bad,
           results->all.rounds, seconds / 60, test_seed());
}

static void soak(const struct plan *plan, struct results *results)
{
    double start = seconds_now();
    double elapsed = 0;
    for (unsigned first = 0, minute = 0;
         (plan->minutes > 0 ? elapsed < plan->minutes * 60 : first < BATCH * FS_PLAIN) &&
         results->all.bad < MOST_BAD_ROUNDS && !is_interrupted;
         first += BATCH) {
        run_batch(plan, first, results);
        double used = seconds_used(RUSAGE_SELF) + seconds_used(RUSAGE_CHILDREN);
        while ((elapsed = seconds_now() - start) * plan->load < used && plan->load > 0 &&
               !is_interrupted)
            usleep(100000);
        if (elapsed >= (minute + 1) * 60.0)
            printf("%u min: %u bad rounds of %u\n", ++minute, results->all.bad,
                   results->all.rounds);
    }
    print_results(results, elapsed);
}

int main(int count, char **arguments)
{
    static struct plan plan = {.only_round = -1};
    static struct results results;
    if (!parse(count, arguments, &plan)) {
        fputs(usage, stderr);
        return 2;
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    (void)test_seed();
    /* Children inherit this, so that an interrupt ends the round in peace. */
    struct sigaction action = {.sa_handler = interrupt, .sa_flags = SA_RESTART};
    must(sigaction(SIGINT, &action, NULL) == 0 && sigaction(SIGTERM, &action, NULL) == 0 &&
         sigaction(SIGHUP, &action, NULL) == 0);

    must(scratch_enter(NULL) == 0);
    bool can_run = probe(&plan) || plan.minutes == 0;
    if (can_run)
        soak(&plan, &results);
    else
        fputs("The soak needs root, loop devices, and ext4, XFS and btrfs with their mkfs.\n",
              stderr);
    must(scratch_leave(NULL) == 0);
    return results.all.bad > 0 ? 1 : can_run && !is_interrupted ? 0 : 2;
}
