/* note.h - the server's log, on standard error. */
#ifndef TDBM_SERVE_NOTE_H
#define TDBM_SERVE_NOTE_H

#include "tdbm.h"

/* One line, with controls escaped.  It is dropped if writing it would block. */
__attribute__((format(printf, 1, 2))) void note(const char *format, ...);

struct shown {
    char text[176];
};

/* The start of a client's bytes, as one escaped word for the log or an error reply. */
struct shown show(Datum bytes);

#endif
