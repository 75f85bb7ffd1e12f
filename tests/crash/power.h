/*
 * power.h - cut the power at every step of a trace.
 *
 * Of the cells that are not durable at a step, the disk gets none, all, only
 * one, all but one, and random mixtures of all their versions.  Each distinct
 * result is put in the working directory once, for a judge to recover.  Half of
 * them have garbage in new sectors, and a quarter have new inodes; the library
 * reads no boot id, so all look like the same boot.
 */
#ifndef TDBM_TESTS_CRASH_POWER_H
#define TDBM_TESTS_CRASH_POWER_H

#include "tests/crash/trace.h"

/* It tells of a broken promise through problem(). */
struct judge {
    /* Recover the files of a cut at `position`, and give a number for what they hold. */
    int (*recover)(void *context, uint32_t position);
    /* A cut at `position` has left files that are known to recover to `outcome`. */
    void (*review)(void *context, uint32_t position, int outcome);
    void *context;
    bool keeps_inodes; /* a mirror takes a file with another inode for a copy */
};

struct cuts {
    uint32_t from;     /* no cut before this position */
    unsigned singles;  /* at most so many sectors a step are the "one"; other cells always are */
    unsigned mixtures; /* a step */
    /* If over 1, try one state in so many; but always "none" when a promise has been made. */
    unsigned one_in;
    /* Whether to act as if the flush at `position` had not been made.  May be NULL. */
    bool (*drops)(const struct trace *trace, uint32_t position, const void *context);
    const void *drop_context;
};

/* Stops at the first problem.  No handle is open, and `trace` has stopped. */
void power_cut_everywhere(const struct trace *trace, struct cuts cuts, struct judge judge);

/* Print how many steps and states there have been since the last time.  The number of states. */
unsigned long power_print_counts(void);

#endif
