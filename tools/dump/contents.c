/* contents.c - see contents.h. */
#include "tools/dump/contents.h"

#include <stdlib.h>

static DbmRc add(struct dump_job *job, struct contents *contents, const DbmTableInfo *table)
{
    size_t count = contents->count;
    if ((count & (count - 1)) == 0) { /* none, or a power of two */
        DbmTableInfo *more = reallocarray(contents->tables, 2 * count + 1, sizeof *more);
        if (more == NULL)
            return job_fail_memory(job);
        contents->tables = more;
    }
    contents->tables[contents->count++] = *table;
    return DBM_OK;
}

DbmRc contents_read(struct dump_job *job, Dbm *dbm, Tid *tid, struct contents *contents)
{
    DbmTableInfo table = {.size = sizeof table};
    DbmRc rc;
    do /* the first, still blank, keeps the main table's place */
        rc = add(job, contents, &table);
    while (rc == DBM_OK && (rc = job_library(job, DbmTableNext(dbm, tid, &table))) == DBM_OK);
    Dbm *main;
    if (rc != DBM_NOTFOUND || (rc = table_open(job, dbm, "", &main)) != DBM_OK)
        return rc;
    rc = job_library(job, DbmTableDescribe(main, tid, &contents->tables[0]));
    DbmClose(main);
    return rc;
}
