/* request.c - running a command as its row of the table asks.  See command.h. */
#include "tools/command.h"

#include "tools/console.h"
#include "tools/help.h"
#include "tools/interrupt.h"
#include "tools/output.h"
#include "tools/path.h"
#include "tools/progress.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#ifndef PACKAGE_VERSION /* configure defines it; a linter does not */
#define PACKAGE_VERSION "unknown"
#endif

/* The operand or option that names a file to read, or NULL. */
static const char *input_of(const struct request *request, bool *is_operand)
{
    *is_operand = true;
    for (size_t i = 0; i < MOST_OPERANDS; i++)
        if (request->command->operands[i].kind == KIND_INPUT)
            return request->operands[i].bytes.dptr;
    *is_operand = false;
    for (size_t i = 0; i < OPTION_COUNT; i++)
        if (options[i].kind == KIND_INPUT && request->options[i].given)
            return request->options[i].bytes.dptr;
    return NULL;
}

/* `*path` is for free() once the request is over. */
static enum status open_input(struct request *request, char **path)
{
    bool may_be_database;
    const char *name = input_of(request, &may_be_database);
    if (name == NULL)
        return STATUS_DONE;
    if (strcmp(name, "-") == 0) {
        if (request->console->source != SOURCE_ARGUMENTS)
            return fail(STATUS_USAGE, "standard input has the commands, so name a file");
        request->input = stdin;
        request->input_name = "standard input";
        return STATUS_DONE;
    }
    request->input_name = *path = may_be_database ? path_of_input(name) : strdup(name);
    if (*path == NULL)
        return fail_memory();
    request->input = fopen(*path, "rbe");
    if (request->input == NULL)
        return fail(STATUS_OTHER, "could not open \"%s\": %s", *path, strerror(errno));
    struct stat facts;
    if (fstat(fileno(request->input), &facts) == 0 && S_ISDIR(facts.st_mode))
        return fail(STATUS_OTHER, "cannot read \"%s\": it is a directory", *path);
    return STATUS_DONE;
}

enum status request_commit(struct request *request)
{
    if (interrupt_signal() != 0)
        return checked(DBM_CANCELLED);
    request->tid = NULL;
    request->console->keeps_draft |= request->command->access >= ACCESS_CREATE;
    return console_commit(request->console);
}

static enum status in_transaction(struct request *request, command_function *work)
{
    struct console *console = request->console;
    enum status status = console_begin(console);
    if (status != STATUS_DONE)
        return status;
    request->tid = console_tid(console);
    if (request->command->access >= ACCESS_WRITE)
        status = console_take_turn(console);
    if (status == STATUS_DONE && work != NULL)
        status = output_finish(work(request));
    if (status == STATUS_DONE && request->tid != NULL)
        status = request_commit(request);
    if (request->tid != NULL)
        (void)console_abort(console);
    request->tid = NULL;
    return status;
}

static enum status prepare_and_run(struct request *request)
{
    const struct command *command = request->command;
    if (command->scope == SCOPE_OUTSIDE && request->console->depth > 0)
        return fail(STATUS_USAGE, "%s cannot run within a transaction: commit or abort first",
                    command->name);
    enum status status = STATUS_DONE;
    if (command->access >= ACCESS_READ)
        status = console_open(request->console, command->access, &request->dbm);
    if (status == STATUS_DONE && command->scope == SCOPE_OWN)
        return in_transaction(request, command->run);
    if (status == STATUS_DONE && command->access >= ACCESS_WRITE)
        status = in_transaction(request, NULL); /* only to wait where Ctrl-C is heard */
    return status == STATUS_DONE ? command->run(request) : status;
}

enum status request_run(struct request *request, struct console *console)
{
    request->console = console;
    output_start(request->options[OPTION_JSON].given || console->options[OPTION_JSON].given);
    progress_start();
    enum status status = STATUS_DONE;
    char *input_path = NULL;
    if (request->options[OPTION_HELP].given)
        help_print(request->command, console->source != SOURCE_ARGUMENTS);
    else if (request->options[OPTION_VERSION].given)
        puts("tdbm " PACKAGE_VERSION);
    else if ((status = open_input(request, &input_path)) == STATUS_DONE)
        status = prepare_and_run(request);
    progress_clear();
    status = output_finish(status);
    if (request->input != NULL && request->input != stdin)
        fclose(request->input);
    free(input_path);
    return status;
}
