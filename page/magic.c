/* magic.c - see magic.h. */
#include "page/magic.h"

#include "sys/bytes.h"
#include "sys/error.h"

/* gdbm's magic numbers differ in their last byte.  Since 1.85, Berkeley DB's are at byte 12. */
enum { GDBM_FAMILY = 0x13579a, BERKELEY_HASH = 0x061561, BERKELEY_BTREE = 0x053162 };

enum magic_format magic_format(const uint8_t start[MAGIC_BYTES])
{
    uint32_t first = get32(*(const le32 *)start);
    uint32_t fourth = get32(*(const le32 *)(start + 12));
    for (int order = 0; order < 2; order++) {
        if (first >> 8 == GDBM_FAMILY)
            return MAGIC_GDBM;
        if (first == BERKELEY_HASH || fourth == BERKELEY_HASH || fourth == BERKELEY_BTREE)
            return MAGIC_BERKELEY;
        first = __builtin_bswap32(first);
        fourth = __builtin_bswap32(fourth);
    }
    return MAGIC_UNKNOWN;
}

DbmRc magic_refuse(const uint8_t start[MAGIC_BYTES])
{
    enum magic_format format = magic_format(start);
    if (format == MAGIC_UNKNOWN)
        return error_set(DBM_FOREIGN, "the file is not a tdbm database");
    return error_set(DBM_FOREIGN, "the file is a %s database, which tdbm cannot read",
                     format == MAGIC_GDBM ? "gdbm" : "Berkeley DB");
}
