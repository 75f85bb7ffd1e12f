/* magic.h - telling other libraries' files by their first bytes, to say why one is refused. */
#ifndef TDBM_PAGE_MAGIC_H
#define TDBM_PAGE_MAGIC_H

#include "tdbm.h"

/* gdbm's magic number, and then a block size of 0, for which gdbm refuses the file. */
#define MAGIC_DISGUISE UINT64_C(0x13579acf)

/* gdbm's magic numbers differ in their last byte.  Since 1.85, Berkeley DB's are at byte 12. */
enum {
    MAGIC_GDBM_FAMILY = 0x13579a,
    MAGIC_BERKELEY_HASH = 0x061561,
    MAGIC_BERKELEY_BTREE = 0x053162,
    MAGIC_BERKELEY_QUEUE = 0x042253,
    MAGIC_BERKELEY_HEAP = 0x074582
};

enum { MAGIC_BYTES = 16 };
enum magic_format { MAGIC_UNKNOWN, MAGIC_GDBM, MAGIC_BERKELEY };

enum magic_format magic_format(const uint8_t start[MAGIC_BYTES]);

/* DBM_FOREIGN, with a message that names the format. */
DbmRc magic_refuse(const uint8_t start[MAGIC_BYTES]);

#endif
