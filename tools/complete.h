/* complete.h - the ways to finish the last word of a line, for the prompt and for bash. */
#ifndef TDBM_TOOLS_COMPLETE_H
#define TDBM_TOOLS_COMPLETE_H

#include "tools/console.h"

enum { MOST_CANDIDATES = 200 };

struct completion {
    size_t start;                      /* the offset in the line of what a candidate replaces */
    char *candidates[MOST_CANDIDATES]; /* sorted, and as they would be typed */
    size_t count;
    bool has_more;
};

/* A line of the prompt, which is overwritten.  Whatever goes wrong just gives fewer candidates. */
void complete_line(struct console *console, char *line, struct completion *completion);
void completion_free(struct completion *completion);

/*
 * For a shell's line, which starts with the program's name: print "files" if the
 * shell should add the names of files, or else "words"; then a candidate a line.
 */
void complete_for_shell(char *line);

#endif
