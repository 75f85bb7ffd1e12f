/* request.c - running a command as its row of the table asks.  See command.h. */
#include "tools/command.h"

#include "tools/console.h"
#include "tools/help.h"
#include "tools/intake.h"
#include "tools/interrupt.h"
#include "tools/output.h"
#include "tools/progress.h"

#ifndef PACKAGE_VERSION /* configure defines it; a linter does not */
#define PACKAGE_VERSION "unknown"
#endif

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
    struct intake intake = {0};
    if (request->options[OPTION_HELP].given)
        help_print(request->command, console->source != SOURCE_ARGUMENTS);
    else if (request->options[OPTION_VERSION].given)
        puts("tdbm " PACKAGE_VERSION);
    else if ((status = intake_open(&intake, request)) == STATUS_DONE)
        status = prepare_and_run(request);
    progress_clear();
    status = output_finish(status);
    intake_close(&intake);
    return status;
}
