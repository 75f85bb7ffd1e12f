/* dispatcher.c - accepts connections, and runs the rounds: read, work, flush and send. */
#include "tools/serve/dispatcher.h"

#include "tools/serve/note.h"

#include <errno.h>
#include <pth.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum { TICK_MS = 100, FAREWELL_MS = 2000 };

struct connections {
    struct connection **each;
    size_t count;
};

struct dispatcher {
    struct service *service;
    struct listener *listener;
    struct poller poller;
    bool is_asleep, is_accepting, has_failed;
    size_t capacity;
    struct connections all, changed, settling;
    uint64_t next_tick_ms;
    uint64_t stop_ms; /* 0, or when replies that are still unsent are given up */
};

static volatile sig_atomic_t is_told_to_stop;

static void on_signal(int number)
{
    (void)number;
    is_told_to_stop = true;
}

void dispatcher_notice(struct connection *connection)
{
    struct dispatcher *dispatcher = connection->dispatcher;
    if (!connection->is_changed)
        dispatcher->changed.each[dispatcher->changed.count++] = connection;
    connection->is_changed = true;
    if (dispatcher->is_asleep)
        poller_ring(&dispatcher->poller);
    dispatcher->is_asleep = false;
}

/* ---- Coming and going ---- */

static void set_accepting(struct dispatcher *dispatcher, bool accepts)
{
    if (poller_watch(&dispatcher->poller, dispatcher->listener->fd, dispatcher->listener,
                     dispatcher->is_accepting ? POLLER_IN : 0, accepts ? POLLER_IN : 0))
        dispatcher->is_accepting = accepts;
}

static void admit(struct dispatcher *dispatcher, int fd)
{
    static const char full[] = "-ERR max number of clients reached\r\n";
    struct service *service = dispatcher->service;
    struct connection *connection =
        dispatcher->all.count < dispatcher->capacity
            ? connection_open(dispatcher, service, &dispatcher->poller, fd)
            : NULL;
    bool has_room =
        connection != NULL && service->connections < (size_t)service->settings->max_connections;
    if (!has_room) {
        service->rejected++;
        (void)send(fd, full, sizeof full - 1, MSG_NOSIGNAL);
    }
    if (connection == NULL) {
        close(fd);
        return;
    }
    connection->is_counted = has_room;
    connection->client.is_closing = !has_room;
    service->connections += has_room;
    connection->place = dispatcher->all.count;
    dispatcher->all.each[dispatcher->all.count++] = connection;
    dispatcher_notice(connection);
}

static void accept_some(struct dispatcher *dispatcher)
{
    for (int i = 0; i < MOST_TURNED_AWAY; i++) {
        int fd = poller_accept(dispatcher->listener->fd);
        if (fd < 0) {
            if (errno == EMFILE || errno == ENFILE || errno == ENOMEM || errno == ENOBUFS)
                set_accepting(dispatcher, false); /* until the next tick */
            return;
        }
        admit(dispatcher, fd);
    }
}

static void remove_connection(struct dispatcher *dispatcher, struct connection *connection)
{
    struct connection *last = dispatcher->all.each[--dispatcher->all.count];
    last->place = connection->place;
    dispatcher->all.each[last->place] = last;
    dispatcher->service->connections -= connection->is_counted;
    connection_close(connection);
}

/* A command that has begun is finished and answered.  Open transactions are aborted. */
static void begin_to_stop(struct dispatcher *dispatcher)
{
    dispatcher->stop_ms = monotonic_ms() + FAREWELL_MS;
    listener_close(dispatcher->listener);
    for (size_t i = 0; i < dispatcher->all.count; i++) {
        dispatcher->all.each[i]->client.is_closing = true;
        dispatcher_notice(dispatcher->all.each[i]);
    }
    registry_abort_all(&dispatcher->service->registry);
}

/* ---- A round ---- */

/* While a worker waits inside the library, only a wait that Pth knows of lets it go on. */
static void sleep_in_pth(struct dispatcher *dispatcher)
{
    static pth_key_t readable_key = PTH_KEY_INIT;
    static pth_key_t time_key = PTH_KEY_INIT;
    pth_event_t event = pth_event(PTH_EVENT_FD | PTH_UNTIL_FD_READABLE | PTH_MODE_STATIC,
                                  &readable_key, dispatcher->poller.fd);
    if (event != NULL)
        event = pth_event(PTH_EVENT_TIME | PTH_MODE_STATIC | PTH_MODE_CHAIN, &time_key, event,
                          pth_timeout(0, TICK_MS * 1000L));
    dispatcher->is_asleep = true;
    if (event != NULL) {
        pth_wait(event);
        pth_event_isolate(event);
    } else {
        pth_yield(NULL);
    }
    dispatcher->is_asleep = false;
}

static void take_events(struct dispatcher *dispatcher, int timeout_ms)
{
    struct poller_event events[POLLER_MOST_EVENTS];
    int count = poller_wait(&dispatcher->poller, timeout_ms, events);
    for (int i = 0; i < count; i++) {
        if (events[i].owner == dispatcher->listener)
            accept_some(dispatcher);
        else
            connection_take_event(events[i].owner, events[i].has_input);
    }
}

