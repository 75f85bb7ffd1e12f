/* upkeep.c - the commands on a database as a whole. */
#include "tools/command.h"

#include "tools/console.h"
#include "tools/output.h"
#include "tools/path.h"

enum status run_create(struct request *request)
{
    const struct argument *given = request->options;
    DbmTableOptions table;
    enum status status = table_options_of(request, &table);
    if (status != STATUS_DONE)
        return status;
    DbmOpenOptions file = {
        .flags = given[OPTION_MODE].given ? DBM_OPEN_EXACT_MODE : 0,
        .config.mode = (int)given[OPTION_MODE].number,
        .config.pagesize = (int)given[OPTION_PAGESIZE].number,
        .config.allocunits = (int)given[OPTION_ALLOCUNITS].number,
    };
    if (request->table_name == NULL || request->table_name[0] == '\0') {
        if (request->console->depth > 0)
            return fail(STATUS_USAGE, "create cannot run within a transaction without --table");
        return console_create(request->console, with_main_table(file, &table));
    }
    for (enum option each = OPTION_PAGESIZE; each <= OPTION_MODE; each++)
        if (given[each].given && !console_is_new(request->console))
            return fail(STATUS_USAGE, "--%s is for a new database, and \"%s\" exists",
                        options[each].name, request->console->path);
    status = request_begin(request, file);
    if (status != STATUS_DONE)
        return status;
    return checked(DbmTableCreate(request->dbm, request->tid, request->table_name, &table));
}

static DbmRc count_tables(const struct request *request, uint64_t *count)
{
    DbmTableInfo table = {.size = sizeof table};
    DbmRc rc;
    *count = 0;
    while ((rc = DbmTableNext(request->dbm, console_tid(request->console), &table)) == DBM_OK)
        ++*count;
    return rc == DBM_NOTFOUND ? DBM_OK : rc;
}

enum status run_info(struct request *request)
{
    DbmStatistics stats = {.size = sizeof stats};
    uint64_t tables = 0;
    DbmRc rc = DbmStats(request->dbm, &stats);
    if (rc != DBM_OK)
        return checked(rc);
    rc = count_tables(request, &tables);
    if (rc != DBM_OK && rc != DBM_INDOUBT)
        return checked(rc);
    output_record(NULL);
    output_text("file", request->console->path);
    output_number("format", (uint64_t)stats.format_version);
    if (request->table.name[0] != '\0')
        output_key("table", datum_of(request->table.name));
    print_table_kind(&request->table);
    output_number("pagesize", (uint64_t)stats.pagesize);
    output_number("allocunits", (uint64_t)stats.allocunits);
    output_number("records", stats.records);
    if (rc == DBM_OK)
        output_number("named_tables", tables);
    output_number("commits", stats.commits);
    output_number("precommitted", stats.precommitted);
    output_number("file_bytes", stats.file_bytes);
    output_number("free_bytes", stats.free_bytes);
    output_number("intention_bytes", stats.intention_bytes);
    if (request->console->options[OPTION_POOL].given)
        output_number("pool_size", request->console->options[OPTION_POOL].number);
    if (stats.mirror[0] != '\0')
        output_text("mirror", stats.mirror);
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
    enum status status = checked(rc);
    if (rc == DBM_CORRUPT)
        hint("If there is no backup, \"salvage\" copies what is left.");
    if (rc == DBM_OK && path_is_empty(request->console->path))
        say("the file is empty: it is new, or has lost all that it held");
    return status;
}

enum status run_backup(struct request *request)
{
    const char *name = request->operands[0].bytes.dptr;
    enum status status = console_check_name(request->console, name);
    if (status != STATUS_DONE)
        return status;
    DbmRc rc = DbmBackup(request->dbm, name);
    if (rc == DBM_EXISTS)
        return fail(STATUS_OTHER, "cannot create \"%s\": it already exists", name);
    return checked(rc);
}

enum status run_mirror(struct request *request)
{
    const char *name = request->operands[0].bytes.dptr;
    enum status status = name == NULL ? STATUS_DONE : console_check_name(request->console, name);
    return status == STATUS_DONE ? checked(DbmMirror(request->dbm, name)) : status;
}

enum status run_compact(struct request *request)
{
    return checked(DbmCompact(request->dbm));
}
