/* poller.h - waiting for many sockets at once.  Only the server uses it. */
#ifndef TDBM_SYS_POLLER_H
#define TDBM_SYS_POLLER_H

#include <stdbool.h>
#include <stdint.h>

struct poller {
    int fd; /* readable while there are events */
    int bell_fd;
};

enum { POLLER_IN = 1, POLLER_OUT = 2, POLLER_MOST_EVENTS = 256 };

struct poller_event {
    void *owner;
    bool has_input; /* or a hang-up or an error, which a read will tell apart */
};

/* False, with errno set, on failure.  Close it either way. */
bool poller_open(struct poller *poller);
void poller_close(struct poller *poller);

/* Watch `fd` for the events `wanted` instead of `before`.  With none, not even for a hang-up. */
bool poller_watch(struct poller *poller, int fd, void *owner, unsigned before, unsigned wanted);

/* As accept(), but the socket does not block, and closes on exec. */
int poller_accept(int listener);

/* End a wait, on the poller or on its descriptor, without an event. */
void poller_ring(struct poller *poller);

/* The number of events. */
int poller_wait(struct poller *poller, int timeout_ms,
                struct poller_event events[POLLER_MOST_EVENTS]);

/* A clock for time-outs: cheap, and right to a few milliseconds. */
uint64_t monotonic_ms(void);

#endif
