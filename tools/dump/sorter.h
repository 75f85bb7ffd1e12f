/*
 * sorter.h - any number of keys in bytewise order, within a fixed amount of heap.
 *
 * When the keys fill their budget they go, sorted, to a temporary file as a
 * run.  The runs are merged through a mapping of that file.
 */
#ifndef TDBM_TOOLS_DUMP_SORTER_H
#define TDBM_TOOLS_DUMP_SORTER_H

#include "tools/dump/dump.h"

enum { SORT_BUDGET = 64 * 1024 * 1024 };

struct sorter;

DbmRc sorter_open(struct dump_job *job, size_t budget, struct sorter **sorter);
void sorter_close(struct sorter *sorter);

DbmRc sorter_add(struct sorter *sorter, Datum key);

/* After the last key has been added. */
DbmRc sorter_sort(struct sorter *sorter);

/* Then: false after the last.  The bytes last until the sorter is closed. */
bool sorter_next(struct sorter *sorter, Datum *key);

#endif
