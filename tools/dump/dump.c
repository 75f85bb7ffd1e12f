/* dump.c - the names of the formats, and an import from start to end. */
#include "tools/dump/formats.h"

static const char *const names[] = {
    [DUMP_DEFAULT] = "default", [DUMP_TDBM] = "tdbm", [DUMP_HEX] = "hex", [DUMP_TSV] = "tsv",
    [DUMP_GDBM] = "gdbm",       [DUMP_DB] = "db",     [DUMP_MDB] = "mdb", [DUMP_TDB] = "tdb"};

const char *dump_format_name(enum dump_format format)
{
    return (size_t)format < sizeof names / sizeof names[0] ? names[format] : NULL;
}

DbmRc dump_import(struct dump_job *job)
{
    job->found = NULL;
    job->is_gdbms = job->may_be_cut = job->met_damage = false;
    job->ghosts = job->uncounted = 0;
    job->withheld = 0;
    job_start(job);
    struct input in;
    dump_reader reader;
    DbmRc rc = input_open(&in, job);
    if (rc == DBM_OK)
        rc = detect_reader(&in, &reader);
    if (rc == DBM_OK) {
        struct load load = {.job = job, .in = &in, .wanted = job->subdatabase == NULL};
        rc = load_end(&load, reader(&load));
    }
    input_close(&in);
    return rc;
}
