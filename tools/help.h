/* help.h - the tables in words.  `on_line` leaves out the DB that only arguments need. */
#ifndef TDBM_TOOLS_HELP_H
#define TDBM_TOOLS_HELP_H

#include "tools/command.h"

/* On standard output: one command, or with NULL the whole program. */
void help_print(const struct command *command, bool on_line);

/* On standard error, after a mistake: the way to use `command`, or with NULL where to look. */
void help_hint(const struct command *command, bool on_line);

struct phrase {
    char text[512];
};

struct phrase help_choices(const struct parameter *parameter);

#endif
