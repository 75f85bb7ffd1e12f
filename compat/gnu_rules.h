/* gnu_rules.h - what GNU dbm does alike in its gdbm and ndbm calls: error numbers and refusals. */
#ifndef TDBM_COMPAT_GNU_RULES_H
#define TDBM_COMPAT_GNU_RULES_H

#include "compat/dropin.h"
#include "compat/gdbm.h"

static inline Datum gnu_datum(datum given)
{
    return (Datum){given.dptr, given.dsize, ALIGN0};
}

enum gnu_call { GNU_READ, GNU_STORE, GNU_DELETE };

/* gdbm's number for a published result.  `otherwise` is for failures that have no one number. */
gdbm_error gnu_error(DbmRc rc, gdbm_error otherwise);
/* The same for a call on a record. */
gdbm_error gnu_record_error(DbmRc rc, enum gnu_call call);

/* dropin_store(), but a NULL `dptr` is refused: it is what a fetch gives for a miss. */
DbmRc gnu_store(struct dropin *db, datum key, datum value, DbmStoreMode mode);

#endif
