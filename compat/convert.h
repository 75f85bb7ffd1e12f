/* convert.h - putting a tdbm database with the same records in an old file's place. */
#ifndef TDBM_COMPAT_CONVERT_H
#define TDBM_COMPAT_CONVERT_H

#include "compat/descriptor.h"
#include "compat/old_file.h"

/*
 * After DBM_OK the file is superseded, by this call or another process's.  The
 * descriptors, indexed by DbmFileRole, have moved to the files that this call replaced.
 * Failures are noted as in sys/error.h.
 */
DbmRc convert_file(struct old_file *old, struct descriptor descriptors[2]);

/* Make the result of a call of tdbm.h a noted failure again, to be published about another file. */
DbmRc convert_renote(DbmRc rc);

#endif
