/* glob.h - the patterns of SCAN's MATCH.  Unlike fnmatch(), they are about bytes, NUL included. */
#ifndef TDBM_SERVE_GLOB_H
#define TDBM_SERVE_GLOB_H

#include "tdbm.h"

#include <stdbool.h>

enum { LONGEST_PATTERN = 256 };

/* *, ?, [abc], [^a-c], and \ before a byte that stands for itself. */
bool glob_matches(Datum pattern, Datum text);

/* The same for a name in lower case, whatever the case of the pattern. */
bool glob_matches_name(Datum pattern, const char *name);

#endif
