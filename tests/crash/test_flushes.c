/* test_flushes.c - the power-loss tests can fail: without its flushes the library is caught. */
#include "tests/crash/problem.h"
#include "tests/crash/suites.h"
#include "tests/crash/words.h"
#include "tests/crash/workload.h"

#include <string.h>

struct recording {
    const struct workload *workload;
    struct trace *trace;
    struct ledger *ledger;
};

static struct recording record(const char *name)
{
    const struct workload *workload = workload_named(name);
    struct script script = workload_prepare(workload, 0);
    struct trace *trace = trace_start();
    script_run(&script, workload->actions);
    trace_stop();
    assert_no_problem();
    return (struct recording){workload, trace, script.ledger};
}

static void forget(struct recording recording)
{
    trace_free(recording.trace);
    ledger_free(recording.ledger);
}

static bool is_caught(struct recording recording, struct cuts cuts)
{
    struct recovery recovery = {.settings = recording.workload->settings,
                                .ledger = recording.ledger};
    while (cuts.from < trace_length(recording.trace) &&
           !cuts.drops(recording.trace, cuts.from, cuts.drop_context))
        cuts.from++;
    /* Most are caught by the cheapest cuts. */
    cuts.one_in = UINT32_MAX;
    power_cut_everywhere(recording.trace, cuts, recovery_judge(&recovery));
    cuts.one_in = 1;
    cuts.singles = 16;
    cuts.mixtures = 8;
    power_cut_everywhere(recording.trace, cuts, recovery_judge(&recovery));
    bool caught = problem_is_noted();
    problem_forget();
    return caught;
}

struct kind {
    const char *workload;
    const char *file;
    enum flush_kind kind;
};

static bool is_of_kind(const struct trace *trace, uint32_t position, const void *context)
{
    const struct kind *kind = context;
    const struct event *event = trace_event(trace, position);
    return event->type == EVENT_FLUSH && event->flush.kind == kind->kind &&
           strcmp(trace_file_name(trace, event->file), kind->file) == 0;
}

static void dropping_the_flushes_of_any_kind_is_caught(void **state)
{
    static const struct kind kinds[] = {
        {"log", ".", FLUSH_OF_ALL},
        {"creation", ".", FLUSH_OF_ALL},
        {"log", DATABASE, FLUSH_OF_DATA},
        {"log", INTENTIONS, FLUSH_OF_ALL},
        {"log", INTENTIONS, FLUSH_OF_RANGE},
        {"sync", INTENTIONS, FLUSH_OF_DATA},
        {"no right to an intention file", DATABASE, FLUSH_OF_DATA},
        {"unlogged", DATABASE, FLUSH_OF_DATA},
        {"DbmRestore", DATABASE, FLUSH_OF_DATA},
        {"creation", DATABASE, FLUSH_OF_ALL},
        {"frequent syncs", INTENTIONS, FLUSH_OF_RANGE},
        {"first vacuum", ARCHIVE, FLUSH_OF_DATA},
        {"later vacuum and a backup", BACKUP_FILE ".archive", FLUSH_OF_ALL},
        {"mirrored commits", MIRROR_FILE, FLUSH_OF_ALL},
        {"mirrored commits", MIRROR_FILE, FLUSH_OF_DATA},
        {"mirrored commits", MIRROR_FILE ".trans", FLUSH_OF_DATA},
        {"DbmMirror", MIRROR_FILE ".trans", FLUSH_OF_ALL},
        {"three databases", SECOND_DATABASE ".trans", FLUSH_OF_RANGE},
        {"three databases", THIRD_DATABASE ".trans", FLUSH_OF_RANGE},
        {"three databases", INTENTIONS, FLUSH_OF_ALL},
    };
    (void)state;
    for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++) {
        struct recording recording = record(kinds[i].workload);
        bool caught =
            is_caught(recording, (struct cuts){.drops = is_of_kind, .drop_context = &kinds[i]});
        forget(recording);
        if (!caught)
            fail_msg("%s passes without flushes of kind %d on %s", kinds[i].workload, kinds[i].kind,
                     kinds[i].file);
    }
    assert_true(power_print_counts() > 0);
}

static bool is_at(const struct trace *trace, uint32_t position, const void *context)
{
    (void)trace;
    return position == *(const uint32_t *)context;
}

/*
 * Whether the next change of the database's header, if no flush of it comes first, has a new root.
 */
static bool precedes_a_checkpoint(const struct trace *trace, uint32_t position, uint64_t generation)
{
    int file = trace_event(trace, position)->file;
    while (++position < trace_length(trace)) {
        const struct event *event = trace_event(trace, position);
        if (event->file == file && event->type == EVENT_FLUSH)
            break;
        if (event->file == file && event->type == EVENT_SECTOR && event->at == 0)
            return words_generation(event->bytes) != generation;
    }
    return false;
}

/*
 * Each commit's flush, the directory's, and both flushes of each checkpoint.  The
 * rest may have nothing to write, or be made good by another before it matters.
 */
static unsigned drop_each_needed_flush(const char *name)
{
    struct recording recording = record(name);
    const struct trace *trace = recording.trace;
    unsigned dropped = 0;
    uint64_t generation = 0;
    bool is_in_checkpoint = false;
    for (uint32_t position = 0; position < trace_length(trace); position++) {
        const struct event *event = trace_event(trace, position);
        if (event->type != EVENT_SECTOR && event->type != EVENT_FLUSH)
            continue;
        bool of_database = strcmp(trace_file_name(trace, event->file), DATABASE) == 0;
        if (event->type == EVENT_SECTOR) {
            generation =
                of_database && event->at == 0 ? words_generation(event->bytes) : generation;
            continue;
        }
        bool is_needed = event->flush.kind == FLUSH_OF_RANGE || event->file == THE_DIRECTORY;
        if (of_database) {
            is_needed = is_in_checkpoint;
            is_in_checkpoint = precedes_a_checkpoint(trace, position, generation);
            is_needed |= is_in_checkpoint;
        }
        struct cuts cuts = {.from = position, .drops = is_at, .drop_context = &position};
        if (is_needed && !is_caught(recording, cuts))
            fail_msg("%s passes without the flush of %s at position %u", name,
                     trace_file_name(trace, event->file), position);
        dropped += is_needed;
    }
    forget(recording);
    return dropped;
}

static void dropping_one_flush_of_a_commit_or_a_checkpoint_is_caught(void **state)
{
    static const char *const names[] = {"shadow", "log", "lazy", "durable checkpoints", "unlogged"};
    (void)state;
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        unsigned dropped = drop_each_needed_flush(names[i]);
        print_message("    %s: %u flushes\n", names[i], dropped);
        assert_true(dropped >= 2);
    }
    assert_true(power_print_counts() > 0);
}

int test_flushes(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(dropping_the_flushes_of_any_kind_is_caught),
        scratch_test(dropping_one_flush_of_a_commit_or_a_checkpoint_is_caught),
    };
    return cmocka_run_group_tests_name("dropped flushes", tests, NULL, NULL);
}