static void tick(struct dispatcher *dispatcher)
{
    uint64_t now = monotonic_ms();
    if (now < dispatcher->next_tick_ms)
        return;
    /* Clients are not to blame for the time that the server stood still, as in a slow flush. */
    uint64_t late_ms = now - dispatcher->next_tick_ms;
    dispatcher->next_tick_ms = now + TICK_MS;
    registry_tick(&dispatcher->service->registry,
                  TICK_MS + (late_ms < TICK_MS ? late_ms : TICK_MS));
    if (dispatcher->stop_ms == 0)
        set_accepting(dispatcher, true);
    for (size_t i = 0; i < dispatcher->all.count; i++) {
        struct connection *connection = dispatcher->all.each[i];
        if (dispatcher->stop_ms != 0 && now >= dispatcher->stop_ms &&
            connection->sendable > connection->client.replies.sent)
            connection_lose(connection);
        connection_tick(connection, now);
    }
}

/* Without its mirror a database takes no writes, but can still be read. */
static DbmRc sync_database(Dbm *dbm)
{
    DbmRc rc = DbmSync(dbm);
    return rc == DBM_OFFLINE ? DBM_OK : rc;
}

static bool flush(struct dispatcher *dispatcher)
{
    DbmRc rc = dispatcher->has_failed ? DBM_FAILED : sync_database(dispatcher->service->dbm);
    if (rc != DBM_OK && !dispatcher->has_failed)
        note("%s", DbmErrorMessage());
    dispatcher->has_failed |= rc == DBM_UNKNOWN || DbmRcClass(rc) == DBM_FATAL;
    return rc == DBM_OK;
}

/* Workers may run during the flush.  What they finish meanwhile waits for the next. */
static void flush_and_send(struct dispatcher *dispatcher)
{
    struct connections batch = dispatcher->changed;
    dispatcher->changed = (struct connections){dispatcher->settling.each, 0};
    dispatcher->settling = batch;

    bool has_replies = false;
    for (size_t i = 0; i < batch.count; i++) {
        struct connection *connection = batch.each[i];
        connection->is_changed = false;
        connection->flushing = connection->client.replies.finished;
        has_replies |= connection->flushing > connection->sendable;
    }
    bool is_durable = !has_replies || flush(dispatcher);
    for (size_t i = 0; i < batch.count; i++) {
        struct connection *connection = batch.each[i];
        if (is_durable)
            connection_release(connection);
        else if (connection->flushing > connection->sendable)
            connection_lose(connection); /* neither success nor failure would be true */
        if (!connection_settle(connection, dispatcher->stop_ms != 0) && !connection->is_changed)
            remove_connection(dispatcher, connection);
    }
}

static void run_round(struct dispatcher *dispatcher)
{
    bool has_work = dispatcher->changed.count > 0 || workers_have_news();
    bool workers_wait = workers_active_jobs() > 0;
    if (workers_wait && !has_work)
        sleep_in_pth(dispatcher);
    else if (workers_wait)
        pth_yield(NULL);
    take_events(dispatcher, has_work || workers_wait ? 0 : TICK_MS);
    workers_run();

    if ((is_told_to_stop || dispatcher->has_failed) && dispatcher->stop_ms == 0)
        begin_to_stop(dispatcher);
    tick(dispatcher);
    flush_and_send(dispatcher);
}

/* ---- Starting ---- */

static bool set_up(struct dispatcher *dispatcher)
{
    size_t size = sizeof(struct connection *);
    dispatcher->all.each = calloc(dispatcher->capacity, size);
    dispatcher->changed.each = calloc(dispatcher->capacity, size);
    dispatcher->settling.each = calloc(dispatcher->capacity, size);
    if (!poller_open(&dispatcher->poller) || dispatcher->all.each == NULL ||
        dispatcher->changed.each == NULL || dispatcher->settling.each == NULL)
        return false;
    set_accepting(dispatcher, true);

    /* A second signal ends the process at once, which the database survives like any crash. */
    struct sigaction stop = {.sa_handler = on_signal, .sa_flags = (int)(SA_RESETHAND | SA_RESTART)};
    sigaction(SIGTERM, &stop, NULL);
    sigaction(SIGINT, &stop, NULL);
    return dispatcher->is_accepting;
}

bool dispatcher_run(struct service *service, struct listener *listener)
{
    struct dispatcher dispatcher = {
        .service = service,
        .listener = listener,
        .capacity = (size_t)service->settings->max_connections + MOST_TURNED_AWAY,
    };
    if (set_up(&dispatcher)) {
        note("listening on %s", listener->name);
        while (dispatcher.stop_ms == 0 || dispatcher.all.count > 0)
            run_round(&dispatcher);
    } else {
        note("could not start: %s", strerror(errno));
        dispatcher.has_failed = true;
    }
    poller_close(&dispatcher.poller);
    free(dispatcher.all.each);
    free(dispatcher.changed.each);
    free(dispatcher.settling.each);
    return !dispatcher.has_failed;
}
