/* ordered.c - do one piece of work on a B-tree, check every answer, and return one figure. */
#include "bench/ordered.h"

#include <inttypes.h>

enum { RANGE_LENGTH = 20, RECORDS_PER_RANGE = 5 };

/* ---- Checks ---- */

/* Expects the records from `next` on, in order. */
struct scan {
    struct walk walk;
    uint64_t spacing;
    uint64_t next;
};

static void visit(struct walk *walk, struct bytes key, struct bytes value)
{
    struct scan *scan = (struct scan *)walk;
    struct key expected;
    if (!bytes_equal(key, rising_key(&expected, scan->next, scan->spacing)) ||
        !record_has_value(scan->next, VERSION_LOADED, value))
        die("a scan gave something else than record %" PRIu64, scan->next);
    scan->next++;
}

static void check_end(const struct scan *scan, uint64_t end)
{
    if (scan->next != end)
        die("a scan ended before record %" PRIu64 ", not %" PRIu64, scan->next, end);
}

/* ---- Work.  Each kind returns its number of operations. ---- */

static uint64_t load_at_random(struct store *store, uint64_t records)
{
    uint64_t spacing = rising_spacing(records);
    for (uint64_t i = 0; i < records; i++) {
        struct key key;
        struct value value;
        /* Shuffled twice, so that the fetches do not come in the same order. */
        uint64_t number = shuffled(shuffled(i, records), records);
        store_put(store, rising_key(&key, number, spacing),
                  record_value(&value, number, VERSION_LOADED));
    }
    return records;
}

static uint64_t load_in_order(struct store *store, uint64_t records)
{
    uint64_t spacing = rising_spacing(records);
    for (uint64_t i = 0; i < records; i++) {
        struct key key;
        struct value value;
        store_append(store, rising_key(&key, i, spacing), record_value(&value, i, VERSION_LOADED));
    }
    return records;
}

static uint64_t fetch_all(struct store *store, uint64_t records)
{
    uint64_t spacing = rising_spacing(records);
    for (uint64_t i = 0; i < records; i++) {
        struct key key;
        struct bytes value;
        uint64_t number = shuffled(i, records);
        if (!store_get(store, rising_key(&key, number, spacing), &value) ||
            !record_has_value(number, VERSION_LOADED, value))
            die("record %" PRIu64 " is missing or wrong", number);
    }
    return records;
}

static uint64_t scan_all(struct store *store, uint64_t records)
{
    struct scan scan = {{visit}, rising_spacing(records), 0};
    store_walk(store, &scan.walk);
    check_end(&scan, records);
    return records;
}

static uint64_t scan_ranges(struct store *store, uint64_t records)
{
    struct scan scan = {{visit}, rising_spacing(records), 0};
    uint64_t ranges = (records + RECORDS_PER_RANGE - 1) / RECORDS_PER_RANGE;
    for (uint64_t i = 0; i < ranges; i++) {
        struct key key;
        scan.next = shuffled(i, records);
        uint64_t end = scan.next + RANGE_LENGTH;
        store_range(store, rising_key(&key, scan.next, scan.spacing), RANGE_LENGTH, &scan.walk);
        check_end(&scan, end < records ? end : records);
    }
    return ranges;
}

/* ---- Measuring ---- */

static const struct work {
    const char *name;
    uint64_t (*run)(struct store *store, uint64_t records);
    enum access access;
} works[] = {
    {"load", load_at_random, ACCESS_CREATE}, {"append", load_in_order, ACCESS_CREATE},
    {"fetch", fetch_all, ACCESS_READ},       {"scan", scan_all, ACCESS_READ},
    {"range", scan_ranges, ACCESS_READ},
};

static double ns_per_operation(const struct work *work, const struct job *job)
{
    double start = now_ns();
    struct store *store = store_open(job->path.text, work->access, job->records);
    uint64_t operations = work->run(store, job->records);
    store_close(store);
    files_flush(job->dir);
    double elapsed = now_ns() - start;
    if (access_writes(work->access)) {
        store = store_open(job->path.text, ACCESS_READ, job->records);
        scan_all(store, job->records);
        store_close(store);
    }
    return elapsed / (double)operations;
}

double measure(const struct job *job)
{
    settings.btree = true;
    for (size_t i = 0; i < LENGTH(works); i++)
        if (strcmp(job->work, works[i].name) == 0)
            return ns_per_operation(&works[i], job);
    die("there is no work called \"%s\"", job->work);
}
