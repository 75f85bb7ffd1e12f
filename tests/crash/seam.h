/*
 * seam.h - stands between the library and sys/os.h and sys/mem.h.
 *
 * It tells the trace of every call, makes chosen calls fail, and counts what
 * the library holds.  No flush reaches the real disk, and os_random() follows
 * the run's seed.  Link with $(crash_wraps).  Any thread may be calling the
 * library, except while the settings here are changed.
 */
#ifndef TDBM_TESTS_CRASH_SEAM_H
#define TDBM_TESTS_CRASH_SEAM_H

#include "tdbm.h"

#include <stdbool.h>
#include <stdint.h>

enum seam_step {
    STEP_LOOK = 1 << 0,   /* open, stat, read, lock and the like */
    STEP_CREATE = 1 << 1, /* or rename */
    STEP_UNLINK = 1 << 2,
    STEP_CHMOD = 1 << 3, /* or chown */
    STEP_WRITE = 1 << 4,
    STEP_RESIZE = 1 << 5, /* truncate or reserve */
    STEP_FLUSH = 1 << 6,
    STEP_MAP = 1 << 7,
    STEP_ALLOCATE = 1 << 8,
    STEP_BETWEEN = 1 << 9, /* no call: just after a write, or before a store that publishes */
    STEP_GROW = 1 << 10,   /* a creation, write or reserve that needs new space; for one thread */
    STEP_BLOCK = 1 << 11,  /* a write past a file's header area */
    STEP_HEAD = 1 << 12,   /* the one of STEP_BETWEEN before a commit's root becomes the head */

    STEPS_OF_SPACE = STEP_CREATE | STEP_WRITE | STEP_RESIZE | STEP_FLUSH,
    STEPS_OF_CHANGE = STEPS_OF_SPACE | STEP_UNLINK | STEP_CHMOD,
    STEPS_OF_IO = STEPS_OF_CHANGE | STEP_LOOK | STEP_MAP,
    STEPS_OF_MEMORY = STEP_ALLOCATE | STEP_MAP
};

enum { FAULT_KILLS = -1 };

/* A write that meets a fault still writes its first pages, if it has several. */
struct fault {
    unsigned steps; /* which kinds count */
    unsigned after; /* how many of them succeed first */
    int error;      /* an errno value, or FAULT_KILLS for SIGKILL */
    bool lasts;     /* all the later ones fail too */
};

struct fault_report {
    unsigned steps;           /* that counted */
    unsigned failures;        /* among them */
    unsigned failed_kinds;    /* of enum seam_step */
    unsigned flushes_since;   /* calls after a flush that failed */
    const char *first_failed; /* the function's name */
};

/* Replace this process's fault, and start its report afresh.  All zeros is no fault. */
void seam_set_fault(struct fault fault);
struct fault seam_fault(void);
struct fault_report seam_report(void);
/* While paused, steps neither count nor fail.  Returns the setting before. */
bool seam_pause(bool paused);
/* The library may flush again: the handles that saw a flush fail are closed. */
void seam_forgive_flush(void);

/* Restart os_random() on a stream of the run's seed. */
void seam_seed(uint64_t stream);

/* The library's clock stands still.  In microseconds. */
#define SEAM_FIRST_TIME INT64_C(1000000000000000)
void seam_set_time(DbmTime time);

/* So does os_coarse_ms(), but for this. */
void seam_pass_time(unsigned seconds);

/* How the working directory's file system acts.  All zeros is like ext4. */
struct file_system {
    bool denies_intention_files; /* none may be created */
    bool takes_no_stores;        /* into mappings, so the library uses pwrite() for everything */
    bool flushes_no_directory;   /* so names take a flush of the whole file system */
};
void seam_set_file_system(struct file_system file_system);

struct holdings {
    long blocks, descriptors, mappings;
};
struct holdings seam_holdings(void);
/* How many nameless files the library has opened. */
unsigned seam_spills(void);
/* ndbm tells only errno, but what may follow a failure depends on the code behind it. */
DbmRc seam_last_failure(void);

#endif
