/* recno.h - record numbers as text.  In every command and dump they are decimal. */
#ifndef TDBM_TOOLS_RECNO_H
#define TDBM_TOOLS_RECNO_H

#include "tdbm.h"

#include <inttypes.h>
#include <stdio.h>

struct recno_text {
    char digits[sizeof "18446744073709551615"];
};

/* The digits of a recno's key.  They are put in `*memory`. */
static inline Datum recno_print(Datum key, struct recno_text *memory)
{
    int size = snprintf(memory->digits, sizeof memory->digits, "%" PRIu64, DbmRecnoNumber(key));
    return (Datum){memory->digits, size, key.desc};
}

/* 0 if `text` is no record number. */
static inline uint64_t recno_parse(Datum text)
{
    uint64_t number = 0;
    for (int i = 0; i < text.dsize; i++)
        if (text.dptr[i] < '0' || text.dptr[i] > '9' ||
            __builtin_mul_overflow(number, 10, &number) ||
            __builtin_add_overflow(number, text.dptr[i] - '0', &number))
            return 0;
    return number;
}

#endif
