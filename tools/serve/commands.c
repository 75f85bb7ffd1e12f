/* commands.c - the table of commands, and the way from a request's words to its entry. */
#include "tools/serve/commands.h"
#include "tools/serve/note.h"

#include <string.h>

#define COUNTER "write denyoom fast,@write @string @fast,,RW access update"
#define SESSION "noscript loading stale fast allow_busy,@fast @transaction"
#define GREETING "noscript loading stale fast no_auth allow_busy,@fast @connection"
#define ABOUT_CLIENT "noscript loading stale,@slow @connection"
#define ABOUT_COMMANDS "loading stale,@slow @connection,nondeterministic_output_order"
#define SUMMED "request_policy:multi_shard response_policy:agg_sum"

/* The busiest come first. */
const struct command commands[] = {
    {"get", run_get, 2, ACCESS_GLANCE, ONE_KEY, "readonly fast,@read @string @fast,,RO access",
     "Give the value of a key"},
    {"set", run_set, -3, ACCESS_WRITE, ONE_KEY,
     "write denyoom,@write @string @slow,,RW access update variable_flags",
     "Store a value: key value [NX|XX] [GET]"},
    {"tx", run_tx, -2, ACCESS_NONE, NOT_IN_MULTI, "write,@write @slow @transaction",
     "BEGIN [PARENT id | ASOF commit]; or an id and a command, COMMIT, ABORT or PREPARE gid"},
    {"setnx", run_setnx, 3, ACCESS_WRITE, ONE_KEY | ONCE_ONLY,
     "write denyoom fast,@write @string @fast,,OW insert", "Store a value if the key is absent"},
    {"del", run_del, -2, ACCESS_WRITE, ALL_KEYS | ONCE_ONLY,
     "write,@keyspace @write @slow," SUMMED ",RM delete", "Delete keys"},
    {"exists", run_exists, -2, ACCESS_READ, ALL_KEYS,
     "readonly fast,@keyspace @read @fast," SUMMED ",RO", "Count the keys that are present"},
    {"mget", run_mget, -2, ACCESS_READ, ALL_KEYS,
     "readonly fast,@read @string @fast,request_policy:multi_shard,RO access",
     "Give the values of keys"},
    {"mset", run_mset, -3, ACCESS_WRITE, PAIRS,
     "write denyoom,@write @string @slow,"
     "request_policy:multi_shard response_policy:all_succeeded,OW update",
     "Store values under keys"},
    {"incr", run_incr, 2, ACCESS_WRITE, ONE_KEY | ONCE_ONLY, COUNTER, "Add 1 to an integer"},
    {"incrby", run_incr, 3, ACCESS_WRITE, ONE_KEY | ONCE_ONLY, COUNTER, "Add to an integer"},
    {"decr", run_decr, 2, ACCESS_WRITE, ONE_KEY | ONCE_ONLY, COUNTER, "Take 1 from an integer"},
    {"decrby", run_decr, 3, ACCESS_WRITE, ONE_KEY | ONCE_ONLY, COUNTER, "Take from an integer"},
    {"scan", run_scan, -2, ACCESS_GLANCE, 0,
     "readonly,@keyspace @read @slow,nondeterministic_output request_policy:special",
     "Walk the keys: cursor [MATCH pattern] [COUNT n]"},
    {"range", run_range, -3, ACCESS_READ, 0, "readonly,@keyspace @read @slow",
     "Give records in order: from to [REV] [LIMIT n]"},
    {"dbsize", run_dbsize, 1, ACCESS_GLANCE, 0,
     "readonly fast,@keyspace @read @fast,request_policy:all_shards response_policy:agg_sum",
     "Count the records"},

    {"multi", run_multi, 1, ACCESS_NONE, NOT_QUEUED, SESSION, "Start to queue commands"},
    {"exec", run_exec, 1, ACCESS_NONE, NOT_QUEUED,
     "noscript loading stale skip_slowlog,@slow @transaction",
     "Run the queued commands atomically"},
    {"discard", run_discard, 1, ACCESS_NONE, NOT_QUEUED, SESSION, "Drop the queued commands"},
    {"watch", run_watch, -2, ACCESS_NONE, NOT_QUEUED | ALL_KEYS, SESSION ",,RO",
     "Make the next EXEC fail if one of the keys is written"},
    {"unwatch", run_unwatch, 1, ACCESS_NONE, 0, SESSION, "Forget the watched keys"},
    {"indoubt", run_indoubt, 1, ACCESS_NONE, NOT_IN_MULTI, "readonly,@read @slow @transaction",
     "List the prepared transactions"},
    {"resolve", run_resolve, 3, ACCESS_NONE, NOT_IN_MULTI, "write,@write @slow @transaction",
     "Decide a prepared transaction: gid COMMIT|ABORT"},
    {"lastcommit", run_lastcommit, -1, ACCESS_NONE, 0, "readonly fast,@read @fast",
     "Give a commit's number: [microseconds]"},

    {"ping", run_ping, -1, ACCESS_NONE, 0,
     "fast,@fast @connection,request_policy:all_shards response_policy:all_succeeded",
     "Answer PONG, or with the message"},
    {"echo", run_echo, 2, ACCESS_NONE, 0, "loading stale fast,@fast @connection",
     "Answer with the message"},
    {"quit", run_quit, -1, ACCESS_NONE, BEFORE_AUTH | NOT_QUEUED, GREETING, "Close the connection"},
    {"auth", run_auth, -2, ACCESS_NONE, BEFORE_AUTH, GREETING, "Give the password"},
    {"hello", run_hello, -1, ACCESS_NONE, BEFORE_AUTH | NOT_IN_MULTI, GREETING,
     "Choose RESP2 or RESP3"},
    {"select", run_select, 2, ACCESS_NONE, 0, "loading stale fast,@fast @connection",
     "Choose database 0, the only one"},
    {"info", run_info, -1, ACCESS_NONE, 0,
     "loading stale,@slow @dangerous,"
     "nondeterministic_output request_policy:all_shards response_policy:special",
     "Give figures about the server"},
    {"client", NULL, -2, ACCESS_NONE, 0, ",@slow", "ID, GETNAME, SETNAME or SETINFO"},
    {"client|id", run_client_id, 2, ACCESS_NONE, 0, ABOUT_CLIENT, "Give the connection's number"},
    {"client|getname", run_client_getname, 2, ACCESS_NONE, 0, ABOUT_CLIENT, "Give its name"},
    {"client|setname", run_client_setname, 3, ACCESS_NONE, 0, ABOUT_CLIENT, "Name it"},
    {"client|setinfo", run_client_setinfo, 4, ACCESS_NONE, 0, ABOUT_CLIENT, "Do nothing"},
    {"config", NULL, -2, ACCESS_NONE, 0, ",@slow", "GET the settings that match patterns"},
    {"config|get", run_config_get, -3, ACCESS_NONE, 0,
     "admin noscript loading stale,@admin @slow @dangerous",
     "Give the settings that match patterns"},
    {"command", run_command_info, -1, ACCESS_NONE, 0, ABOUT_COMMANDS, "Describe the commands"},
    {"command|count", run_command_count, 2, ACCESS_NONE, 0, "loading stale,@slow @connection",
     "Count them"},
    {"command|docs", run_command_docs, -2, ACCESS_NONE, 0, ABOUT_COMMANDS, "Say what they do"},
    {"command|info", run_command_info, -2, ACCESS_NONE, 0, ABOUT_COMMANDS, "Describe some"},
    {"command|list", run_command_list, -2, ACCESS_NONE, 0, ABOUT_COMMANDS, "Give their names"},
    {0},
};

