/* test_power_loss.c - one process works, and the power goes at every step. */
#include "tests/crash/problem.h"
#include "tests/crash/seam.h"
#include "tests/crash/suites.h"
#include "tests/crash/workload.h"

/* Whether the database file became smaller at any time. */
static bool has_shrunk(const struct trace *trace)
{
    uint64_t sizes[TRACE_FILES] = {0};
    for (uint32_t position = 0; position < trace_length(trace); position++) {
        const struct event *event = trace_event(trace, position);
        if (event->type != EVENT_SIZE && event->type != EVENT_RESIZE)
            continue;
        if (event->size < sizes[event->file] &&
            datum_equal(text(trace_file_name(trace, event->file)), text(DATABASE)))
            return true;
        sizes[event->file] = event->size;
    }
    return false;
}

static void cut_workload(const struct workload *workload, unsigned round, struct cuts cuts,
                         struct recovery recovery)
{
    struct script script = workload_prepare(workload, round);
    unsigned spills = seam_spills();
    struct trace *trace = trace_start();
    script_run(&script, workload->actions);
    trace_stop();
    bool does_its_job = script.applies >= workload->least_applies &&
                        (!workload->spills || seam_spills() > spills) &&
                        (!workload->shrinks || has_shrunk(trace)) &&
                        (!workload->vacuums || script.vacuumed > 0);

    recovery.settings = workload->settings;
    recovery.ledger = script.ledger;
    power_cut_everywhere(trace, cuts, recovery_judge(&recovery));
    trace_free(trace);
    ledger_free(script.ledger);
    assert_no_problem();
    assert_true(does_its_job);
}

static void power_loss_leaves_a_prefix_with_every_durable_commit(void **state)
{
    const struct workload *workload = *state;
    struct cuts cuts = {.singles = test_scale(workload->cost > 0 ? 2 : 6),
                        .mixtures = test_scale(2),
                        .one_in = one_in((1 + workload->cost) * workload->share)};
    for (unsigned round = 0; round < 1 + test_scale(1) / 8; round++)
        cut_workload(workload, round, cuts, (struct recovery){0});
    assert_true(power_print_counts() > 0);
}

static void power_loss_during_recovery_loses_nothing_more(void **state)
{
    const struct workload *workload = *state;
    struct cuts cuts = {.singles = 1, .mixtures = 1, .one_in = workload_one_in(workload, 32)};
    struct recovery recovery = {.cut_again_every = 1 + one_in(2),
                                .again = {.singles = 2, .mixtures = 1, .one_in = cuts.one_in / 4}};
    cut_workload(workload, 0, cuts, recovery);
    assert_true(power_print_counts() > 0);
}

int test_power_loss(void)
{
    return WORKLOAD_TESTS(power_loss_leaves_a_prefix_with_every_durable_commit, EVERY_VARIANT,
                          NULL) +
           WORKLOAD_TESTS(power_loss_during_recovery_loses_nothing_more, ONE_VARIANT, NULL);
}
