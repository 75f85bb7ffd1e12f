/* glob.h - the patterns of SCAN's MATCH.  Unlike fnmatch(), they are about bytes, NUL included. */
#ifndef TDBM_SERVE_GLOB_H
#define TDBM_SERVE_GLOB_H

#include "tdbm.h"

#include <stdbool.h>

/* *, ?, [abc], [^a-c], and \ before a byte that stands for itself. */
bool glob_matches(Datum pattern, Datum text);

#endif
