/* contents.h - the tables and indexes of a database that is being read. */
#ifndef TDBM_TOOLS_DUMP_CONTENTS_H
#define TDBM_TOOLS_DUMP_CONTENTS_H

#include "tools/dump/job.h"

/* Start with all zero, and free() `tables` whatever the result. */
struct contents {
    DbmTableInfo *tables; /* the main one, and then the others by name */
    size_t count;
};

/* `tid` first reads through `dbm`, so closing another handle that it has used does not end it. */
DbmRc contents_read(struct dump_job *job, Dbm *dbm, Tid *tid, struct contents *contents);

static inline bool is_index_of(const DbmTableInfo *index, const DbmTableInfo *table)
{
    return index->is_index && strcmp(index->indexed, table->name) == 0;
}

/* As DbmTableOpen(), but the main table's name is empty. */
static inline DbmRc table_open(struct dump_job *job, Dbm *dbm, const char *name, Dbm **table)
{
    return job_library(job, DbmTableOpen(dbm, name[0] != '\0' ? name : NULL, table));
}

#endif
