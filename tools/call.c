/* call.c - running a command as its row of the table asks.  See command.h. */
#include "tools/command.h"

#include "tools/help.h"
#include "tools/interrupt.h"
#include "tools/output.h"
#include "tools/path.h"
#include "tools/progress.h"
#include "tools/session.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* The operand or option that names a file to read, or NULL. */
static const char *input_of(const struct call *call, bool *is_operand)
{
    *is_operand = true;
    for (size_t i = 0; i < MOST_OPERANDS; i++)
        if (call->command->operands[i].kind == KIND_INPUT)
            return call->operands[i].bytes.dptr;
    *is_operand = false;
    for (size_t i = 0; i < OPTION_COUNT; i++)
        if (options[i].kind == KIND_INPUT && call->options[i].given)
            return call->options[i].bytes.dptr;
    return NULL;
}

/* `*path` is for free() once the call is over. */
static enum status open_input(struct call *call, char **path)
{
    bool may_be_database;
    const char *name = input_of(call, &may_be_database);
    if (name == NULL)
        return STATUS_DONE;
    if (strcmp(name, "-") == 0) {
        if (call->session->source != SOURCE_ARGUMENTS)
            return fail(STATUS_USAGE, "standard input has the commands, so name a file");
        call->input = stdin;
        call->input_name = "standard input";
        return STATUS_DONE;
    }
    call->input_name = *path = may_be_database ? path_of_input(name) : strdup(name);
    if (*path == NULL)
        return fail_memory();
    call->input = fopen(*path, "rbe");
    if (call->input == NULL)
        return fail(STATUS_OTHER, "could not open \"%s\": %s", *path, strerror(errno));
    struct stat facts;
    if (fstat(fileno(call->input), &facts) == 0 && S_ISDIR(facts.st_mode))
        return fail(STATUS_OTHER, "cannot read \"%s\": it is a directory", *path);
    return STATUS_DONE;
}

enum status call_commit(struct call *call)
{
    if (interrupt_signal() != 0)
        return checked(DBM_CANCELLED);
    call->tid = NULL;
    call->session->keeps_draft |= call->command->access >= ACCESS_CREATE;
    return session_commit(call->session);
}

static enum status in_transaction(struct call *call, command_function *work)
{
    struct session *session = call->session;
    enum status status = session_begin(session);
    if (status != STATUS_DONE)
        return status;
    call->tid = session_tid(session);
    if (call->command->access >= ACCESS_WRITE)
        status = session_take_turn(session);
    if (status == STATUS_DONE && work != NULL)
        status = output_finish(work(call));
    if (status == STATUS_DONE && call->tid != NULL)
        status = call_commit(call);
    if (call->tid != NULL)
        (void)session_abort(session);
    call->tid = NULL;
    return status;
}

static enum status prepare_and_run(struct call *call)
{
    const struct command *command = call->command;
    if (command->scope == SCOPE_OUTSIDE && call->session->depth > 0)
        return fail(STATUS_USAGE, "%s cannot run within a transaction: commit or abort first",
                    command->name);
    enum status status = STATUS_DONE;
    if (command->access >= ACCESS_READ)
        status = session_open(call->session, command->access, &call->dbm);
    if (status == STATUS_DONE && command->scope == SCOPE_OWN)
        return in_transaction(call, command->run);
    if (status == STATUS_DONE && command->access >= ACCESS_WRITE)
        status = in_transaction(call, NULL); /* only to wait where Ctrl-C is heard */
    return status == STATUS_DONE ? command->run(call) : status;
}

enum status call_run(struct call *call, struct session *session)
{
    call->session = session;
    output_start(call->options[OPTION_JSON].given || session->options[OPTION_JSON].given);
    progress_start();
    enum status status = STATUS_DONE;
    char *input_path = NULL;
    if (call->options[OPTION_HELP].given)
        help_print(call->command, session->source != SOURCE_ARGUMENTS);
    else if (call->options[OPTION_VERSION].given)
        puts("tdbm " PACKAGE_VERSION);
    else if ((status = open_input(call, &input_path)) == STATUS_DONE)
        status = prepare_and_run(call);
    progress_clear();
    status = output_finish(status);
    if (call->input != NULL && call->input != stdin)
        fclose(call->input);
    free(input_path);
    return status;
}
