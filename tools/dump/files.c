/* files.c - database files as input: another tdbm database, or one of compat/foreign/. */
#include "tools/dump/formats.h"

#include "compat/foreign/foreign.h"

#include <fcntl.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

enum { REPORT_EVERY = 1024 }; /* records */

/* Load the file's next record; `done` and `total` tell how far that is. */
static DbmRc load_next(struct load *load, Datum key, Datum value, uint64_t done, uint64_t total)
{
    struct input *in = load->in;
    in->unit = "record";
    DbmRc rc = in->place++ % REPORT_EVERY == 0 ? job_progress(load->job, done, total) : DBM_OK;
    if (rc != DBM_OK)
        return rc;
    return load_record(load, (struct record){span_of(key), span_of(value), key.desc, value.desc});
}

/* ---- tdbm ---- */

static bool is_file(int fd, const struct stat *file)
{
    struct stat other;
    return fstat(fd, &other) == 0 && other.st_dev == file->st_dev && other.st_ino == file->st_ino;
}

static DbmRc copy_records(struct load *load, Dbm *dbm, Tid *tid)
{
    DbmStatistics statistics = {.size = sizeof statistics};
    DbmCursor *cursor;
    DbmRc rc = DbmStats(dbm, &statistics);
    if (rc == DBM_OK)
        rc = DbmCursorOpen(dbm, tid, &cursor);
    if (rc != DBM_OK)
        return job_library(load->job, rc);
    Datum key, value;
    while (rc == DBM_OK &&
           (rc = job_library(load->job, DbmCursorNext(cursor, &key, &value))) == DBM_OK)
        rc = load_next(load, key, value, load->in->place, statistics.records);
    DbmCursorClose(cursor);
    return rc == DBM_NOTFOUND ? DBM_OK : rc;
}

DbmRc native_file_read(struct load *load)
{
    struct dump_job *job = load->job;
    struct input *in = load->in;
    job->found = "a tdbm database";
    struct stat named;
    if (in->total == 0 || stat(in->job->file_name, &named) != 0 ||
        !is_file(fileno(in->job->file), &named))
        return input_fail(in, DBM_INVALID,
                          "this is a tdbm database, whose newest commits may be in a file beside "
                          "it. Give its name instead.");
    if (is_file(DbmFileno(job->dbm, DBM_FILE_DATABASE), &named))
        return input_fail(in, DBM_INVALID, "cannot import a database into itself");

    DbmOptions options = {.size = sizeof options, .flags = DBM_OPEN_READONLY};
    Dbm *source;
    DbmRc rc = job_library(job, DbmOpenWith(in->job->file_name, &options, &source, NULL));
    if (rc != DBM_OK)
        return rc;
    Tid *reader;
    rc = job_library(job, DbmBegin(NULL, &reader));
    if (rc == DBM_OK) {
        rc = copy_records(load, source, reader);
        DbmAbort(reader);
    }
    DbmClose(source);
    return rc;
}

/* ---- Other libraries ---- */

/* Pass on a result of foreign.h. */
static DbmRc from_foreign(struct input *in, DbmRc rc)
{
    if (!error_is_failure(rc))
        return rc;
    error_about(in->job->file_name);
    error_publish(rc);
    return job_library(in->job, rc);
}

/* Leave the sub-database that is wanted selected. */
static DbmRc choose_subdatabase(struct load *load, struct foreign *file)
{
    size_t count = foreign_subdatabases(file);
    size_t chosen = 0;
    Datum name;
    DbmRc rc = DBM_OK;
    for (size_t i = 0; i < count && rc == DBM_OK; i++) {
        rc = foreign_select(file, i, &name);
        /* One of a type that cannot be read matters only if it is chosen. */
        rc = rc == DBM_OK || rc == DBM_FOREIGN ? load_section(load, span_of(name))
                                               : from_foreign(load->in, rc);
        if (load->wanted)
            chosen = i;
    }
    if (rc == DBM_OK)
        rc = load_check_choice(load);
    load->wanted = true;
    return rc == DBM_OK && count > 0 ? from_foreign(load->in, foreign_select(file, chosen, &name))
                                     : rc;
}

static const char *found_as(enum foreign_format format)
{
    static const char *const words[] = {[FOREIGN_GDBM] = "a gdbm file",
                                        [FOREIGN_SDBM] = "an sdbm file",
                                        [FOREIGN_BERKELEY_HASH] = "a Berkeley DB hash file",
                                        [FOREIGN_BERKELEY_BTREE] = "a Berkeley DB B-tree file",
                                        [FOREIGN_DB185_HASH] = "a db 1.85 hash file"};
    return words[format];
}

/* Only NAME.dir shows that sdbm's NAME.pag has been cut between two pages. */
static DbmRc check_dir(struct input *in, struct foreign *file)
{
    const char *suffix = strrchr(in->job->file_name, '.');
    if (suffix == NULL || strcmp(suffix, ".pag") != 0)
        return DBM_OK;
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%.*s.dir", (int)(suffix - in->job->file_name), in->job->file_name);
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return DBM_OK;
    DbmRc rc = from_foreign(in, foreign_check_dir(file, fd));
    close(fd);
    return rc;
}

static DbmRc read_foreign(struct load *load, int fd)
{
    struct foreign *file;
    DbmRc rc = from_foreign(load->in, foreign_open(fd, &file));
    if (rc != DBM_OK)
        return rc;
    rc = check_dir(load->in, file);
    if (rc == DBM_OK)
        rc = choose_subdatabase(load, file);
    load->job->found = found_as(foreign_facts(file).format);
    Datum key, value;
    while (rc == DBM_OK &&
           (rc = from_foreign(load->in, foreign_next(file, &key, &value))) == DBM_OK) {
        struct foreign_facts facts = foreign_facts(file);
        rc = load_next(load, key, value, facts.done, facts.total);
    }
    foreign_close(file);
    return rc == DBM_NOTFOUND ? DBM_OK : rc;
}

/* The readers go back and forth in a file, which a pipe cannot. */
static DbmRc copy_input(struct input *in, FILE *copy)
{
    struct span chunk;
    DbmRc rc;
    while ((rc = input_bytes(in, INPUT_CHUNK, &chunk)) == DBM_OK && chunk.size > 0 &&
           fwrite(chunk.bytes, chunk.size, 1, copy) == 1)
        continue;
    in->unit = NULL;
    in->place = 0;
    return rc == DBM_OK ? temporary_flush(in->job, copy) : rc;
}

DbmRc foreign_file_read(struct load *load)
{
    struct input *in = load->in;
    if (in->total > 0)
        return read_foreign(load, fileno(in->job->file));
    FILE *copy;
    DbmRc rc = temporary_open(load->job, &copy);
    if (rc != DBM_OK)
        return rc;
    rc = copy_input(in, copy);
    if (rc == DBM_OK)
        rc = read_foreign(load, fileno(copy));
    fclose(copy);
    return rc;
}
