/* export.c - the choice of a writer, and the walk that it reads from. */
#include "tools/dump/formats.h"

#include <stdlib.h>

/* Progress is reported about once a megabyte, where a record costs some bytes of its own. */
enum { REPORT_EVERY = 1024 * 1024, RECORD_COST = 256 };

static Tid *reader_of(const struct dump_job *job)
{
    return job->past != NULL ? job->past : job->tid;
}

static bool is_native(const struct dump_job *job)
{
    return job->format == DUMP_DEFAULT || job->format == DUMP_TDBM;
}

/* ---- Tables ---- */

static bool takes_all(const struct dump_job *job)
{
    return is_native(job) && job->table == NULL && job->past == NULL;
}

static void leave_table(struct walk *walk)
{
    DbmCursorClose(walk->cursor);
    if (walk->dbm != NULL && walk->dbm != walk->job->dbm)
        DbmClose(walk->dbm);
    walk->cursor = NULL;
    walk->dbm = NULL;
}

static DbmRc enter_table(struct walk *walk, const DbmTableInfo *table)
{
    struct dump_job *job = walk->job;
    bool is_first = walk->table == NULL;
    leave_table(walk);
    walk->table = table;
    if (table->backend == DBM_BACKEND_VERSIONED)
        names_add(&job->pastless, span_of_text(table->name));
    if (is_first)
        walk->dbm = job->dbm;
    DbmRc rc = is_first ? DBM_OK : table_open(job, job->dbm, table->name, &walk->dbm);
    return rc == DBM_OK ? job_library(job, DbmCursorOpen(walk->dbm, reader_of(job), &walk->cursor))
                        : rc;
}

DbmRc walk_next_table(struct walk *walk)
{
    const DbmTableInfo *end = walk->contents.tables + walk->contents.count;
    for (const DbmTableInfo *next = walk->table + 1; takes_all(walk->job) && next < end; next++)
        if (!next->is_index)
            return enter_table(walk, next);
    return DBM_NOTFOUND;
}

static DbmRc enter_first_table(struct walk *walk)
{
    struct dump_job *job = walk->job;
    const DbmTableInfo *first = walk->contents.tables;
    const DbmTableInfo *end = first + walk->contents.count;
    const char *name = job->table != NULL ? job->table : "";
    while (first < end && strcmp(first->name, name) != 0)
        first++;
    if (first == end)
        return job_fail(job, DBM_NOTABLE, "there is no table %s", show(span_of_text(name)).text);
    if (first->is_index)
        return job_fail(job, DBM_INVALID,
                        "cannot export an index, whose keys may repeat. The default dump of its "
                        "table has its definition, and \"list --values\" prints it.");
    for (const DbmTableInfo *other = walk->contents.tables; other < end; other++) {
        bool is_its_index = is_index_of(other, first);
        if (other != first && !takes_all(job) &&
            (is_its_index ? !is_native(job) : job->table == NULL))
            names_add(&job->left_out, span_of_text(other->name));
    }
    if (first->name[0] == '\0') { /* a named table would be walked for its count */
        DbmStatistics statistics = {.size = sizeof statistics};
        DbmRc rc = job_library(job, DbmStats(job->dbm, &statistics));
        if (rc != DBM_OK)
            return rc;
        walk->total = statistics.records;
    }
    return enter_table(walk, first);
}

/* ---- Records ---- */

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
    if (rc == DBM_OK && walk->table->backend == DBM_BACKEND_RECNO)
        *key = recno_print(*key, &walk->digits);
    return rc == DBM_OK ? count_step(walk, *key, value) : job_library(walk->job, rc);
}

DbmRc walk_fetch(struct walk *walk, Datum key, Datum *value)
{
    struct dump_job *job = walk->job;
    DbmRecno memory;
    bool is_recno = walk->table->backend == DBM_BACKEND_RECNO;
    DbmRc rc = DbmFetch(walk->dbm, reader_of(job),
                        is_recno ? DbmRecnoKey(recno_parse(key), &memory) : key, value);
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

/* ---- The whole ---- */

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
    job_start(job);
    struct walk walk = {.job = job, .unreported = REPORT_EVERY};
    DbmRc rc = contents_read(job, job->dbm, job->tid, &walk.contents);
    if (rc == DBM_OK)
        rc = enter_first_table(&walk);
    if (rc == DBM_OK)
        rc = write_format(&walk);
    if (rc == DBM_OK) {
        fflush(job->file);
        rc = check_output(job);
    }
    leave_table(&walk);
    free(walk.contents.tables);
    return rc;
}
