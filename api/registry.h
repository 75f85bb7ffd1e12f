/* registry.h - the databases that the process has open, and what fork and exit do to them. */
#ifndef TDBM_API_REGISTRY_H
#define TDBM_API_REGISTRY_H

#include "txn/tree/database.h"

/* Give the handle its database, with a reference. */
DbmRc registry_find(Dbm *handle, const DbmOpenOptions *options, bool *is_new);

void registry_retain(struct database *db);
void registry_release(struct database *db);

/* What the database is to be like if it has to be created or is emptied. */
void registry_set_blank(struct database *db, const DbmOpenOptions *options);

#endif
