/* progress.h - a bar on standard error, if that is a terminal and the work is taking long. */
#ifndef TDBM_TOOLS_PROGRESS_H
#define TDBM_TOOLS_PROGRESS_H

#include "tdbm.h"

#include <stdbool.h>

/* Work begins now. */
void progress_start(void);

/* `total` is 0 if it is unknown.  True if the work should stop, because of a signal. */
bool progress_show(const char *doing, uint64_t done, uint64_t total);

/* The same as a DbmProgressFunction. */
int progress_of_library(void *context, DbmTask task, uint64_t done, uint64_t total);

/* Take the bar away, for other text.  It returns once the terminal has been quiet again. */
void progress_clear(void);

#endif
