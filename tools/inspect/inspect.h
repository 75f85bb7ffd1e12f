/* inspect.h - the commands that look below tdbm.h.  None changes the database. */
#ifndef TDBM_TOOLS_INSPECT_INSPECT_H
#define TDBM_TOOLS_INSPECT_INSPECT_H

#include "tools/command.h"

command_function run_stat, run_page, run_locate, run_maps, run_roots, run_trans, run_indoubt,
    run_salvage;

/* Whether a file without a header has pages of a database. */
bool inspect_finds_pages(const char *path);

#endif
