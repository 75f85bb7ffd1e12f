/* transfer.c - the commands export and import.  The formats are in dump/. */
#include "tools/command.h"

#include "tools/dump/dump.h"
#include "tools/interrupt.h"
#include "tools/output.h"
#include "tools/progress.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static bool show_export(struct dump_job *job, uint64_t done, uint64_t total)
{
    (void)job;
    return progress_show("exporting", done, total);
}

static bool show_import(struct dump_job *job, uint64_t done, uint64_t total)
{
    (void)job;
    return progress_show("importing", done, total);
}

static enum status status_of_job(const struct dump_job *job, DbmRc rc)
{
    if (rc == DBM_OK)
        return STATUS_DONE;
    if (interrupt_signal() != 0) /* which may have cut a read or write short */
        return checked(DBM_CANCELLED);
    return fail(status_of(rc), "%s", job->message);
}

static enum status export_to(const struct request *request, FILE *file, const char *name)
{
    if (file == NULL)
        return fail_memory();
    struct dump_job job = {
        .dbm = request->dbm,
        .tid = request->tid,
        .file = file,
        .file_name = name,
        .format = (enum dump_format)request->options[OPTION_FORMAT].number,
        .progress = show_export,
    };
    return status_of_job(&job, dump_export(&job));
}

/* Nobody may read the dump who may not read the database. */
static enum status export_to_new_file(const struct request *request, const char *name)
{
    struct stat database;
    int fd = fstat(DbmFileno(request->dbm, DBM_FILE_DATABASE), &database) != 0
                 ? -1
                 : open(name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, database.st_mode & 0666);
    if (fd < 0)
        return fail(STATUS_OTHER, "could not create \"%s\": %s", name, strerror(errno));
    FILE *file = fdopen(fd, "wb");
    enum status status = export_to(request, file, name);
    if (status == STATUS_DONE && (fflush(file) != 0 || fsync(fd) != 0))
        status = fail(STATUS_OTHER, "could not write \"%s\": %s", name, strerror(errno));
    if (file != NULL)
        fclose(file);
    else
        close(fd);
    if (status != STATUS_DONE)
        unlink(name);
    return status;
}

enum status run_export(struct request *request)
{
    if (request->options[OPTION_JSON].given)
        return fail(STATUS_USAGE, "a dump is not JSON; \"list --values --json\" gives that");
    const char *name = request->operands[0].bytes.dptr;
    if (name == NULL || strcmp(name, "-") == 0)
        return export_to(request, output_raw(), "standard output");
    return export_to_new_file(request, name);
}

static void report_import(const struct dump_job *job)
{
    if (output_is_json()) {
        output_record(NULL);
        output_text("found", job->found);
        output_number("records", job->records);
        output_number("conflicts", job->conflicts);
        output_end();
        return;
    }
    say("imported %" PRIu64 " record%s (%s)", job->records, job->records == 1 ? "" : "s",
        job->found);
    if (job->conflicts > 0)
        say("%" PRIu64 " had a key that was already there; the %s value was kept", job->conflicts,
            job->on_conflict == CONFLICT_KEEP_FIRST ? "first" : "last");
}

enum status run_import(struct request *request)
{
    Datum part = request->options[OPTION_SUBDATABASE].bytes;
    if (part.dsize > 0 && strlen(part.dptr) != (size_t)part.dsize)
        return fail(STATUS_USAGE, "a sub-database's name cannot hold a NUL");
    enum status status = request_begin(request, (DbmOptions){0});
    if (status != STATUS_DONE)
        return status;
    if (request->table_name != NULL || request->options[OPTION_BACKEND].given)
        return fail(STATUS_USAGE, "import cannot choose a table or a backend");
    struct dump_job job = {
        .dbm = request->dbm,
        .tid = request->tid,
        .file = request->input,
        .file_name = request->input_name,
        .format = (enum dump_format)request->options[OPTION_FORMAT].number,
        .on_conflict = (enum dump_conflict)request->options[OPTION_ON_CONFLICT].number,
        .subdatabase = part.dptr,
        .progress = show_import,
    };
    status = status_of_job(&job, dump_import(&job));
    if (status == STATUS_DONE)
        status = request_commit(request);
    if (status == STATUS_DONE)
        report_import(&job);
    return status;
}
