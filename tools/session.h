/*
 * session.h - one database and its stack of transactions, for one command or many.
 *
 *  S1. Nothing is opened until a command needs it, nor for writing until one writes.
 *  S2. A database that ACCESS_FILL creates is a draft under another name until the
 *      outermost transaction commits, so no other process sees one that is then removed.
 *  S3. A precommitted transaction is ended only on request.
 *
 * A function that gives a status has said what went wrong.
 */
#ifndef TDBM_TOOLS_SESSION_H
#define TDBM_TOOLS_SESSION_H

#include "tools/command.h"

enum source { SOURCE_ARGUMENTS, SOURCE_SCRIPT, SOURCE_PROMPT };

struct session {
    enum source source;
    const struct argument *options; /* the program's, of which the common ones count */
    char *path;                     /* NULL if no database was named */

    Dbm *reader, *writer;
    char *draft;
    bool keeps_draft; /* a command that creates has succeeded */

    Tid **tids; /* outermost first */
    size_t depth, capacity;
    bool has_turn; /* other processes' writers wait for the outermost */
    bool is_precommitted;
    DbmTidName name; /* if it is */
    bool is_over;
};

/* `program` is the parsed arguments, and must outlast the session. */
enum status session_start(struct session *session, const struct call *program, enum source source);

/* Roll back and close.  Gives `status`, unless that is STATUS_DONE and this fails. */
enum status session_end(struct session *session, enum status status);

/* A handle for ACCESS_READ or above, which the session closes. */
enum status session_open(struct session *session, enum access access, Dbm **dbm);
/* The same for ACCESS_READ, in silence; NULL if there is none to be had. */
Dbm *session_peek(struct session *session);
/* Open a database that must be new.  The session adds its own options. */
enum status session_create(struct session *session, DbmOptions given);

/* The innermost transaction, or NULL. */
Tid *session_tid(const struct session *session);

enum status session_begin(struct session *session);
enum status session_commit(struct session *session);
enum status session_abort(struct session *session);
enum status session_precommit(struct session *session, Datum global_id);

/* Within a transaction, wait for other processes' writers, but not past a signal. */
enum status session_take_turn(struct session *session);

#endif
