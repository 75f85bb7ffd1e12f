/* session.c - see session.h. */
#include "tools/session.h"

#include "sys/error.h"
#include "tools/interrupt.h"
#include "tools/path.h"
#include "tools/progress.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { USUAL_TIMEOUT_S = 30, TRIES_A_SECOND = 4 };

enum status session_start(struct session *session, const struct call *program, enum source source)
{
    *session = (struct session){.source = source, .options = program->options};
    if (program->database != NULL && (session->path = path_of_database(program->database)) == NULL)
        return fail_memory();
    return STATUS_DONE;
}

/* ---- Opening ---- */

static int timeout_s(const struct session *session)
{
    const struct argument *timeout = &session->options[OPTION_TIMEOUT];
    return timeout->given ? (int)timeout->number : USUAL_TIMEOUT_S;
}

static DbmRc open_handle(struct session *session, DbmOptions given)
{
    const char *path = session->draft != NULL ? session->draft : session->path;
    char *spare;
    if (!path_of_spare(path, &spare))
        return error_publish(error_memory());
    given.size = sizeof given;
    given.spare_path = spare;
    given.timeout_ms = timeout_s(session) == 0 ? DBM_NO_WAIT : 1000 * timeout_s(session);
    given.progress = progress_of_library;
    Dbm **handle = given.flags & DBM_OPEN_READONLY ? &session->reader : &session->writer;
    DbmRc rc = DbmOpenWith(path, &given, handle, NULL);
    free(spare);
    return rc;
}

static Dbm *best_handle(const struct session *session)
{
    return session->writer != NULL ? session->writer : session->reader;
}

Dbm *session_peek(struct session *session)
{
    if (best_handle(session) == NULL && session->path != NULL)
        (void)open_handle(session, (DbmOptions){.flags = DBM_OPEN_READONLY});
    return best_handle(session);
}

static enum status opened(const struct session *session, DbmRc rc, bool may_create)
{
    const char *path = session->path;
    if (rc == DBM_NOFILE && may_create)
        return fail(STATUS_OTHER, "cannot create \"%s\": its directory does not exist", path);
    if (rc == DBM_EXISTS)
        return fail(STATUS_OTHER, "cannot create \"%s\": it already exists", path);
    if (rc == DBM_NOFILE) {
        say("\"%s\": no such database", path);
        hint("Only create, put and import make one.");
        return STATUS_OTHER;
    }
    enum status status = checked(rc);
    if (rc == DBM_FOREIGN)
        hint("If it is a dump or a gdbm, sdbm or Berkeley DB file, \"tdbm import NEW %s\" copies "
             "it into a new database.",
             path);
    return status;
}

static enum status open_draft(struct session *session)
{
    char *draft;
    if (asprintf(&draft, "%s.new-%lx-%lx", session->path, (unsigned long)getpid(),
                 (unsigned long)time(NULL)) < 0)
        return fail_memory();
    session->draft = draft;
    session->keeps_draft = false;
    DbmRc rc = open_handle(session, (DbmOptions){.flags = DBM_OPEN_EXCLUSIVE});
    if (rc != DBM_OK) {
        session->draft = NULL;
        free(draft);
    }
    return opened(session, rc, true);
}

enum status session_open(struct session *session, enum access access, Dbm **dbm)
{
    enum status status = STATUS_DONE;
    if (access == ACCESS_FILL && best_handle(session) == NULL && !path_exists(session->path)) {
        status = open_draft(session);
    } else if (access == ACCESS_READ ? best_handle(session) == NULL : session->writer == NULL) {
        unsigned flags = access == ACCESS_READ    ? DBM_OPEN_READONLY
                         : access == ACCESS_WRITE ? DBM_OPEN_MUST_EXIST
                                                  : 0;
        status = opened(session, open_handle(session, (DbmOptions){.flags = flags}), flags == 0);
    }
    *dbm = best_handle(session);
    return status;
}

enum status session_create(struct session *session, DbmOptions given)
{
    given.flags |= DBM_OPEN_EXCLUSIVE;
    return opened(session, best_handle(session) != NULL ? DBM_EXISTS : open_handle(session, given),
                  true);
}

/* ---- Closing ---- */

static enum status close_handle(Dbm **handle)
{
    DbmRc rc = *handle == NULL ? DBM_OK : DbmClose(*handle);
    *handle = NULL;
    return checked(rc);
}

/* Give the draft the database's name if its work was committed, or else remove it. */
static enum status settle_draft(struct session *session, bool is_committed)
{
    if (session->draft == NULL)
        return STATUS_DONE;
    enum status status = close_handle(&session->writer);
    if (status == STATUS_DONE && is_committed && session->keeps_draft) {
        int error = path_publish(session->draft, session->path);
        if (error == EEXIST)
            status = fail(STATUS_BUSY, "another process has created \"%s\"; nothing was stored",
                          session->path);
        else if (error != 0)
            status =
                fail(STATUS_OTHER, "could not create \"%s\": %s", session->path, strerror(error));
    }
    char *intentions;
    if (asprintf(&intentions, "%s.trans", session->draft) >= 0) {
        unlink(intentions); /* a close on a full disk leaves it */
        free(intentions);
    }
    unlink(session->draft);
    free(session->draft);
    session->draft = NULL;
    return status;
}

/* ---- Transactions ---- */

Tid *session_tid(const struct session *session)
{
    return session->depth == 0 ? NULL : session->tids[session->depth - 1];
}

static enum status refuse_precommitted(void)
{
    return fail(STATUS_USAGE, "the transaction is precommitted: commit it, abort it or quit");
}

