/* commands.c - the table of commands, and COMMAND, which describes it. */
#include "tools/serve/commands.h"

static command_function run_command;

/* The busiest come first. */
static const struct command commands[] = {
    {"get", run_get, 2, ACCESS_GLANCE, ONE_KEY, "Give the value of a key"},
    {"set", run_set, -3, ACCESS_WRITE, ONE_KEY, "Store a value: key value [NX|XX] [GET]"},
    {"setnx", run_setnx, 3, ACCESS_WRITE, ONE_KEY, "Store a value if the key is absent"},
    {"del", run_del, -2, ACCESS_WRITE, ALL_KEYS, "Delete keys"},
    {"exists", run_exists, -2, ACCESS_READ, ALL_KEYS, "Count the keys that are present"},
    {"mget", run_mget, -2, ACCESS_READ, ALL_KEYS, "Give the values of keys"},
    {"mset", run_mset, -3, ACCESS_WRITE, PAIRS, "Store values under keys"},
    {"incr", run_incr, 2, ACCESS_WRITE, ONE_KEY, "Add 1 to an integer"},
    {"incrby", run_incr, 3, ACCESS_WRITE, ONE_KEY, "Add to an integer"},
    {"decr", run_decr, 2, ACCESS_WRITE, ONE_KEY, "Take 1 from an integer"},
    {"decrby", run_decr, 3, ACCESS_WRITE, ONE_KEY, "Take from an integer"},
    {"scan", run_scan, -2, ACCESS_GLANCE, 0, "Walk the keys: cursor [MATCH pattern] [COUNT n]"},
    {"range", run_range, -3, ACCESS_READ, 0, "Give records in order: from to [REV] [LIMIT n]"},
    {"dbsize", run_dbsize, 1, ACCESS_GLANCE, 0, "Count the records"},

    {"multi", run_multi, 1, ACCESS_NONE, NOT_QUEUED, "Start to queue commands"},
    {"exec", run_exec, 1, ACCESS_NONE, NOT_QUEUED, "Run the queued commands atomically"},
    {"discard", run_discard, 1, ACCESS_NONE, NOT_QUEUED, "Drop the queued commands"},
    {"begin", run_begin, -1, ACCESS_NONE, NOT_IN_MULTI, "Begin a transaction: [ASOF commit]"},
    {"commit", run_commit, 1, ACCESS_NONE, NOT_IN_MULTI, "Commit the innermost transaction"},
    {"abort", run_abort, 1, ACCESS_NONE, NOT_IN_MULTI, "Abort the innermost transaction"},
    {"prepare", run_prepare, 2, ACCESS_NONE, NOT_IN_MULTI, "Prepare the transaction under an id"},
    {"indoubt", run_indoubt, 1, ACCESS_NONE, NOT_IN_MULTI, "List the prepared transactions"},
    {"resolve", run_resolve, 3, ACCESS_NONE, NOT_IN_MULTI, "Decide one: id COMMIT|ABORT"},
    {"lastcommit", run_lastcommit, -1, ACCESS_NONE, 0, "Give a commit's number: [microseconds]"},

    {"ping", run_ping, -1, ACCESS_NONE, 0, "Answer PONG, or with the message"},
    {"echo", run_echo, 2, ACCESS_NONE, 0, "Answer with the message"},
    {"quit", run_quit, 1, ACCESS_NONE, BEFORE_AUTH | NOT_QUEUED, "Close the connection"},
    {"auth", run_auth, -2, ACCESS_NONE, BEFORE_AUTH | NOT_IN_MULTI, "Give the password"},
    {"hello", run_hello, -1, ACCESS_NONE, BEFORE_AUTH | NOT_IN_MULTI, "Choose RESP2 or RESP3"},
    {"select", run_select, 2, ACCESS_NONE, 0, "Choose database 0, the only one"},
    {"client", run_client, -2, ACCESS_NONE, 0, "ID, GETNAME, SETNAME or SETINFO"},
    {"config", run_config, -3, ACCESS_NONE, 0, "GET the settings that match patterns"},
    {"info", run_info, -1, ACCESS_NONE, 0, "Give figures about the server"},
    {"command", run_command, -1, ACCESS_NONE, 0, "Describe the commands: [COUNT|DOCS]"},
};

enum { COMMAND_COUNT = sizeof commands / sizeof *commands };

const struct command *command_named(Datum name)
{
    for (size_t i = 0; i < COMMAND_COUNT; i++)
        if (word_is(name, commands[i].name))
            return &commands[i];
    return NULL;
}

static void describe(struct replies *out, const struct command *command)
{
    int step = command->flags & PAIRS ? 2 : (command->flags & (ONE_KEY | ALL_KEYS)) != 0;
    reply_array(out, 6);
    reply_text(out, command->name);
    reply_integer(out, command->arity);
    reply_array(out, command->access != ACCESS_NONE);
    if (command->access != ACCESS_NONE)
        reply_status(out, command->access == ACCESS_WRITE ? "write" : "readonly");
    reply_integer(out, step > 0); /* the first key, and the last */
    reply_integer(out, command->flags & (ALL_KEYS | PAIRS) ? -1 : step);
    reply_integer(out, step);
}

static void document(struct replies *out, const struct command *command)
{
    reply_text(out, command->name);
    reply_map(out, 2);
    reply_text(out, "summary");
    reply_text(out, command->summary);
    reply_text(out, "group");
    reply_text(out, command->access == ACCESS_NONE ? "server" : "string");
}

static DbmRc run_command(const struct call *call)
{
    if (call->count == 1) {
        reply_array(call->out, COMMAND_COUNT);
        for (size_t i = 0; i < COMMAND_COUNT; i++)
            describe(call->out, &commands[i]);
    } else if (call->count == 2 && word_is(call->words[1], "docs")) {
        reply_map(call->out, COMMAND_COUNT);
        for (size_t i = 0; i < COMMAND_COUNT; i++)
            document(call->out, &commands[i]);
    } else if (call->count == 2 && word_is(call->words[1], "count")) {
        reply_integer(call->out, COMMAND_COUNT);
    } else {
        return refuse_option(call, call->words[call->count - 1]);
    }
    return DBM_OK;
}
