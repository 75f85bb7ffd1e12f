/*
 * server.c - a GNU Pth server of balances.  Link with -ltdbm-pth -lpth.
 *
 * A connection has a thread and a transaction, and each request is a child of
 * that.  So a request that fails half way leaves no trace, and costs the client
 * nothing that it did before.  Hanging up aborts what is not committed.
 *
 *   get NAME                answers with the balance
 *   add NAME AMOUNT ...     changes all of the balances, or none
 *   commit                  makes the requests so far permanent
 *
 * It serves server.db on the socket server.socket.  To stop it, kill it.
 */
#include "money.h"

#include <errno.h>
#include <pth.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

static Dbm *ledger;

struct request {
    char text[256];
    char answer[32];
};

static DbmRc add_all(Dbm *dbm, Tid *tid, const char *pairs)
{
    char name[64];
    char digits[19];
    for (int used; *pairs != '\0'; pairs += used) {
        if (sscanf(pairs, "%63s %18s %n", name, digits, &used) != 2)
            return DBM_CANCELLED;
        char *end;
        int64_t amount = strtoll(digits, &end, 10);
        DbmRc rc = *end != '\0' ? DBM_CANCELLED : add_to_balance(dbm, tid, name, amount);
        if (rc != DBM_OK)
            return rc;
    }
    return DBM_OK;
}

/* Runs in the child.  While it waits for a lock, Pth runs the other connections. */
static DbmRc perform(void *context, Dbm *dbm, Tid *tid)
{
    struct request *request = context;
    if (strncmp(request->text, "add ", 4) == 0)
        return add_all(dbm, tid, request->text + 4);
    if (strncmp(request->text, "get ", 4) != 0)
        return DBM_CANCELLED;
    int64_t balance;
    DbmRc rc = get_balance(DbmFetch, dbm, tid, request->text + 4, &balance);
    snprintf(request->answer, sizeof request->answer, "%lld", (long long)balance);
    return rc;
}

static const char *answer(Tid **session, struct request *request)
{
    if (strcmp(request->text, "commit") == 0) {
        check(DbmCommit(*session)); /* the others run during the flush, too */
        check(DbmBegin(NULL, session));
        return "committed";
    }
    DbmRc rc = DbmRun(ledger, *session, NULL, perform, request);
    if (rc == DBM_CANCELLED)
        return "refused";
    if (rc == DBM_DEADLOCK) { /* over the locks of earlier requests: another try would not help */
        check(DbmAbort(*session));
        check(DbmBegin(NULL, session));
        return "start again";
    }
    check(rc);
    return request->answer;
}

static void *serve(void *argument)
{
    int connection = *(int *)argument;
    free(argument);
    Tid *session;
    check(DbmBegin(NULL, &session));
    for (;;) {
        struct request request = {.answer = "done"};
        ssize_t size = pth_read(connection, request.text, sizeof request.text);
        if (size <= 0)
            break;
        const char *reply =
            size < (ssize_t)sizeof request.text ? answer(&session, &request) : "too long";
        if (pth_write(connection, reply, strlen(reply)) < 0)
            break;
    }
    check(DbmAbort(session));
    close(connection);
    return NULL;
}

static int listen_on_socket(void)
{
    struct sockaddr_un address = {AF_UNIX, "server.socket"};
    int listener = socket(AF_UNIX, SOCK_SEQPACKET, 0); /* which keeps requests apart */
    require(listener >= 0 && (unlink(address.sun_path) == 0 || errno == ENOENT) &&
                bind(listener, (struct sockaddr *)&address, sizeof address) == 0 &&
                listen(listener, SOMAXCONN) == 0,
            address.sun_path);
    return listener;
}

int main(void)
{
    signal(SIGPIPE, SIG_IGN);
    require(pth_init(), "pth_init");
    check(DbmOpen("server.db", DBM_PERSISTENT, NULL, &ledger, NULL));
    int listener = listen_on_socket();
    puts("ready");
    fflush(stdout);

    pth_attr_t detached = pth_attr_new();
    require(pth_attr_set(detached, PTH_ATTR_JOINABLE, FALSE), "pth_attr_set");
    for (;;) {
        int *connection = malloc(sizeof *connection);
        require(connection != NULL, "malloc");
        *connection = pth_accept(listener, NULL, NULL);
        require(*connection >= 0, "pth_accept");
        require(pth_spawn(detached, serve, connection) != NULL, "pth_spawn");
    }
}
