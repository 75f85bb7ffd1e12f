/*
 * commands.h - the commands, and what they are written with.
 *
 * A command adds its reply and gives DBM_OK.  After any other result its changes and
 * its reply are taken back, and an error is sent.  One that uses the records may be run
 * again after a deadlock.
 */
#ifndef TDBM_SERVE_COMMANDS_H
#define TDBM_SERVE_COMMANDS_H

#include "tools/serve/client.h"

struct call {
    struct client *client;
    struct replies *out;
    Dbm *dbm;
    Tid *tid;           /* NULL if its access allows that, and the client has none */
    const Datum *words; /* the first is the name */
    size_t count;
};

typedef DbmRc command_function(const struct call *call);

enum command_flag {
    BEFORE_AUTH = 1,
    NOT_IN_MULTI = 2,
    NOT_QUEUED = 4, /* runs at once after MULTI */
    ONE_KEY = 8,    /* the second word */
    ALL_KEYS = 16,  /* given only one, a read needs no transaction */
    PAIRS = 32      /* of keys and values */
};

struct command {
    const char *name;
    command_function *run;
    int arity; /* words with the name; if negative, at least that many */
    enum access access;
    unsigned flags;
    const char *summary;
};

/* NULL if there is none. */
const struct command *command_named(Datum name);

/* A result that the library gives only to those who have a progress function. */
#define REFUSED DBM_CANCELLED

/* Gives REFUSED.  The text starts with a code in capitals; a client's bytes go through show(). */
__attribute__((format(printf, 2, 3))) DbmRc refuse(struct client *client, const char *format, ...);
DbmRc refuse_option(const struct call *call, Datum option);
DbmRc refuse_arity(const struct call *call);
DbmRc refuse_aborted(struct client *client);
DbmRc refuse_memory(struct client *client);

/* Reply OK if `rc` is DBM_OK.  Gives `rc`. */
DbmRc answer_ok(const struct call *call, DbmRc rc);

/* Refuses `size` more bytes if they would make `spool` large, and all spools together too large. */
DbmRc check_memory(struct client *client, const struct spool *spool, size_t size);
/* The same for its replies; and if they would be too many unsent. */
DbmRc check_reply_room(struct client *client, size_t size);
/* Reply with bytes of any size, if there is room. */
DbmRc answer_bytes(const struct call *call, Datum bytes);

DbmRc take_integer(const struct call *call, Datum word, int64_t least, int64_t *integer);

/* Once for each key of a command that may have many: now and then the other threads run. */
void client_breathe(struct client *client);

/* greeting.c */
command_function run_auth, run_client, run_config, run_echo, run_hello, run_info, run_ping,
    run_quit, run_select;

/* records.c */
command_function run_decr, run_del, run_exists, run_get, run_incr, run_mget, run_mset, run_set,
    run_setnx;

/* walks.c */
command_function run_dbsize, run_range, run_scan;
void scans_free(struct scans *scans);

/* transactions.c */
command_function run_abort, run_begin, run_commit, run_discard, run_exec, run_lastcommit, run_multi;
/* Call `run` atomically: in the client's transaction, or in a new one if `access` needs it. */
DbmRc transact(const struct call *call, enum access access, command_function *run);
DbmRc multi_queue(const struct call *call, enum access access);
void multi_end(struct multi *multi);

/* two_phase.c */
command_function run_indoubt, run_prepare, run_resolve;
/* COMMIT or ABORT outside a transaction: for one that the command before has prepared. */
DbmRc decide_just_prepared(const struct call *call, bool commits);
void prepared_free_all(struct prepared *first);

#endif
