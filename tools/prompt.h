/* prompt.h - commands from a terminal, with editing, history and completion. */
#ifndef TDBM_TOOLS_PROMPT_H
#define TDBM_TOOLS_PROMPT_H

#include "tools/console.h"

/* Until "quit" or the end of input.  A command that fails ends nothing. */
enum status prompt_run(struct console *console);

#endif
