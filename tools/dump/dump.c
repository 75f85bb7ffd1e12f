/* dump.c - the names of the formats. */
#include "tools/dump/dump.h"

#include <string.h>

static const char *const names[] = {
    [DUMP_DEFAULT] = "default", [DUMP_TDBM] = "tdbm", [DUMP_HEX] = "hex", [DUMP_TSV] = "tsv",
    [DUMP_GDBM] = "gdbm",       [DUMP_DB] = "db",     [DUMP_MDB] = "mdb", [DUMP_TDB] = "tdb"};

const char *dump_format_name(enum dump_format format)
{
    return (size_t)format < sizeof names / sizeof names[0] ? names[format] : NULL;
}

bool dump_format_of(const char *name, enum dump_format *format)
{
    for (enum dump_format each = DUMP_DEFAULT; dump_format_name(each) != NULL; each++) {
        if (strcmp(name, names[each]) == 0) {
            *format = each;
            return true;
        }
    }
    return false;
}

DbmRc dump_import(struct dump_job *job)
{
    snprintf(job->message, sizeof job->message, "no format can be read yet");
    return DBM_INVALID;
}

DbmRc dump_export(struct dump_job *job)
{
    snprintf(job->message, sizeof job->message, "no format can be written yet");
    return DBM_INVALID;
}
