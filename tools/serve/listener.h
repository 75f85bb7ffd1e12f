/* listener.h - the socket that clients connect to. */
#ifndef TDBM_SERVE_LISTENER_H
#define TDBM_SERVE_LISTENER_H

#include "tools/serve/settings.h"

#include <stdbool.h>
#include <sys/stat.h>

struct listener {
    int fd;           /* does not block; -1 once closed */
    const char *path; /* of a Unix socket that was made */
    struct stat made;
    char name[128]; /* the path, or ADDRESS:PORT */
};

/* A failure has been noted, and leaves nothing to close. */
bool listener_open(struct listener *listener, const struct settings *settings);

/* May be called again. */
void listener_close(struct listener *listener);

#endif
