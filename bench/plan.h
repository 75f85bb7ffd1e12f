/* plan.h - the stores, rows and targets of the benchmark.  A new one is a line in plan.c. */
#ifndef TDBM_BENCH_PLAN_H
#define TDBM_BENCH_PLAN_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum store_id {
    TDBM_NDBM,
    TDBM_NATIVE,
    GDBM_NDBM,
    GDBM_NATIVE,
    BERKELEY_DB,
    LMDB,
    TKRZW,
    KYOTO_CABINET,
    TDB,
    SQLITE,
    STORE_COUNT
};

struct store_plan {
    const char *name;    /* its worker is worker-NAME */
    const char *library; /* how the name of the library that the worker calls must begin */
    bool is_tdbm;
};

enum row_id {
    ROW_LOAD,
    ROW_FETCH,
    ROW_MISS,
    ROW_WALK,
    ROW_DELETE,
    ROW_REPLACE,
    ROW_OPEN,
    ROW_SIZE,
    ROW_LOAD_1M,
    ROW_LOAD_10M,
    ROW_HEAP_10M,
    ROW_HEAP_SMALL,
    ROW_COUNT
};

/* The database that a row's work begins with. */
enum start {
    START_EMPTY,
    START_SHARED, /* loaded once, for all rows that only read */
    START_LOADED  /* loaded anew for each measurement */
};

enum unit {
    UNIT_NS,   /* per operation; measured in every round */
    UNIT_BYTES /* measured in the first round */
};

struct row_plan {
    const char *name;
    const char *title;
    const char *work; /* as the worker calls it */
    uint64_t records;
    enum start start;
    enum unit unit;
    bool tdbm_only;
};

struct cell {
    enum row_id row;
    enum store_id store;
};

enum bound {
    BOUND_FASTER_BY,     /* other / subject is at least the limit */
    BOUND_AT_MOST_TIMES, /* subject / other is at most the limit */
    BOUND_UNDER_MB       /* subject is under the limit */
};

struct target {
    enum bound bound;
    double limit;
    struct cell subject;
    struct cell other;
};

extern const struct store_plan stores[STORE_COUNT];
extern const struct row_plan rows[ROW_COUNT];
extern const struct target targets[];
extern const size_t target_count;

#endif
