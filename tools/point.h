/*
 * point.h - points in a database's past, and ages, as a user writes them.
 *
 * A point is a commit's number, an ISO 8601 date or time, @ and Unix seconds, an
 * age and "ago", or "now".  What could mean two things is refused, never guessed.
 */
#ifndef TDBM_TOOLS_POINT_H
#define TDBM_TOOLS_POINT_H

#include "tdbm.h"

#include <stdbool.h>

struct point {
    bool is_time;
    uint64_t commit;
    DbmTime time;
};

/* Why a text was refused: the rest of a sentence that starts with it. */
struct reason {
    char text[200];
};

/* A time without a zone is local. */
bool point_parse(const char *text, struct point *point, struct reason *reason);
/* In microseconds. */
bool age_parse(const char *text, DbmTime *age, struct reason *reason);

/* In UTC and to the microsecond, so that it is read back exactly. */
struct time_text {
    char text[64];
};

struct time_text time_text_of(DbmTime time);

#endif
