/* upkeep.c - the commands on a database as a whole. */
#include "tools/command.h"

#include "tools/console.h"
#include "tools/output.h"

enum status run_create(struct request *request)
{
    const struct argument *given = request->options;
    for (enum option each = OPTION_PAGESIZE; each <= OPTION_ALLOCUNITS; each++)
        if (given[each].given && given[each].number == 0) /* the library would take its default */
            return fail(STATUS_USAGE, "--%s cannot be 0", options[each].name);
    DbmOptions wanted = {
        .flags = given[OPTION_MODE].given ? DBM_OPEN_EXACT_MODE : 0,
        .backend = (DbmBackend)given[OPTION_BACKEND].number,
        .config.mode = (int)given[OPTION_MODE].number,
        .config.pagesize = (int)given[OPTION_PAGESIZE].number,
        .config.allocunits = (int)given[OPTION_ALLOCUNITS].number,
    };
    return console_create(request->console, wanted);
}

enum status run_info(struct request *request)
{
    DbmStatistics stats = {.size = sizeof stats};
    DbmRc rc = DbmStats(request->dbm, &stats);
    if (rc != DBM_OK)
        return checked(rc);
    output_record(NULL);
    output_text("file", request->console->path);
    output_number("format", (uint64_t)stats.format_version);
    output_text("backend", backend_name(stats.backend));
    output_number("pagesize", (uint64_t)stats.pagesize);
    output_number("allocunits", (uint64_t)stats.allocunits);
    output_number("records", stats.records);
    output_number("commits", stats.commits);
    output_number("precommitted", stats.precommitted);
    output_number("file_bytes", stats.file_bytes);
    output_number("free_bytes", stats.free_bytes);
    output_number("intention_bytes", stats.intention_bytes);
    output_end();
    return STATUS_DONE;
}

static void print_problem(void *context, const char *problem)
{
    (void)context;
    output_text(NULL, problem);
}

enum status run_check(struct request *request)
{
    if (output_is_json()) {
        output_record(NULL);
        output_list("problems");
    }
    DbmRc rc = DbmCheck(request->dbm, print_problem, NULL);
    if (output_is_json() && (rc == DBM_OK || rc == DBM_CORRUPT)) {
        output_end();
        output_flag("ok", rc == DBM_OK);
        output_end();
    } else if (rc == DBM_OK) {
        output_text(NULL, "ok");
    }
    return checked(rc);
}

enum status run_backup(struct request *request)
{
    const char *name = request->operands[0].bytes.dptr;
    DbmRc rc = DbmBackup(request->dbm, name);
    if (rc == DBM_EXISTS)
        return fail(STATUS_OTHER, "cannot create \"%s\": it already exists", name);
    return checked(rc);
}

enum status run_compact(struct request *request)
{
    return checked(DbmCompact(request->dbm));
}
