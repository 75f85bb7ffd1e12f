/*
 * parse.h - words as a request.
 *
 * Options are long, and may stand anywhere before a "--".  A key or value may
 * start with one dash, as -5 does, which getopt_long() would not allow.
 */
#ifndef TDBM_TOOLS_PARSE_H
#define TDBM_TOOLS_PARSE_H

#include "tools/command.h"
#include "tools/words.h"

/*
 * Decodes the words in place, and `request` points into them.  It has no command if
 * there were only common options and, among the program's arguments, a database.
 */
enum status parse(struct words *words, struct request *request);

/* For completion: parse what can be, in silence, and give what the next word would be. */
struct expectation {
    const struct parameter *parameter; /* or NULL */
    bool is_command, may_be_option;
};

struct expectation parse_so_far(struct words *words, struct request *request);

#endif
