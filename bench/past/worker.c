/* worker.c - time writes and reads of history on one store, check every answer, return a figure. */
#include "bench/past/adapter.h"

#include <inttypes.h>

enum { FETCHES_PER_TXN = 100, FETCHES_PER_KEY = 1000, MOST_FETCHES = 300000 };

/* Versions of a key differ in one field of eight bytes. */
static struct bytes version_value(struct value *value, uint64_t number, uint64_t version)
{
    struct bytes bytes = record_value(value, number, VERSION_LOADED);
    value->words[5] *= 2 * version + 1;
    return bytes;
}

static void check_fetch(uint64_t number, uint64_t version)
{
    struct key key;
    struct value expected;
    struct bytes value;
    if (!past_get(record_key(&key, number), &value) ||
        !bytes_equal(value, version_value(&expected, number, version)))
        die("version %" PRIu64 " of record %" PRIu64 " is missing or wrong", version, number);
}

/* ---- Writing ---- */

/* Give every key, in random order, its next version. */
static void write_pass(uint64_t keys, uint64_t version, uint64_t stores_per_txn)
{
    for (uint64_t i = 0; i < keys;) {
        past_begin_write();
        for (uint64_t end = i + stores_per_txn; i < end && i < keys; i++) {
            struct key key;
            struct value value;
            uint64_t number = shuffled((i + version) % keys, keys);
            past_put(record_key(&key, number), version_value(&value, number, version));
        }
        past_commit();
    }
}

/* A commit for each version. */
static double load(const struct job *job)
{
    uint64_t versions = job->records * settings.versions;
    double start = now_ns();
    past_open(job, versions, false);
    for (uint64_t version = 0; version < settings.versions; version++)
        write_pass(job->records, version, job->records);
    past_close();
    files_flush(job->dir);
    return (now_ns() - start) / (double)versions;
}

static double time_writes(const struct job *job, uint64_t stores_per_txn, uint64_t passes)
{
    uint64_t keys = job->records;
    uint64_t versions = keys * (settings.versions + passes);
    load(job);
    past_open(job, versions, true);
    uint64_t loaded = past_last_commit();
    double start = now_ns();
    for (uint64_t pass = 0; pass < passes; pass++)
        write_pass(keys, settings.versions + pass, stores_per_txn);
    past_close();
    files_flush(job->dir);
    double elapsed = now_ns() - start;

    past_open(job, versions, true);
    for (uint64_t done = 0; done <= passes; done++) {
        past_begin_as_of(loaded + done * ((keys + stores_per_txn - 1) / stores_per_txn));
        for (uint64_t number = 0; number < keys; number++)
            check_fetch(number, settings.versions - 1 + done);
        past_commit();
    }
    past_close();
    return elapsed / (double)(keys * passes);
}

/* ---- Reading ---- */

static double ns_per_fetch(uint64_t keys, bool of_past)
{
    uint64_t newest = settings.versions - 1;
    uint64_t first_commit = past_last_commit() - newest;
    uint64_t fetches = keys * FETCHES_PER_KEY;
    if (fetches > MOST_FETCHES)
        fetches = MOST_FETCHES;
    double start = now_ns();
    for (uint64_t i = 0; i < fetches;) {
        struct key random;
        record_key(&random, i);
        uint64_t version = of_past ? random.words[0] % newest : newest;
        if (of_past)
            past_begin_as_of(first_commit + version);
        else
            past_begin_read();
        for (uint64_t end = i + FETCHES_PER_TXN; i < end; i++)
            check_fetch(shuffled(i % keys, keys), version);
        past_commit();
    }
    return (now_ns() - start) / (double)fetches;
}

static double time_fetches(const struct job *job, bool of_past)
{
    past_open(job, job->records * settings.versions, false);
    ns_per_fetch(job->records, of_past); /* to warm the cache */
    double figure = ns_per_fetch(job->records, of_past);
    past_close();
    return figure;
}

double measure(const struct job *job)
{
    if (strcmp(job->work, "load") == 0)
        return load(job);
    if (strcmp(job->work, "now") == 0)
        return time_fetches(job, false);
    if (strcmp(job->work, "then") == 0)
        return time_fetches(job, true);
    if (strcmp(job->work, "write-1") == 0)
        return time_writes(job, 1, 1);
    if (strcmp(job->work, "write-100") == 0)
        return time_writes(job, 100, 10);
    die("there is no work called \"%s\"", job->work);
}
