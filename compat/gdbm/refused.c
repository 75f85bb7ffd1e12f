/*
 * refused.c - the gdbm calls that tdbm leaves to tdbm(1), or has no use for.
 *
 * They must exist: under LD_PRELOAD a missing one would hand our handle to gdbm.
 */
#include "compat/gdbm/file.h"

#include "sys/error.h"

#include <errno.h>

static int refuse(GDBM_FILE file, const char *why)
{
    return file_refuse(file, GDBM_ERR_USAGE, error_with(DBM_INVALID, ENOSYS, "%s", why));
}

static int refuse_dump(GDBM_FILE file)
{
    return refuse(file, "this library writes no dumps: use \"tdbm export --format gdbm\"");
}

static int refuse_load(GDBM_FILE file)
{
    return refuse(file, "this library reads no dumps: use \"tdbm import\"");
}

static int refuse_snapshots(GDBM_FILE file)
{
    return refuse(file, "a tdbm database survives crashes without snapshots");
}

int gdbm_dump(GDBM_FILE file, const char *name, int format, int flags, int mode)
{
    (void)name, (void)format, (void)flags, (void)mode;
    return refuse_dump(file);
}

int gdbm_dump_to_file(GDBM_FILE file, FILE *stream, int format)
{
    (void)stream, (void)format;
    return refuse_dump(file);
}

int gdbm_export(GDBM_FILE file, const char *name, int flags, int mode)
{
    (void)name, (void)flags, (void)mode;
    return refuse_dump(file);
}

int gdbm_export_to_file(GDBM_FILE file, FILE *stream)
{
    (void)stream;
    return refuse_dump(file);
}

int gdbm_load(GDBM_FILE *file, const char *name, int replace, int meta, unsigned long *line)
{
    (void)name;
    return gdbm_load_from_file(file, NULL, replace, meta, line);
}

int gdbm_load_from_file(GDBM_FILE *file, FILE *stream, int replace, int meta, unsigned long *line)
{
    (void)stream, (void)replace, (void)meta;
    if (line != NULL)
        *line = 0;
    return refuse_load(file != NULL ? *file : NULL);
}

int gdbm_import(GDBM_FILE file, const char *name, int replace)
{
    (void)name, (void)replace;
    return refuse_load(file);
}

int gdbm_import_from_file(GDBM_FILE file, FILE *stream, int replace)
{
    (void)stream, (void)replace;
    return refuse_load(file);
}

int gdbm_failure_atomic(GDBM_FILE file, const char *even, const char *odd)
{
    (void)even, (void)odd;
    return refuse_snapshots(file);
}

int gdbm_latest_snapshot(const char *even, const char *odd, const char **latest)
{
    (void)even, (void)odd, (void)latest;
    refuse_snapshots(NULL);
    return GDBM_SNAPSHOT_ERR;
}

int gdbm_bucket_count(GDBM_FILE file, size_t *count)
{
    (void)count;
    return refuse(file, "a tdbm database has no buckets: use \"tdbm stat\"");
}

void gdbm_get_cache_stats(GDBM_FILE file, size_t *accesses, size_t *hits, size_t *count,
                          struct gdbm_cache_stat *buckets, size_t room)
{
    (void)file, (void)buckets, (void)room;
    size_t *const counts[] = {accesses, hits, count};
    for (size_t i = 0; i < sizeof counts / sizeof *counts; i++)
        if (counts[i] != NULL)
            *counts[i] = 0;
}
