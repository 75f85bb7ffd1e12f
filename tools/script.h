/* script.h - commands from lines of text. */
#ifndef TDBM_TOOLS_SCRIPT_H
#define TDBM_TOOLS_SCRIPT_H

#include "tools/console.h"

/* `line` has no newline, and is overwritten. */
enum status script_run_line(struct console *console, char *line);

/* The lines of standard input, up to the first that fails. */
enum status script_run(struct console *console);

#endif
