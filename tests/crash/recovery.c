/* recovery.c - see recovery.h. */
#include "tests/crash/recovery.h"

#include "tests/crash/problem.h"
#include "tests/crash/script.h"

/* In place of a position: no power was lost. */
#define NO_CUT UINT32_MAX

/* Added to the state, as an outcome. */
enum { WITH_BACKUP = LEDGER_STATES };

static bool is_allowed(const struct ledger *ledger, int state, uint32_t position)
{
    if (position == NO_CUT)
        return state == ledger->current ||
               (state > ledger->current && !ledger_is_refused(ledger, state));
    return ledger_allows(ledger, state, position);
}

/* A `reader` that is closed stands for a database that is not there. */
static int find_state(struct client *reader, const struct ledger *ledger, uint32_t position,
                      bool among_allowed)
{
    for (int state = ledger->count - 1; state >= 0; state--) {
        const struct contents *contents = &ledger->states[state].contents;
        bool same = state == 0 && contents_equal(contents, &(struct contents){0});
        if (is_allowed(ledger, state, position) != among_allowed)
            continue;
        if (client_is_open(reader) &&
            !succeeded(contents_compare(reader, NULL, contents, &same), "a reader's look-up"))
            break;
        if (same)
            return state;
    }
    return NO_STATE;
}

static void note_problem(void *context, const char *words)
{
    (void)context;
    problem("DbmCheck: %s", words);
}

static int read_only(const struct settings *settings, const struct ledger *ledger,
                     uint32_t position)
{
    struct client reader = {0};
    if (file_exists(DATABASE) &&
        !succeeded(client_open(&reader, settings, DBM_OPEN_READONLY), "a reader's open"))
        return NO_STATE;
    int state = find_state(&reader, ledger, position, true);
    if (state == NO_STATE)
        problem("a reader finds state %d of %d (-1: none of them), which is not allowed",
                find_state(&reader, ledger, position, false), ledger->count);
    if (client_is_open(&reader)) {
        (void)succeeded(DbmCheck(reader.dbm, note_problem, NULL), "a reader's DbmCheck");
        (void)succeeded(client_close(&reader), "a reader's close");
    }
    return state;
}

static void write_more(const struct settings *settings, struct ledger *ledger, unsigned turn)
{
    const struct action actions[] = {{.verb = TRANSACTION, 2},
                                     {.verb = turn % 3 ? COMMIT_PREPARED : ABORT_PREPARED, 0},
                                     {.verb = turn % 5 ? COMMIT_PREPARED : ABORT_PREPARED, 1},
                                     {.verb = TRANSACTION, 1, LARGE},
                                     {.verb = CLOSE},
                                     {.verb = END}};
    struct script script = {.settings = *settings, .ledger = ledger, .rng = rng_start(turn)};
    script.settings.mode = DBM_COMMIT_SHADOW + turn % DBM_COMMIT_STRICT;
    script_run(&script, actions);
    if (file_exists(INTENTIONS))
        problem("the intention file outlasts a close");
}

static bool check_backup(const struct ledger *ledger)
{
    if (ledger->backup_state == NO_STATE || !file_exists(BACKUP_FILE))
        return false;
    struct client reader = {0};
    DbmOptions options = {.size = sizeof options, .flags = DBM_OPEN_READONLY};
    if (!succeeded(DbmOpenWith(BACKUP_FILE, &options, &reader.dbm, NULL), "opening the backup"))
        return true;
    bool same = false;
    DbmRc rc =
        contents_compare(&reader, NULL, &ledger->states[ledger->backup_state].contents, &same);
    if (succeeded(rc, "reading the backup") && !same)
        problem("the backup does not hold state %d", ledger->backup_state);
    (void)succeeded(DbmCheck(reader.dbm, note_problem, NULL), "DbmCheck of the backup");
    (void)succeeded(client_close(&reader), "closing the backup");
    return true;
}

/* What the writer recovers is checked together with what it then adds. */
static int recover_and_write(struct recovery *recovery, uint32_t position)
{
    struct settings settings = recovery->settings;
    settings.ndbm = false; /* which has no DbmCheck */
    int state = read_only(&settings, recovery->ledger, position);
    if (problem_is_noted())
        return NO_STATE;

    struct ledger *ledger = ledger_new(&recovery->ledger->states[state].contents);
    recovery->count++;
    bool cuts = recovery->cut_again_every != 0 && recovery->count % recovery->cut_again_every == 0;
    struct trace *trace = cuts ? trace_start() : NULL;
    write_more(&settings, ledger, recovery->count);
    if (cuts)
        trace_stop();
    if (!problem_is_noted())
        (void)read_only(&settings, ledger, NO_CUT);
    problem_context("after a writer recovered state %d and wrote more", state);

    if (cuts) {
        struct recovery second = {.settings = settings, .ledger = ledger};
        power_cut_everywhere(trace, recovery->again, recovery_judge(&second));
        trace_free(trace);
    }
    ledger_free(ledger);
    return state;
}

static void review(void *context, uint32_t position, int outcome)
{
    const struct ledger *ledger = ((const struct recovery *)context)->ledger;
    if (outcome < WITH_BACKUP && position >= ledger->backup_due)
        problem("the backup is gone");
    outcome %= WITH_BACKUP;
    for (int state = 0; state < ledger->count; state++)
        if (ledger_allows(ledger, state, position) &&
            contents_equal(&ledger->states[state].contents, &ledger->states[outcome].contents))
            return;
    problem("the files recover to state %d of %d, which is no longer allowed", outcome,
            ledger->count);
}

static int recover(void *context, uint32_t position)
{
    struct recovery *recovery = context;
    int outcome = check_backup(recovery->ledger) ? WITH_BACKUP : 0;
    outcome += recover_and_write(recovery, position);
    if (!problem_is_noted())
        review(context, position, outcome);
    return outcome;
}

struct judge recovery_judge(struct recovery *recovery)
{
    return (struct judge){recover, review, recovery};
}

void recovery_check_files(const struct settings *settings, const struct ledger *ledger)
{
    (void)check_backup(ledger);
    (void)recover_and_write(&(struct recovery){.settings = *settings, .ledger = ledger}, NO_CUT);
}
