/* foreign.h - the files of other libraries. */
#ifndef TDBM_COMPAT_FOREIGN_H
#define TDBM_COMPAT_FOREIGN_H

#include "tdbm.h"

/*
 * Berkeley DB's ndbm keeps its data in `name`.db.  If that is there and `pag`
 * is not, give DBM_FOREIGN: an empty database in its place would look like loss.
 */
DbmRc foreign_refuse_berkeley(const char *name, const char *pag);

#endif