static enum status refuse_no_transaction(void)
{
    return fail(STATUS_USAGE, "no transaction is open; \"begin\" starts one");
}

enum status session_begin(struct session *session)
{
    if (session->is_precommitted)
        return refuse_precommitted();
    if (session->depth == session->capacity) {
        size_t capacity = 2 * session->capacity + 8;
        Tid **tids = reallocarray(session->tids, capacity, sizeof(Tid *));
        if (tids == NULL)
            return fail_memory();
        session->tids = tids;
        session->capacity = capacity;
    }
    DbmRc rc = DbmBegin(session_tid(session), &session->tids[session->depth]);
    session->depth += rc == DBM_OK;
    return checked(rc);
}

static enum status finish(struct session *session, bool commits)
{
    if (session->depth == 0)
        return refuse_no_transaction();
    DbmRc rc = (commits ? DbmCommit : DbmAbort)(session->tids[--session->depth]);
    enum status status = checked(rc);
    if (session->depth > 0)
        return status;
    session->has_turn = session->is_precommitted = false;
    enum status settled = settle_draft(session, commits && rc == DBM_OK);
    return status != STATUS_DONE ? status : settled;
}

enum status session_commit(struct session *session)
{
    return finish(session, true);
}

enum status session_abort(struct session *session)
{
    return finish(session, false);
}

/* Naming a draft closes it, which leaves its one transaction in doubt: take that up again. */
static enum status publish_precommitted(struct session *session)
{
    session->depth = 0;
    session->has_turn = session->is_precommitted = false;
    enum status status = settle_draft(session, true);
    Dbm *dbm = NULL;
    if (status == STATUS_DONE)
        status = session_open(session, ACCESS_WRITE, &dbm);
    DbmRecovery *list = NULL;
    if (status == STATUS_DONE)
        status = checked(DbmInDoubt(dbm, &list));
    while (status == STATUS_DONE && list != NULL &&
           memcmp(&list->tidname, &session->name, sizeof session->name) != 0)
        list = list->next;
    if (status != STATUS_DONE)
        return status;
    /* One that wrote nothing has left no record, and any empty transaction can stand for it. */
    status = checked(list == NULL ? DbmBegin(NULL, session->tids)
                                  : DbmRecover(dbm, &list, session->tids));
    session->is_precommitted = status == STATUS_DONE;
    session->depth = session->is_precommitted;
    return status;
}

enum status session_precommit(struct session *session, Datum global_id)
{
    if (session->depth == 0)
        return refuse_no_transaction();
    if (session->is_precommitted)
        return refuse_precommitted();
    if (session->depth > 1)
        return fail(STATUS_USAGE, "only the outermost transaction can be precommitted");
    DbmPrecommitOptions given = {.size = sizeof given, .global_id = global_id};
    DbmRc rc = DbmPrecommitWith(session->tids[0], &given, &session->name);
    if (rc == DBM_EXISTS)
        return fail(STATUS_OTHER, "the global id \"%s\" is in use", shown(global_id).text);
    session->is_precommitted = rc == DBM_OK;
    if (rc == DBM_OK && session->draft != NULL && session->keeps_draft)
        return publish_precommitted(session);
    return checked(rc);
}

/*
 * A signal does not end the library's waits, so this one is cut into short ones.
 * A fetch for update wins the turn for the whole family, and writes nothing.  What
 * else may go wrong with it is for the real work to find.
 */
enum status session_take_turn(struct session *session)
{
    if (session->has_turn)
        return STATUS_DONE;
    int tries = TRIES_A_SECOND * timeout_s(session);
    DbmBeginOptions brief = {
        .size = sizeof brief,
        .timeout_ms = tries == 0 ? DBM_NO_WAIT : 1000 / TRIES_A_SECOND,
    };
    Tid *probe;
    DbmRc rc = DbmBeginWith(session_tid(session), &brief, &probe);
    if (rc != DBM_OK)
        return checked(rc);
    int tried = 0;
    Datum value;
    while ((rc = DbmFetchForUpdate(session->writer, probe, (Datum){0}, &value)) == DBM_BUSY &&
           ++tried < tries)
        if (progress_show("waiting for another writer", (uint64_t)tried, (uint64_t)tries))
            break;
    enum status status = STATUS_DONE;
    if (interrupt_signal() != 0)
        status = checked(DBM_CANCELLED);
    else if (rc == DBM_BUSY)
        status = fail(STATUS_BUSY, "\"%s\": another process is still writing after %d s",
                      session->path, timeout_s(session));
    else if (rc == DBM_DEADLOCK)
        status = checked(rc);
    (void)DbmAbort(probe);
    session->has_turn = status == STATUS_DONE;
    return status;
}

enum status session_end(struct session *session, enum status status)
{
    message_set_line(0);
    progress_start();
    if (session->is_precommitted) {
        say("the precommitted transaction is left in doubt, for \"resolve\"");
    } else if (session->depth > 0) {
        say("the open transaction was not committed, and is rolled back");
        if (status == STATUS_DONE && session->source == SOURCE_SCRIPT)
            status = STATUS_USAGE;
        while (session->depth > 0)
            (void)session_abort(session);
    }
    enum status closed[3];
    closed[0] = settle_draft(session, false);
    closed[1] = close_handle(&session->reader);
    closed[2] = close_handle(&session->writer);
    for (size_t i = 0; i < sizeof closed / sizeof *closed && status == STATUS_DONE; i++)
        status = closed[i];
    progress_clear();
    free(session->tids);
    free(session->path);
    return status;
}
