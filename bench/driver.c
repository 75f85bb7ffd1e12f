/* driver.c - run the workers in turn, round after round.  docs/benchmark.md has the method. */
#include "bench/common.h"
#include "bench/options.h"
#include "bench/report.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <inttypes.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum { LEAST_RECORDS = 1000 }; /* whatever the scale, unless the row says otherwise */

/* Holds every database of the run, and is removed at exit. */
static struct path scratch;

/* ---- Workers ---- */

/* They lie beside the driver. */
static struct path worker_path(enum store_id store)
{
    struct path self = {""};
    if (readlink("/proc/self/exe", self.text, sizeof self.text - 1) < 0)
        die("could not read /proc/self/exe: %s", strerror(errno));
    int dir_length = (int)(strrchr(self.text, '/') - self.text);
    return path_format("%.*s/worker-%s", dir_length, self.text, stores[store].worker);
}

/* Run a program to its end, and return the line that it prints. */
static struct path output_of(char *const argv[])
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        die("could not make a pipe: %s", strerror(errno));
    pid_t pid;
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    int error = posix_spawn(&pid, argv[0], &actions, NULL, argv, environ);
    if (error != 0)
        die("could not start %s: %s", argv[0], strerror(error));
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);

    int status;
    if (waitpid(pid, &status, 0) != pid)
        die("stopped while waiting for %s: %s", argv[0], strerror(errno));
    if (WIFSIGNALED(status))
        die("\"%s %s\" died: %s", argv[0], argv[1], strsignal(WTERMSIG(status)));
    struct path line = {""};
    if (WEXITSTATUS(status) != 0 || read(ends[0], line.text, sizeof line.text - 1) <= 0)
        die("\"%s %s\" failed", argv[0], argv[1]);
    close(ends[0]);
    line.text[strcspn(line.text, "\n")] = '\0';
    return line;
}

enum phase { PHASE_LOAD, PHASE_WORK };

static const char *load_of(const struct row_plan *row)
{
    return row->data.load != NULL ? row->data.load : "load";
}

static double run_worker(struct cell cell, enum phase phase, const char *dir, uint64_t records)
{
    const char *work = phase == PHASE_LOAD ? load_of(&rows[cell.row]) : rows[cell.row].work;
    char count[24];
    snprintf(count, sizeof count, "%" PRIu64, records);
    struct path worker = worker_path(cell.store);
    const char *argv[8] = {worker.text, work, dir, count};
    size_t argc = 4;
    if (stores[cell.store].setting != NULL)
        argv[argc++] = stores[cell.store].setting;
    if (rows[cell.row].data.setting != NULL)
        argv[argc++] = rows[cell.row].data.setting;
    argv[argc] = phase == PHASE_WORK ? rows[cell.row].setting : NULL;
    struct path line = output_of((char *const *)argv);
    char *end;
    double figure = strtod(line.text, &end);
    if (end == line.text || *end != '\0')
        die("%s printed \"%s\", not a figure", worker.text, line.text);
    return figure;
}

/* tdbm and gdbm both have a dbm_open, so a slip in linking would compare a store with itself. */
static void check_library(enum store_id store)
{
    struct path worker = worker_path(store);
    struct path library = output_of((char *[]){worker.text, "library", NULL});
    const char *expected = stores[store].library;
    if (strncmp(basename(library.text), expected, strlen(expected)) != 0)
        die("%s calls %s instead of %s", stores[store].name, library.text, expected);
    printf("%-14s calls %s\n", stores[store].name, library.text);
}

/* ---- Directories ---- */

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status, (void)type, (void)place;
    return remove(path);
}

static bool remove_tree(const char *dir)
{
    enum { OPEN_DIRECTORIES = 4 };
    return nftw(dir, remove_entry, OPEN_DIRECTORIES, FTW_DEPTH | FTW_PHYS) == 0;
}

static void remove_scratch(void)
{
    if (!remove_tree(scratch.text))
        perror(scratch.text);
}

static volatile sig_atomic_t interrupted;

static void note_interrupt(int signal_number)
{
    interrupted = signal_number;
}

static void create_scratch(const char *parent)
{
    scratch = path_format("%s/tdbm-bench-XXXXXX", parent);
    if (mkdtemp(scratch.text) == NULL)
        die("could not create a directory in \"%s\": %s", parent, strerror(errno));
    atexit(remove_scratch);
    /* Leave through exit(), so that gigabytes do not stay behind. */
    struct sigaction action = {.sa_handler = note_interrupt, .sa_flags = SA_RESTART};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
}

/* False if it was there already. */
static bool create_directory(const char *dir)
{
    if (mkdir(dir, 0777) == 0)
        return true;
    if (errno != EEXIST)
        die("could not create \"%s\": %s", dir, strerror(errno));
    return false;
}

/* ---- Rounds ---- */

static double measure(struct cell cell, uint64_t records)
{
    const struct row_plan *row = &rows[cell.row];
    bool shared = row->start == START_SHARED;
    struct path dir = path_format("%s/%s-%s%s-%s-%" PRIu64, scratch.text, stores[cell.store].name,
                                  row->evicts ? "cold-" : "", shared ? load_of(row) : "own",
                                  row->data.setting != NULL ? row->data.setting : "", records);
    if (create_directory(dir.text) && row->start != START_EMPTY)
        run_worker(cell, PHASE_LOAD, dir.text, records);
    double figure = run_worker(cell, PHASE_WORK, dir.text, records);
    if (!shared && !remove_tree(dir.text))
        die("could not remove \"%s\": %s", dir.text, strerror(errno));
    return figure;
}

static bool is_due(const struct options *options, struct cell cell, unsigned round)
{
    const struct row_plan *row = &rows[cell.row];
    return options->rows[cell.row] && options->stores[cell.store] &&
           (row->stores & ONLY(cell.store)) != 0 && (row->unit == UNIT_NS || round == 0);
}

static bool is_used(const struct options *options, enum store_id store)
{
    for (enum row_id row = 0; row < ROW_COUNT; row++)
        if (is_due(options, (struct cell){row, store}, 0))
            return true;
    return false;
}

/* Odd rounds take the stores in reverse, so that none always runs in the wake of the same one. */
static void run_round(const struct options *options, unsigned round, struct results *results)
{
    for (enum row_id row = 0; row < ROW_COUNT; row++) {
        for (unsigned turn = 0; turn < STORE_COUNT; turn++) {
            struct cell cell = {row, round % 2 == 0 ? turn : STORE_COUNT - 1 - turn};
            if (interrupted)
                die("interrupted");
            if (is_due(options, cell, round))
                results_add(results, cell, measure(cell, results->records[row]));
        }
    }
}

int main(int argc, char **argv)
{
    static struct results results;
    struct options options = options_parse(argc, argv);
    results.scale = options.scale;
    for (enum row_id row = 0; row < ROW_COUNT; row++) {
        uint64_t records = (uint64_t)((double)rows[row].records * options.scale);
        uint64_t least = rows[row].least_records != 0 ? rows[row].least_records : LEAST_RECORDS;
        results.records[row] = records > least ? records : least;
    }

    for (enum store_id store = 0; store < STORE_COUNT; store++)
        if (is_used(&options, store))
            check_library(store);
    fflush(stdout);

    create_scratch(options.dir);
    for (unsigned round = 0; round < options.rounds; round++) {
        fprintf(stderr, "round %u of %u\n", round + 1, options.rounds);
        run_round(&options, round, &results);
    }
    results_print(&results);
    return 0;
}
