/* transactions.c - the transaction of each command, BEGIN and its ends, and MULTI. */
#include "tools/serve/commands.h"

#include <limits.h>

static Tid *innermost(const struct client *client)
{
    return client->depth > 0 ? client->levels[client->depth - 1] : NULL;
}

struct attempt {
    struct call call;
    command_function *run;
};

static DbmRc attempt_once(void *context, Dbm *dbm, Tid *tid)
{
    struct attempt *attempt = context;
    attempt->call.dbm = dbm;
    attempt->call.tid = tid;
    reply_take_back(attempt->call.out);
    return attempt->run(&attempt->call);
}

DbmRc transact(const struct call *call, enum access access, command_function *run)
{
    if (access == ACCESS_NONE)
        return run(call);
    if (call->client->aborted_by != NULL)
        return refuse_aborted(call->client);
    struct attempt attempt = {*call, run};
    Tid *parent = innermost(call->client);
    if (access == ACCESS_GLANCE || (access == ACCESS_READ && parent != NULL))
        return attempt_once(&attempt, call->dbm, parent);
    DbmBeginOptions options = {.size = sizeof options, .read_only = access == ACCESS_READ};
    return DbmRun(call->dbm, parent, &options, attempt_once, &attempt);
}

/* ---- BEGIN ---- */

void client_abort(struct client *client, const char *cause)
{
    if (!client_has_transaction(client))
        return;
    for (unsigned level = client->depth; level-- > 0;)
        (void)DbmAbort(client->levels[level]);
    client->aborted_by = cause;
}

static DbmRc begin_as_of(const struct call *call, Tid **tid)
{
    if (!word_is(call->words[1], "asof"))
        return refuse_option(call, call->words[1]);
    if (call->count != 3)
        return refuse_arity(call);
    if (call->client->depth > 0)
        return refuse(call->client, "ERR BEGIN ASOF is not allowed inside a transaction");
    int64_t commit;
    DbmTableInfo table = {.size = sizeof table};
    DbmRc rc = take_integer(call, call->words[2], 0, &commit);
    if (rc == DBM_OK)
        rc = DbmTableDescribe(call->dbm, NULL, &table);
    if (rc == DBM_OK && table.backend != DBM_BACKEND_VERSIONED)
        return refuse(call->client, "ERR only a versioned table keeps its past");
    return rc == DBM_OK ? DbmBeginAsOf(call->dbm, (uint64_t)commit, tid) : rc;
}

/* It also nests in an aborted transaction, so that each COMMIT in a pipeline ends its own level. */
DbmRc run_begin(const struct call *call)
{
    struct client *client = call->client;
    if (client->depth == DEEPEST_NESTING)
        return refuse(client, "LIMIT transactions nest up to %d deep", DEEPEST_NESTING);
    Tid **tid = &client->levels[client->depth];
    DbmRc rc = call->count > 1              ? begin_as_of(call, tid)
               : client->aborted_by == NULL ? DbmBegin(innermost(client), tid)
                                            : DBM_OK;
    client->depth += rc == DBM_OK;
    return answer_ok(call, rc);
}

static DbmRc end_level(const struct call *call, bool commits)
{
    struct client *client = call->client;
    if (client->depth == 0)
        return decide_just_prepared(call, commits);
    Tid *tid = client->levels[--client->depth];
    const char *cause = client->aborted_by;
    if (cause == NULL)
        return answer_ok(call, commits ? DbmCommit(tid) : DbmAbort(tid));
    if (client->depth == 0)
        client->aborted_by = NULL;
    if (commits)
        return refuse(client, "ABORTED nothing is committed: the transaction was aborted by %s",
                      cause);
    return answer_ok(call, DBM_OK);
}

DbmRc run_commit(const struct call *call)
{
    return end_level(call, true);
}

DbmRc run_abort(const struct call *call)
{
    return end_level(call, false);
}

DbmRc run_lastcommit(const struct call *call)
{
    if (call->count > 2)
        return refuse_arity(call);
    DbmStatistics stats = {.size = sizeof stats};
    DbmTime time;
    DbmRc rc = call->count == 1 ? DbmStats(call->client->service->file, &stats)
                                : take_integer(call, call->words[1], 0, &time);
    if (rc == DBM_OK && call->count == 2)
        rc = DbmHistoryCommitAt(call->dbm, time, &stats.commits);
    reply_integer(call->out, (int64_t)stats.commits);
    return rc;
}

/* ---- MULTI ---- */

void multi_end(struct multi *multi)
{
    spool_free(&multi->queue.spool);
    *multi = (struct multi){0};
}

DbmRc run_multi(const struct call *call)
{
    if (call->client->multi.is_open)
        return refuse(call->client, "ERR MULTI calls can not be nested");
    call->client->multi.is_open = true;
    return answer_ok(call, DBM_OK);
}

DbmRc run_discard(const struct call *call)
{
    if (!call->client->multi.is_open)
        return refuse(call->client, "ERR DISCARD without MULTI");
    multi_end(&call->client->multi);
    return answer_ok(call, DBM_OK);
}

DbmRc multi_queue(const struct call *call, enum access access)
{
    struct client *client = call->client;
    struct multi *multi = &client->multi;
    size_t limit = (size_t)client->service->settings->max_request;
    if (multi->queue.spool.size + client->request.size > limit)
        return refuse(client, "LIMIT the commands after MULTI may have up to %zu bytes", limit);
    if (check_memory(client, &multi->queue.spool, client->request.size) != DBM_OK)
        return REFUSED;
    reply_array(&multi->queue, call->count);
    for (size_t i = 0; i < call->count; i++)
        reply_bytes(&multi->queue, call->words[i]);
    if (multi->queue.is_broken)
        return refuse_memory(client);
    multi->count++;
    if (access > multi->access)
        multi->access = access == ACCESS_GLANCE ? ACCESS_READ : access;
    reply_status(call->out, "QUEUED");
    return DBM_OK;
}

static DbmRc run_queue(const struct call *exec)
{
    struct client *client = exec->client;
    const struct spool *queue = &client->multi.queue.spool;
    struct request request = {0};
    struct call call = *exec;
    DbmRc rc = DBM_OK;
    reply_array(call.out, client->multi.count);
    for (size_t at = 0; rc == DBM_OK && at < queue->size; at += request.size) {
        if (request_parse(&request, spool_front(queue) + at, queue->size - at, INT_MAX) !=
            PARSE_DONE) {
            rc = refuse_memory(client);
            break;
        }
        call.words = request.words;
        call.count = request.count;
        rc = check_reply_room(client, 0);
        if (rc == DBM_OK)
            rc = command_named(call.words[0])->run(&call);
        client_breathe(client);
    }
    request_free(&request);
    return rc;
}

DbmRc run_exec(const struct call *call)
{
    struct client *client = call->client;
    if (!client->multi.is_open)
        return refuse(client, "ERR EXEC without MULTI");
    DbmRc rc = client->multi.has_failed
                   ? refuse(client, "EXECABORT Transaction discarded because of previous errors.")
                   : transact(call, client->multi.access, run_queue);
    multi_end(&client->multi);
    return rc;
}
