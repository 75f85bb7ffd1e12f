/* tx.c - TX, which begins a named transaction, runs a command in it, or ends it; and LASTCOMMIT. */
#include "tools/serve/commands.h"
#include "tools/serve/note.h"

#include <errno.h>
#include <string.h>

enum { NAP_US = 5000 };

/* The library notes which thread has used a transaction last: see workers.h. */
void tx_enter(struct call *call, struct named *named)
{
    call->client->has_spent_thread = true;
    named_take_turn(named);
    call->named = named;
    call->tid = named->tid;
}

void tx_leave(const struct call *call)
{
    named_end_turn(&call->client->service->registry, call->named);
}

/* After DBM_OK the call has the turn of a transaction that is open. */
static DbmRc enter_by_id(struct call *call, Datum id)
{
    struct named *named = named_find(&call->client->service->registry, id);
    if (named == NULL) {
        struct shown shown = show(id);
        refuse(call->client, "NOTX no transaction has the id '%s'; a restart may have ended it",
               shown.text);
        return REFUSED;
    }
    tx_enter(call, named);
    if (named->verdict == NULL)
        return DBM_OK;
    refuse(call->client, "%s", named->verdict);
    tx_leave(call);
    return REFUSED;
}

/* ---- Beginning ---- */

DbmRc tx_begin(const struct call *call, const int64_t *as_of, int idle_ms, struct named **named)
{
    struct client *client = call->client;
    struct registry *registry = &client->service->registry;
    int most = client->service->settings->max_transactions;
    *named = NULL;
    if (registry->open_count >= (size_t)most)
        return refuse(client, "LIMIT up to %d transactions may be open", most);
    if (call->named != NULL && call->named->depth == DEEPEST_NESTING)
        return refuse(client, "LIMIT transactions nest up to %d deep", DEEPEST_NESTING);

    Tid *tid;
    client->has_spent_thread = true;
    DbmRc rc =
        as_of != NULL ? DbmBeginAsOf(call->dbm, (uint64_t)*as_of, &tid) : DbmBegin(call->tid, &tid);
    if (rc != DBM_OK)
        return rc;
    *named = named_add(registry, call->named, tid, (uint64_t)idle_ms);
    if (*named == NULL) {
        refuse(client, "ERR could not name the transaction: %s", strerror(errno));
        (void)DbmAbort(tid);
        return REFUSED;
    }
    (*named)->reads_the_past = as_of != NULL;
    return DBM_OK;
}

static DbmRc answer_new_id(const struct call *call, const int64_t *as_of)
{
    struct named *named;
    DbmRc rc = tx_begin(call, as_of, call->client->service->settings->idle_ms, &named);
    if (named != NULL)
        reply_text(call->out, named->id);
    return rc;
}

static DbmRc begin_as_of(const struct call *call)
{
    int64_t commit;
    DbmTableInfo table = {.size = sizeof table};
    DbmRc rc = take_integer(call, call->words[3], 0, &commit);
    if (rc == DBM_OK)
        rc = DbmTableDescribe(call->dbm, NULL, &table);
    if (rc == DBM_OK && table.backend != DBM_BACKEND_VERSIONED)
        return refuse(call->client, "ERR only a versioned table keeps its past");
    return rc == DBM_OK ? answer_new_id(call, &commit) : rc;
}

static DbmRc begin_child(const struct call *call)
{
    struct call in_parent = *call;
    if (enter_by_id(&in_parent, call->words[3]) != DBM_OK)
        return REFUSED;
    DbmRc rc = refuse_failure(call->client, answer_new_id(&in_parent, NULL));
    tx_leave(&in_parent);
    return rc;
}

static DbmRc begin(const struct call *call)
{
    if (call->count == 2)
        return answer_new_id(call, NULL);
    if (call->count == 4 && word_is(call->words[2], "parent"))
        return begin_child(call);
    if (call->count == 4 && word_is(call->words[2], "asof"))
        return begin_as_of(call);
    return refuse(call->client, "ERR syntax error: the form is TX BEGIN [PARENT id | ASOF commit]");
}

/* ---- Ending ---- */

