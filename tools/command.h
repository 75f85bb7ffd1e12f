/*
 * command.h - the tables of commands and options.
 *
 * Parsing, opening the database, transactions, help and completion all follow
 * from the tables in command.c, so a command is a row there and a function.
 */
#ifndef TDBM_TOOLS_COMMAND_H
#define TDBM_TOOLS_COMMAND_H

#include "tools/message.h"

#include <stdbool.h>
#include <stdio.h>

enum kind {
    KIND_FLAG,     /* an option without a value */
    KIND_BYTES,    /* in the escape syntax */
    KIND_KEY,      /* the same, completed from the database */
    KIND_TEXT,     /* for the command to make sense of */
    KIND_FILE,     /* a file's name */
    KIND_INPUT,    /* an operand: a dump or database to read, or "-"; opened before the database */
    KIND_CONTENTS, /* an option: a file or "-", whose bytes replace its name */
    KIND_NUMBER,   /* decimal, up to `most` */
    KIND_OCTAL,
    KIND_CHOICE /* one of the names that `choice` gives; the number is its index */
};

/* An operand or an option. */
struct parameter {
    const char *placeholder; /* as help shows its value; NULL for a flag, and past the last */
    enum kind kind;
    bool is_optional; /* an operand after the needed ones */
    uint64_t most;
    const char *(*choice)(size_t index); /* NULL past the last, and "" for a gap */
    const char *name, *help;             /* of an option */
};

enum option {
    OPTION_RAW,
    OPTION_FILE,
    OPTION_INSERT,
    OPTION_VALUES,
    OPTION_BACKEND,
    OPTION_PAGESIZE,
    OPTION_ALLOCUNITS,
    OPTION_MODE,
    OPTION_GLOBAL_ID,
    OPTION_FORMAT,
    OPTION_ON_CONFLICT,
    OPTION_SUBDATABASE,
    OPTION_JSON,
    OPTION_TIMEOUT,
    OPTION_HELP,
    OPTION_VERSION,
    OPTION_COUNT
};

#define WITH(option) (UINT64_C(1) << OPTION_##option)
/* Every command takes these.  Given with a script or the prompt, they hold for all its commands. */
#define COMMON_OPTIONS (WITH(JSON) | WITH(TIMEOUT) | WITH(HELP) | WITH(VERSION))

/* What is done with the database before the command runs. */
enum access {
    ACCESS_NONE,   /* it has no DB among its arguments */
    ACCESS_NAME,   /* nothing: the command has the console's path */
    ACCESS_READ,   /* opened read-only, unless something has written */
    ACCESS_WRITE,  /* opened for writing, and other writers waited for */
    ACCESS_CREATE, /* the same, and created if it is missing */
    ACCESS_FILL    /* the same, but a new database appears only once the work is committed */
};

enum scope {
    SCOPE_OWN,    /* a transaction of its own, within the open one; committed if it succeeds */
    SCOPE_ANY,    /* none */
    SCOPE_OUTSIDE /* none, and refused while one is open */
};

enum place {
    PLACE_ANY,
    PLACE_LINE,   /* only in a script or at the prompt */
    PLACE_PROGRAM /* only as the first argument; the rest go to the program tdbm-NAME */
};

enum { MOST_OPERANDS = 3 };

struct request;
/* It has said what went wrong, unless the result is STATUS_DONE. */
typedef enum status command_function(struct request *request);

struct command {
    const char *name;
    struct parameter operands[MOST_OPERANDS]; /* those after DB */
    uint64_t options;                         /* WITH() each */
    enum access access;
    enum scope scope;
    enum place place;
    command_function *run;
    const char *summary;
    const char *details; /* or NULL */
};

extern const struct parameter options[OPTION_COUNT];
extern const struct command commands[]; /* up to one without a name */

/* These give NULL if there is none. */
const struct command *command_find(const char *name);
const struct parameter *option_find(const char *name, size_t length);

/* What was given for a parameter.  All zero if nothing was. */
struct argument {
    bool given;
    Datum bytes; /* with a NUL after them */
    uint64_t number;
};

/* One use of a command. */
struct request {
    const struct command *command;
    const char *database; /* as named among the program's arguments */
    struct argument operands[MOST_OPERANDS];
    struct argument options[OPTION_COUNT];

    /* Set before the command runs, as its row asks. */
    struct console *console;
    Dbm *dbm;
    Tid *tid;
    FILE *input;
    const char *input_name;
};

/* Run a parsed request, and flush its output. */
enum status request_run(struct request *request, struct console *console);

/* Commit the request's own transaction now, for a command that then reports what it has done. */
enum status request_commit(struct request *request);

/* Say that `key` is missing, and name a key that differs by a trailing NUL. */
enum status fail_no_key(const struct request *request, Datum key);

/* records.c */
command_function run_put, run_get, run_del, run_list, run_count;
/* transactions.c */
command_function run_begin, run_commit, run_abort, run_precommit, run_indoubt, run_resolve,
    run_quit;
/* upkeep.c */
command_function run_create, run_info, run_check, run_backup, run_compact;
/* transfer.c */
command_function run_export, run_import;
/* help.c */
command_function run_help;

/* The choices of tables' rows. */
const char *backend_name(size_t backend);
enum { RESOLVE_COMMIT, RESOLVE_ABORT };

#endif
