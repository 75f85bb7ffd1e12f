/* command.c - see command.h.  man/tdbm.1 names the same commands and options; a test checks. */
#include "tools/command.h"

#include "tools/dump/dump.h"

#include <limits.h>
#include <string.h>

#define NAME_AT(names, index) ((index) < sizeof(names) / sizeof *(names) ? (names)[index] : NULL)

const char *backend_name(size_t backend)
{
    static const char *const names[] = {[DBM_BACKEND_DEFAULT] = "", [DBM_BACKEND_HASH] = "hash"};
    return NAME_AT(names, backend);
}

static const char *format_name(size_t format)
{
    return format == DUMP_DEFAULT ? "" : dump_format_name((enum dump_format)format);
}

static const char *conflict_name(size_t conflict)
{
    static const char *const names[] = {[CONFLICT_REFUSE] = "refuse",
                                        [CONFLICT_KEEP_FIRST] = "keep-first",
                                        [CONFLICT_KEEP_LAST] = "keep-last"};
    return NAME_AT(names, conflict);
}

static const char *outcome_name(size_t outcome)
{
    static const char *const names[] = {[RESOLVE_COMMIT] = "commit", [RESOLVE_ABORT] = "abort"};
    return NAME_AT(names, outcome);
}

static const char *command_name(size_t index)
{
    return commands[index].name;
}

const struct parameter options[OPTION_COUNT] = {
    [OPTION_RAW] = {.name = "raw", .help = "only the bytes: no escapes and no newline"},
    [OPTION_FILE] = {"FILE", KIND_CONTENTS, .name = "file",
                     .help = "take the value from FILE as it is; - is standard input"},
    [OPTION_INSERT] = {.name = "insert", .help = "fail if the key is already there"},
    [OPTION_VALUES] = {.name = "values", .help = "each key's value too, after a tab"},
    [OPTION_BACKEND] = {"NAME", KIND_CHOICE, .choice = backend_name, .name = "backend",
                        .help = "the access method"},
    [OPTION_PAGESIZE] = {"BYTES", KIND_NUMBER, .most = INT_MAX, .name = "pagesize",
                         .help = "a power of two from 512 to 65536 (4096)"},
    [OPTION_ALLOCUNITS] = {"N", KIND_NUMBER, .most = INT_MAX, .name = "allocunits",
                           .help = "units of file space in a page, a power of two (16)"},
    [OPTION_MODE] = {"OCTAL", KIND_OCTAL, .most = 0666, .name = "mode",
                     .help = "permissions, less the umask (666)"},
    [OPTION_GLOBAL_ID] = {"NAME", KIND_BYTES, .name = "global-id",
                          .help = "a name of your own, which resolve takes too"},
    [OPTION_FORMAT] = {"NAME", KIND_CHOICE, .choice = format_name, .name = "format",
                       .help = "the kind of dump"},
    [OPTION_ON_CONFLICT] = {"RULE", KIND_CHOICE, .choice = conflict_name, .name = "on-conflict",
                            .help = "for a key that is already there"},
    [OPTION_SUBDATABASE] = {"NAME", KIND_BYTES, .name = "subdatabase",
                            .help = "the one to read, of an input that has several"},
    [OPTION_JSON] = {.name = "json", .help = "print each result as one line of JSON"},
    [OPTION_TIMEOUT] = {"SECONDS", KIND_NUMBER, .most = INT_MAX / 1000, .name = "timeout",
                        .help = "how long to wait for another writer (30)"},
    [OPTION_HELP] = {.name = "help", .help = "explain the program, or a command"},
    [OPTION_VERSION] = {.name = "version", .help = "print the program's version"},
};