DbmRc tx_commit(const struct call *call)
{
    struct service *service = call->client->service;
    struct named *named = call->named;
    struct named *parent = named->parent;
    if (parent == NULL)
        watches_before_commit(&service->watches);
    DbmRc rc = DbmCommit(named->tid);
    if (parent == NULL)
        watches_after_commit(&service->watches, rc == DBM_OK ? &named->written : NULL);
    else if (rc == DBM_OK)
        written_add_all(&parent->written, &named->written);
    if (rc == DBM_INVALID)
        return rc;

    if (rc != DBM_OK && rc != DBM_UNKNOWN)
        named_doom(named->top, ABORTED_BY("a commit that failed"));
    const char *verdict = rc == DBM_UNKNOWN ? "UNKNOWN the transaction's commit was not flushed"
                          : rc != DBM_OK    ? named->verdict
                          : parent == NULL  ? "COMMITTED the transaction has been committed"
                                           : "COMMITTED the child has been committed to its parent";
    named_retire(&service->registry, named, verdict);
    return rc;
}

static DbmRc run_commit(const struct call *call)
{
    struct named *parent = call->named->parent;
    if (parent != NULL && !visits_add(&call->client->visits, parent, false))
        return refuse_memory(call->client);
    return answer_ok(call, tx_commit(call));
}

/* A descendant may be in the middle of a command, which must end first. */
static DbmRc run_abort(const struct call *call)
{
    struct registry *registry = &call->client->service->registry;
    struct named *named = call->named;
    named_doom(named, ABORTED_BY("a client's ABORT"));
    if (named->children.first != NULL)
        named_sweep(registry, named);
    while (named->children.first != NULL)
        pth_nap(pth_time(0, NAP_US));
    DbmRc rc = DbmAbort(named->tid);
    named_retire(registry, named, named->verdict);
    return answer_ok(call, rc);
}

/* ---- Commands within ---- */

static DbmRc run_command(const struct call *call)
{
    struct client *client = call->client;
    const struct command *command = command_of(call);
    if (command == NULL)
        return REFUSED;
    if (command->access == ACCESS_NONE && command->run != run_ping)
        return refuse(client, "ERR '%s' is not allowed inside TX", command->name);
    /* With options, SET's reply depends on what it replaces. */
    bool is_once_only = command->flags & ONCE_ONLY || (command->run == run_set && call->count > 3);
    if (!visits_add(&client->visits, call->named, is_once_only))
        return refuse_memory(client);
    DbmRc rc = transact(call, command->access, command->run);

    /* A client that gave up waiting has hung up, and the next in turn may be its second try. */
    if (is_once_only && call->named->commands > 1 && client_has_hung_up(client))
        named_doom(call->named->top, LOST_REPLY);
    return rc == DBM_OK && call->named->verdict != NULL ? refuse(client, "%s", call->named->verdict)
                                                        : rc;
}

/* The call's words are those after the id. */
static DbmRc run_within(const struct call *call)
{
    Datum verb = call->words[0];
    if (word_is(verb, "abort"))
        return call->count == 1 ? run_abort(call) : refuse_arity(call->client, "tx|abort");
    if (call->named->children.first != NULL && !word_is(verb, "ping"))
        return refuse(call->client, "ERR the transaction has open children: end them first");
    if (word_is(verb, "commit"))
        return call->count == 1 ? run_commit(call) : refuse_arity(call->client, "tx|commit");
    if (word_is(verb, "prepare"))
        return call->count == 2 ? run_prepare(call) : refuse_arity(call->client, "tx|prepare");
    return run_command(call);
}

DbmRc run_tx(const struct call *call)
{
    if (word_is(call->words[1], "begin"))
        return begin(call);
    if (call->count == 2)
        return refuse_arity(call->client, "tx");
    struct call within = *call;
    within.words += 2;
    within.count -= 2;
    if (enter_by_id(&within, call->words[1]) != DBM_OK)
        return REFUSED;

    struct named *named = within.named;
    DbmRc rc = run_within(&within);
    if (rc == DBM_DEADLOCK)
        named_doom(named->top, ABORTED_BY("a deadlock"));
    /* What was sent before the error could be seen must not commit half of the work. */
    if ((rc != DBM_OK || reply_is_error(call->out)) && named->verdict == NULL &&
        client_has_sent(call->client, named->id))
        named_doom(named->top, ABORTED_BY("an error in the middle of a pipeline"));
    rc = refuse_failure(call->client, rc);
    tx_leave(&within);
    return rc;
}

DbmRc run_lastcommit(const struct call *call)
{
    if (call->count > 2)
        return refuse_arity(call->client, "lastcommit");
    DbmStatistics stats = {.size = sizeof stats};
    DbmTime time;
    DbmRc rc = call->count == 1 ? DbmStats(call->client->service->file, &stats)
                                : take_integer(call, call->words[1], 0, &time);
    if (rc == DBM_OK && call->count == 2)
        rc = DbmHistoryCommitAt(call->dbm, time, &stats.commits);
    reply_integer(call->out, (int64_t)stats.commits);
    return rc;
}
