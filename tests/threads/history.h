/*
 * history.h - a record of transactions, and a check that it is serializable.
 *
 * The data are slots, each of which starts at version 0.  Every write makes a
 * new version, and a transaction reads a slot before it writes it, so the order
 * of a slot's versions is known.  The check needs no clock and no database.
 */
#ifndef TDBM_TESTS_THREADS_HISTORY_H
#define TDBM_TESTS_THREADS_HISTORY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { HISTORY_SLOTS = 64 };

struct event {
    bool is_write;
    uint32_t slot, version;
};

enum fate {
    FATE_COMMITTED,
    FATE_UNSURE /* as after a crash: it has committed if the final state shows that */
};

enum verdict {
    SERIALIZABLE,
    HISTORY_FULL,
    INCONSISTENT_READ, /* within a transaction; or a write without a read */
    DIRTY_READ,        /* of a version that no committed transaction left in that slot */
    LOST_UPDATE,       /* two transactions replaced one version */
    LOST_COMMIT,       /* the final state has a version that was replaced */
    CYCLE
};

struct history;

/* Threads, and processes forked later, may add to it at the same time.  Aborts without memory. */
struct history *history_new(size_t most_transactions, size_t most_events);
void history_free(struct history *history);

uint32_t history_new_version(struct history *history);

/* A top-level transaction, with the events of its committed descendants in their serial order. */
void history_add(struct history *history, enum fate fate, const struct event *events, size_t count);

/* Once nobody adds any more.  `final` is what the slots hold in the end. */
enum verdict history_check(const struct history *history, const uint32_t final[HISTORY_SLOTS]);

#endif
