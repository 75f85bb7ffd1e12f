/* report.h - the figures of a run, and how they are printed. */
#ifndef TDBM_BENCH_REPORT_H
#define TDBM_BENCH_REPORT_H

#include "bench/plan.h"

enum { MAX_ROUNDS = 99 };

/* In rising order. */
struct samples {
    size_t count;
    double figures[MAX_ROUNDS];
};

struct results {
    double scale;
    uint64_t records[ROW_COUNT];
    struct samples samples[ROW_COUNT][STORE_COUNT];
};

void results_add(struct results *results, struct cell cell, double figure);

/* Each row that was measured, with its spread; then medians and targets as Markdown. */
void results_print(const struct results *results);

/* Each cell of `baseline` beside ours, as Markdown.  A measurement that failed is INFINITY. */
void results_compare(const struct results *results, const struct results *baseline);

#endif
