/* restore.c - restore --from: a backup in the place of a live, damaged or missing database. */
#include "tools/command.h"

#include "api/backup.h"
#include "tools/console.h"
#include "tools/inspect/inspect.h"
#include "tools/path.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

static void say_problem(void *context, const char *problem)
{
    say("\"%s\": %s", (const char *)context, problem);
}

static enum status open_verified(struct console *source, Dbm **backup)
{
    if (!path_exists(source->path))
        return fail(STATUS_OTHER, "\"%s\": no such backup", source->path);
    if (path_is_empty(source->path))
        return fail(STATUS_DAMAGED, "\"%s\": the file is empty, so it is no backup", source->path);
    enum status status = console_open(source, ACCESS_READ, backup);
    if (status != STATUS_DONE)
        return status;
    DbmRc rc = DbmCheck(*backup, say_problem, source->path);
    /* A table that needs a program's own function is refused only after all checksums. */
    return rc == DBM_CORRUPT ? STATUS_DAMAGED : checked(rc == DBM_INVALID ? DBM_OK : rc);
}

/* The archive goes first, in the place of any that has outlived the database. */
static int publish(const char *draft, const char *path)
{
    char *archives[2] = {path_of_archive(draft), path_of_archive(path)};
    int error = archives[0] == NULL || archives[1] == NULL ? ENOMEM
                : path_exists(path)                        ? EEXIST
                                                           : 0;
    if (error == 0 && rename(archives[0], archives[1]) != 0 && errno != ENOENT)
        error = errno;
    if (error == 0)
        error = path_publish(draft, path);
    if (error != 0 && archives[0] != NULL)
        unlink(archives[0]);
    if (error != 0)
        unlink(draft);
    free(archives[0]);
    free(archives[1]);
    return error;
}

static enum status create_from(const struct console *console, Dbm *backup)
{
    enum status status = console_check_name(console, console->path);
    if (status != STATUS_DONE)
        return status;
    char *draft = path_of_draft(console->path);
    if (draft == NULL)
        return fail_memory();
    DbmRc rc = DbmBackup(backup, draft);
    int error = rc == DBM_OK ? publish(draft, console->path) : rc == DBM_NOFILE ? ENOENT : 0;
    free(draft);
    if (error == 0)
        return checked(rc);
    return fail(error == EEXIST ? STATUS_BUSY : STATUS_OTHER, "cannot create \"%s\": %s",
                console->path, strerror(error));
}

/* Only to wait where Ctrl-C is heard. */
static enum status await_writers(struct console *console)
{
    enum status status = console_begin(console);
    if (status != STATUS_DONE)
        return status;
    status = console_take_turn(console);
    (void)console_abort(console);
    return status;
}

static enum status replace(struct console *console, const struct console *source, Dbm *backup)
{
    Dbm *dbm;
    DbmRc rc = console_try_writing(console, &dbm);
    if (rc == DBM_OK) {
        enum status status = await_writers(console);
        return status == STATUS_DONE ? checked(DbmRestore(dbm, source->path)) : status;
    }
    if (rc != DBM_CORRUPT && rc != DBM_FOREIGN)
        return checked(rc);
    if (rc == DBM_CORRUPT || inspect_finds_pages(console->path))
        return checked(backup_restore_over(backup, console->path));
    say("\"%s\" is not a tdbm database, and is left alone", console->path);
    hint("If it is the file that you mean, move it away first.");
    return STATUS_OTHER;
}

enum status run_restore_all(struct request *request)
{
    struct console *console = request->console;
    if (request->table_name != NULL && request->table_name[0] != '\0')
        return fail(STATUS_USAGE, "restore --from replaces every table, and so takes no --table");
    struct console source = {.options = console->options,
                             .path = path_of_database(request->options[OPTION_BACKUP].bytes.dptr)};
    if (source.path == NULL)
        return fail_memory();
    Dbm *backup = NULL;
    enum status status = open_verified(&source, &backup);
    if (status == STATUS_DONE)
        status = path_exists(console->path) ? replace(console, &source, backup)
                                            : create_from(console, backup);
    else if (status == STATUS_DAMAGED)
        hint("Nothing was restored.  \"salvage\" copies what is left of a damaged backup.");
    return console_close(&source, status);
}
