/* backup.h - a copy of a live database. */
#ifndef TDBM_TXN_BACKUP_H
#define TDBM_TXN_BACKUP_H

#include "txn/store.h"

DbmRc backup(struct call *call, const char *path);

#endif
