/* coding.h - hexadecimal and base64, and the escapes of other tools. */
#ifndef TDBM_TOOLS_DUMP_CODING_H
#define TDBM_TOOLS_DUMP_CODING_H

#include "tools/dump/input.h"

/* The byte that the two digits at `text` stand for, or -1. */
int hex_pair(const char *text);

/* These decode in place, or say what is wrong with the input's line. */
DbmRc decode_hex(struct input *in, struct span *text);
/* \hh, and \\ for a backslash: the escapes of Berkeley DB and TDB. */
DbmRc decode_printable(struct input *in, struct span *text);
/* Whole groups of four characters. */
DbmRc decode_base64(struct input *in, struct span *text);

void encode_hex(FILE *out, Datum bytes);
/* In lines of 76 characters. */
void encode_base64(FILE *out, Datum bytes);

#endif
