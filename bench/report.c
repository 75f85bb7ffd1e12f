#include "bench/report.h"

#include <assert.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

static const double MEGABYTE = 1e6;

void results_add(struct results *results, struct cell cell, double figure)
{
    struct samples *samples = &results->samples[cell.row][cell.store];
    assert(samples->count < MAX_ROUNDS);
    size_t place = samples->count++;
    for (; place > 0 && samples->figures[place - 1] > figure; place--)
        samples->figures[place] = samples->figures[place - 1];
    samples->figures[place] = figure;
}

/* NAN if the cell was not measured. */
static double median(const struct results *results, struct cell cell)
{
    const struct samples *samples = &results->samples[cell.row][cell.store];
    if (samples->count == 0)
        return NAN;
    return (samples->figures[(samples->count - 1) / 2] + samples->figures[samples->count / 2]) / 2;
}

/* BEST_PEER itself if no peer was measured. */
static enum store_id best_peer(const struct results *results, enum row_id row)
{
    enum store_id best = BEST_PEER;
    double least = INFINITY;
    for (enum store_id store = 0; store < STORE_COUNT; store++) {
        double figure = median(results, (struct cell){row, store});
        if (strstr(stores[store].library, "libtdbm") == NULL && figure < least) {
            best = store;
            least = figure;
        }
    }
    return best;
}

static void print_ratio(double ratio)
{
    if (isnan(ratio))
        printf(" %13s", "-");
    else
        printf(" %13.2f", ratio);
}

static void print_row(const struct results *results, enum row_id row)
{
    double best = NAN;
    for (enum store_id store = 0; store < STORE_COUNT; store++)
        best = fmin(best, median(results, (struct cell){row, store}));
    if (isnan(best))
        return;

    bool is_time = rows[row].unit == UNIT_NS;
    double unit = is_time ? 1 : MEGABYTE;
    int decimals = is_time ? 0 : 2;
    printf("\n%s: %s; %" PRIu64 " records; %s\n", rows[row].name, rows[row].title,
           results->records[row], is_time ? "ns per operation" : "MB");
    double ndbm = median(results, (struct cell){row, GDBM_NDBM});
    printf("  %-11s %10s %10s %10s %13s%s\n", "store", "median", "least", "most", "it/best",
           isnan(ndbm) ? "" : "  gdbm-ndbm/it");
    for (enum store_id store = 0; store < STORE_COUNT; store++) {
        const struct samples *samples = &results->samples[row][store];
        if (samples->count == 0)
            continue;
        double middle = median(results, (struct cell){row, store});
        printf("  %-11s %10.*f %10.*f %10.*f", stores[store].name, decimals, middle / unit,
               decimals, samples->figures[0] / unit, decimals,
               samples->figures[samples->count - 1] / unit);
        print_ratio(middle / best);
        if (!isnan(ndbm))
            print_ratio(ndbm / middle);
        putchar('\n');
    }
}

static void print_target(const struct results *results, const struct target *target)
{
    double subject = median(results, target->subject);
    struct cell cell = target->other;
    if (cell.store == BEST_PEER)
        cell.store = best_peer(results, cell.row);
    double other = NAN;
    const char *other_name = "the best peer";
    if (cell.store != BEST_PEER) {
        other = median(results, cell);
        other_name =
            cell.row == target->subject.row ? stores[cell.store].name : rows[cell.row].name;
    }
    char goal[80] = "";
    double figure = NAN;
    bool met = false;
    switch (target->bound) {
    case BOUND_FASTER_BY:
        snprintf(goal, sizeof goal, "%g times as fast as %s", target->limit, other_name);
        figure = other / subject;
        met = figure >= target->limit;
        break;
    case BOUND_AT_MOST_TIMES:
        snprintf(goal, sizeof goal, "at most %g times %s", target->limit, other_name);
        figure = subject / other;
        met = figure <= target->limit;
        break;
    case BOUND_UNDER_MB:
        snprintf(goal, sizeof goal, "under %g MB", target->limit);
        figure = subject / MEGABYTE;
        met = figure < target->limit;
        break;
    }
    printf("  %-15s %-11s %-34s", rows[target->subject.row].name,
           stores[target->subject.store].name, goal);
    print_ratio(figure);
    printf("  %s\n", isnan(figure) ? "not run" : met ? "met" : "MISSED");
}

void results_print(const struct results *results)
{
    for (enum row_id row = 0; row < ROW_COUNT; row++)
        print_row(results, row);
    if (results->scale == 1)
        printf("\ntargets\n");
    else
        printf("\ntargets, which are set for scale 1, at scale %g\n", results->scale);
    for (size_t i = 0; i < target_count; i++)
        if (!isnan(median(results, targets[i].subject)))
            print_target(results, &targets[i]);
}
