/* message.h - exit statuses, and what is said on standard error.  Any bytes may be formatted in. */
#ifndef TDBM_TOOLS_MESSAGE_H
#define TDBM_TOOLS_MESSAGE_H

#include "tdbm.h"

enum status {
    STATUS_DONE = 0,
    STATUS_NOT_FOUND = 1,
    STATUS_USAGE = 2,
    STATUS_DAMAGED = 3,
    STATUS_BUSY = 4,
    STATUS_OTHER = 5
};

enum status status_of(DbmRc rc);

/* The line of the script that messages are about from now on, or 0. */
void message_set_line(uint64_t line);

__attribute__((format(printf, 1, 2))) void say(const char *format, ...);
__attribute__((format(printf, 1, 2))) void hint(const char *format, ...);

/* Say what went wrong, and give `result`.  A macro, so that static analysis sees the result. */
#define fail(result, ...) (say(__VA_ARGS__), (enum status)(result))
#define fail_memory() fail(STATUS_OTHER, "out of memory")

/* The status for what the library has just returned; a failure is said in the library's words. */
enum status checked(DbmRc rc);

/* Bytes as one escaped word for a message; the start of them, if they are many. */
struct shown {
    char text[256];
};

struct shown shown(Datum bytes);

#endif
