/*
 * escape.h - any bytes as text that is safe on a terminal, and back.
 *
 * Printable UTF-8 stands for itself.  The rest is \\, \t, \n, \r, \0 or \xHH.
 */
#ifndef TDBM_TOOLS_ESCAPE_H
#define TDBM_TOOLS_ESCAPE_H

#include "tdbm.h"

#include <stdbool.h>
#include <stdio.h>

/* The caller checks the stream for errors. */
void escape_write(FILE *out, Datum bytes);

/* Decode `*size` bytes in place.  False, with the offset of a bad escape in `*size`. */
bool escape_decode(char *text, size_t *size);

#endif
