/* multi.c - MULTI, EXEC and DISCARD: a queue of commands that run as one transaction. */
#include "tools/serve/commands.h"

#include <limits.h>

void multi_end(struct client *client)
{
    spool_free(&client->multi.queue.spool);
    client->multi = (struct multi){0};
    watcher_end(client);
}

DbmRc run_multi(const struct call *call)
{
    if (call->client->multi.is_open)
        return answer_error(call, "ERR MULTI calls can not be nested");
    call->client->multi.is_open = true;
    return answer_ok(call, DBM_OK);
}

DbmRc run_discard(const struct call *call)
{
    if (!call->client->multi.is_open)
        return refuse(call->client, "ERR DISCARD without MULTI");
    multi_end(call->client);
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
    DbmRc rc = watcher_check(exec);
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
            rc = command_of(&call)->run(&call);
        client_breathe(client);
    }
    request_free(&request);
    return rc;
}

static DbmRc run_atomically(const struct call *call)
{
    struct client *client = call->client;
    enum access access = client->multi.access;
    if (client->watcher.count > 0 && access == ACCESS_NONE)
        access = ACCESS_READ;
    struct named *guard = client->watcher.guard;
    if (guard == NULL)
        return transact(call, access, run_queue);

    struct call guarded = *call;
    tx_enter(&guarded, guard);
    DbmRc rc = guard->verdict == NULL ? transact(&guarded, access, run_queue) : WATCH_OUTRUN;
    if (rc == DBM_OK)
        rc = tx_commit(&guarded);
    if (rc == DBM_DEADLOCK)
        rc = WATCH_OUTRUN;
    else if (rc != WATCH_OUTRUN && rc != WATCH_BROKEN)
        rc = refuse_failure(client, rc);
    tx_leave(&guarded);
    return rc;
}

DbmRc run_exec(const struct call *call)
{
    struct client *client = call->client;
    if (!client->multi.is_open)
        return refuse(client, "ERR EXEC without MULTI");
    DbmRc rc = client->multi.has_failed
                   ? refuse(client, "EXECABORT Transaction discarded because of previous errors.")
                   : run_atomically(call);
    if (rc == WATCH_OUTRUN)
        client->watcher.losses++;
    else if (rc == DBM_OK && client->watcher.count > 0)
        client->watcher.losses = 0;
    if (rc == WATCH_BROKEN || rc == WATCH_OUTRUN) {
        reply_take_back(call->out);
        reply_null_array(call->out);
        rc = DBM_OK;
    }
    rc = refuse_failure(client, rc);
    multi_end(client);
    return rc;
}