bool command_is_sub(const struct command *command)
{
    return command->name != NULL && strchr(command->name, '|') != NULL;
}

const struct command *command_named(Datum name)
{
    for (const struct command *command = commands; command->name != NULL; command++)
        if (word_is(name, command->name))
            return command;
    return NULL;
}

static const struct command *subcommand_named(const struct command *command, Datum name)
{
    for (const struct command *sub = command + 1; command_is_sub(sub); sub++)
        if (word_is(name, strchr(sub->name, '|') + 1))
            return sub;
    return NULL;
}

static const struct command *refuse_unknown(struct client *client, const char *what, Datum name)
{
    struct shown shown = show(name);
    refuse(client, "ERR unknown %s '%s'", what, shown.text);
    return NULL;
}

const struct command *command_of(const struct call *call)
{
    const struct command *command = command_named(call->words[0]);
    if (command == NULL || command_is_sub(command))
        return refuse_unknown(call->client, "command", call->words[0]);
    if (call->count > 1 && command_is_sub(command + 1) &&
        (command = subcommand_named(command, call->words[1])) == NULL)
        return refuse_unknown(call->client, "subcommand", call->words[1]);

    int count = (int)call->count;
    if ((command->arity > 0 ? count == command->arity : count >= -command->arity) &&
        !(command->flags & PAIRS && count % 2 == 0))
        return command;
    refuse_arity(call->client, command->name);
    return NULL;
}
