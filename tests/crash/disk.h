/*
 * disk.h - what the disk may hold at one position of a trace.
 *
 * It models the weakest file system.  Each sector, size, mode and name is a
 * cell, which after a power cut has its durable version or any later one,
 * whatever the others have.
 *
 *  D1. A flush settles only its own file and range, as they were when it began.
 *      Only a full flush settles a mode, and only the directory's a name.
 *  D2. A sector past the durable size holds zeros or garbage until it is
 *      settled, unless ftruncate() added it and nobody wrote it.
 *  D3. A flush that fails leaves its pages looking clean: no flush settles one
 *      until it is written again.
 */
#ifndef TDBM_TESTS_CRASH_DISK_H
#define TDBM_TESTS_CRASH_DISK_H

#include "tests/crash/trace.h"

struct cell {
    uint32_t durable, latest; /* positions in the trace */
    uint32_t chosen;          /* for disk_restore(); between those two */
    uint32_t unsettled;       /* the number of versions after the durable one */
    int file;                 /* or THE_DIRECTORY */
    bool is_sector;
    bool is_raw;      /* D2 */
    bool is_stranded; /* D3 */
    uint32_t written; /* the position at which its page last became dirty */
};

struct disk;

struct disk *disk_new(const struct trace *trace);
void disk_free(struct disk *disk);

/* Take in the event at `position`.  Go in order; leaving out a flush is as if it was not made. */
void disk_advance(struct disk *disk, uint32_t position);

/* The cells that have a choice, each set to its durable version.  They last until the next call. */
size_t disk_unsettled(struct disk *disk, struct cell ***cells);
/* Choose the version that is `age` before the latest, up to `unsettled`. */
void disk_choose(const struct disk *disk, struct cell *cell, uint32_t age);
bool disk_is_size(const struct disk *disk, const struct cell *cell);
void disk_describe(const struct disk *disk, const struct cell *cell, char *words, size_t size);

/* The same for the same chosen contents. */
uint64_t disk_fingerprint(const struct disk *disk);

/* Replace the files in the working directory with the chosen versions. */
enum { RESTORE_GARBAGE = 1, RESTORE_NEW_INODES = 2 };
void disk_restore(const struct disk *disk, unsigned how);

#endif
