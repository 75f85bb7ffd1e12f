/*
 * dispatcher.h - the server's loop.
 *
 * Each round it reads from the sockets, lets the workers run the requests, flushes, and
 * sends the replies that were finished before the flush.  That is group commit; and since
 * every reply takes this way, none shows what power loss could take back.  A round in which
 * nothing was committed has nothing to flush.
 */
#ifndef TDBM_SERVE_DISPATCHER_H
#define TDBM_SERVE_DISPATCHER_H

#include "tools/serve/connection.h"
#include "tools/serve/listener.h"

/* Connections past the limit that are being told so. */
enum { MOST_TURNED_AWAY = 16 };

/* Serve until SIGTERM or SIGINT, and close the listener.  A failure has been noted. */
bool dispatcher_run(struct service *service, struct listener *listener);

/* Have the connection settled after the next flush.  From any thread. */
void dispatcher_notice(struct connection *connection);

#endif