const struct command commands[] = {
    {
        .name = "create",
        .options = WITH(BACKEND) | WITH(PAGESIZE) | WITH(ALLOCUNITS) | WITH(MODE),
        .access = ACCESS_NAME,
        .scope = SCOPE_OUTSIDE,
        .run = run_create,
        .summary = "make an empty database",
        .details = "A file that is already there is an error, and is left alone.",
    },
    {
        .name = "put",
        .operands = {{"KEY", KIND_KEY}, {"VALUE", KIND_BYTES, .is_optional = true}},
        .options = WITH(FILE) | WITH(INSERT),
        .access = ACCESS_CREATE,
        .run = run_put,
        .summary = "store a value",
        .details = "Give either VALUE or --file.  A missing database is created.",
    },
    {
        .name = "get",
        .operands = {{"KEY", KIND_KEY}},
        .options = WITH(RAW),
        .access = ACCESS_READ,
        .run = run_get,
        .summary = "print a key's value",
        .details = "The exit status is 1 if there is no such key.",
    },
    {
        .name = "del",
        .operands = {{"KEY", KIND_KEY}},
        .access = ACCESS_WRITE,
        .run = run_del,
        .summary = "delete a key",
        .details = "The exit status is 1 if there is no such key.",
    },
    {
        .name = "list",
        .options = WITH(VALUES),
        .access = ACCESS_READ,
        .run = run_list,
        .summary = "print the keys, one on each line",
        .details = "Each is escaped so that it can be pasted into a command.",
    },
    {
        .name = "count",
        .access = ACCESS_READ,
        .run = run_count,
        .summary = "print the number of keys",
    },
    {
        .name = "begin",
        .scope = SCOPE_ANY,
        .place = PLACE_LINE,
        .run = run_begin,
        .summary = "start a transaction, within any that is open",
        .details = "Outside one, each command is a transaction of its own.",
    },
    {
        .name = "commit",
        .scope = SCOPE_ANY,
        .place = PLACE_LINE,
        .run = run_commit,
        .summary = "keep the innermost transaction's changes",
        .details = "They pass to its parent, or from the outermost to the disk.",
    },
    {
        .name = "abort",
        .scope = SCOPE_ANY,
        .place = PLACE_LINE,
        .run = run_abort,
        .summary = "drop the innermost transaction's changes",
    },
    {
        .name = "precommit",
        .options = WITH(GLOBAL_ID),
        .scope = SCOPE_ANY,
        .place = PLACE_LINE,
        .run = run_precommit,
        .summary = "prepare the transaction, and print its ID",
        .details = "Then commit or abort it, or leave it in doubt for resolve.",
    },
    {
        .name = "indoubt",
        .access = ACCESS_READ,
        .scope = SCOPE_ANY,
        .run = run_indoubt,
        .summary = "list precommitted transactions that were left",
        .details = "Each line has an ID, an age, and the global id if there is one.",
    },
    {
        .name = "resolve",
        .operands = {{"ID", KIND_BYTES}, {"commit|abort", KIND_CHOICE, .choice = outcome_name}},
        .access = ACCESS_WRITE,
        .scope = SCOPE_OUTSIDE,
        .run = run_resolve,
        .summary = "end an in-doubt transaction",
        .details = "ID is as indoubt prints it, or a global id.",
    },
    {
        .name = "info",
        .access = ACCESS_READ,
        .scope = SCOPE_ANY,
        .run = run_info,
        .summary = "print the format, backend, counts and sizes",
        .details = "They are as of the last commit.",
    },
    {
        .name = "check",
        .access = ACCESS_READ,
        .scope = SCOPE_OUTSIDE,
        .run = run_check,
        .summary = "verify every checksum and the structure",
        .details = "Prints \"ok\", or else each problem, with exit status 3.",
    },
    {
        .name = "export",
        .operands = {{"FILE", KIND_FILE, .is_optional = true}},
        .options = WITH(FORMAT),
        .access = ACCESS_READ,
        .run = run_export,
        .summary = "write a dump",
        .details = "It goes to standard output, or to FILE, which must be new.  The formats mdb\n"
                   "and tdb can only be imported.",
    },
    {
        .name = "import",
        .operands = {{"FILE", KIND_INPUT}},
        .options = WITH(FORMAT) | WITH(ON_CONFLICT) | WITH(SUBDATABASE),
        .access = ACCESS_FILL,
        .run = run_import,
        .summary = "add the records of a dump or a foreign database",
        .details = "FILE is a dump, a gdbm, sdbm or Berkeley DB file, or - for standard input.\n"
                   "A missing database is created.  An import that fails changes nothing.",
    },
    {
        .name = "backup",
        .operands = {{"NEW", KIND_FILE}},
        .access = ACCESS_READ,
        .scope = SCOPE_OUTSIDE,
        .run = run_backup,
        .summary = "copy the database, while others use it",
        .details = "NEW must not exist.  It appears whole and verified, or not at all.",
    },
    {
        .name = "compact",
        .access = ACCESS_WRITE,
        .scope = SCOPE_OUTSIDE,
        .run = run_compact,
        .summary = "give the file's free space back",
        .details = "The file keeps its length while another process has it open.",
    },
    {
        .name = "serve",
        .operands = {{"...", KIND_TEXT}},
        .access = ACCESS_NAME,
        .place = PLACE_PROGRAM,
        .summary = "answer Redis clients",
        .details = "\"tdbm serve --help\" lists its options.",
    },
    {
        .name = "help",
        .operands = {{"COMMAND", KIND_CHOICE, .choice = command_name, .is_optional = true}},
        .scope = SCOPE_ANY,
        .run = run_help,
        .summary = "list the commands, or explain one",
    },
    {
        .name = "quit",
        .scope = SCOPE_ANY,
        .place = PLACE_LINE,
        .run = run_quit,
        .summary = "leave, as at the end of input",
        .details = "Open transactions are rolled back; a precommitted one stays in doubt.",
    },
    {.name = NULL},
};

const struct command *command_find(const char *name)
{
    for (const struct command *command = commands; command->name != NULL; command++)
        if (strcmp(command->name, name) == 0)
            return command;
    return NULL;
}

const struct parameter *option_find(const char *name, size_t length)
{
    for (const struct parameter *option = options; option < options + OPTION_COUNT; option++)
        if (strlen(option->name) == length && memcmp(option->name, name, length) == 0)
            return option;
    return NULL;
}
