/* inspect.h - statistics, and the check of a whole database. */
#ifndef TDBM_API_INSPECT_H
#define TDBM_API_INSPECT_H

#include "txn/tree/database.h"

DbmRc inspect_stats(struct call *call, DbmStatistics *stats);

/* DBM_CORRUPT if the survey found any problem. */
DbmRc inspect_check(struct call *call, struct survey *survey);

/* The same for only the versioned tables and the archive, of a database that nobody writes. */
DbmRc inspect_history(struct call *call);

#endif
