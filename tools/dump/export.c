/* export.c - the choice of a writer, and the walk that it reads from. */
#include "tools/dump/formats.h"

/* Progress is reported about once a megabyte, where a record costs some bytes of its own. */
enum { REPORT_EVERY = 1024 * 1024, RECORD_COST = 256 };

static DbmRc count_step(struct walk *walk, Datum key, const Datum *value)
{
    walk->done++;
    walk->unreported += RECORD_COST + (uint64_t)key.dsize;
    walk->unreported += value != NULL ? (uint64_t)value->dsize : 0;
    if (walk->unreported < REPORT_EVERY)
        return DBM_OK;
    walk->unreported = 0;
    return job_progress(walk->job, walk->done, walk->done <= walk->total ? walk->total : 0);
}

DbmRc walk_next(struct walk *walk, Datum *key, Datum *value)
{
    DbmRc rc = (walk->started ? DbmCursorNext : DbmCursorFirst)(walk->cursor, key, value);
    walk->started = rc == DBM_OK;
    return rc == DBM_OK ? count_step(walk, *key, value) : job_library(walk->job, rc);
}

DbmRc walk_fetch(struct walk *walk, Datum key, Datum *value)
{
    struct dump_job *job = walk->job;
    DbmRc rc = DbmFetch(job->dbm, job->tid, key, value);
    if (rc == DBM_NOTFOUND)
        return job_fail(job, DBM_CORRUPT, "the database lists the key %s, but cannot find it",
                        show(span_of(key)).text);
    return rc == DBM_OK ? count_step(walk, key, value) : job_library(job, rc);
}

static DbmRc check_output(struct dump_job *job)
{
    return ferror(job->file) ? job_fail_system(job, "write", job->file_name) : DBM_OK;
}

DbmRc walk_written(struct walk *walk)
{
    walk->job->records++;
    return check_output(walk->job);
}

static DbmRc write_format(struct walk *walk)
{
    switch (walk->job->format) {
    case DUMP_DEFAULT:
    case DUMP_TDBM:
        return native_write(walk);
    case DUMP_HEX:
        return hex_write(walk);
    case DUMP_TSV:
        return tsv_write(walk);
    case DUMP_GDBM:
        return gdbm_text_write(walk);
    case DUMP_DB:
        return db_dump_write(walk);
    case DUMP_MDB:
    case DUMP_TDB:
        break;
    }
    return job_fail(walk->job, DBM_INVALID,
                    "the format %s can only be imported. Export tdbm, hex, tsv, gdbm or db.",
                    dump_format_name(walk->job->format));
}

DbmRc dump_export(struct dump_job *job)
{
    job->records = job->conflicts = 0;
    job->message[0] = '\0';
    struct walk walk = {.job = job, .unreported = REPORT_EVERY};
    DbmStatistics statistics = {.size = sizeof statistics};
    DbmRc rc = DbmStats(job->dbm, &statistics);
    if (rc == DBM_OK)
        rc = DbmCursorOpen(job->dbm, job->tid, &walk.cursor);
    if (rc != DBM_OK)
        return job_library(job, rc);
    walk.total = statistics.records;

    rc = write_format(&walk);
    if (rc == DBM_OK) {
        fflush(job->file);
        rc = check_output(job);
    }
    DbmCursorClose(walk.cursor);
    return rc;
}
