/* client.h - one database in the working directory, through tdbm.h or through ndbm. */
#ifndef TDBM_TESTS_CRASH_CLIENT_H
#define TDBM_TESTS_CRASH_CLIENT_H

#include "compat/ndbm.h"
#include "tests/support/model.h"

#define DATABASE "db.pag"
#define SPARE "db.dir"
#define INTENTIONS DATABASE ".trans"
#define BACKUP_FILE "copy"

/* So many transactions can be precommitted at a time. */
enum { PREPARED_SLOTS = 2 };

/* A zero field takes the library's default. */
struct settings {
    bool ndbm;  /* then `mode` is lazy or log, and `spare` is all else that counts */
    bool spare; /* no intention file can be created */
    DbmCommitMode mode;
    uint64_t intention_limit, memory_limit;
};

/* All zeros is closed. */
struct client {
    Dbm *dbm;
    DBM *ndbm;
    Tid *prepared[PREPARED_SLOTS];
};

static inline bool client_is_open(const struct client *client)
{
    return client->dbm != NULL || client->ndbm != NULL;
}

/* Each leaves errno as the library set it.  `flags` are of enum DbmOpenFlag. */
DbmRc client_open(struct client *client, const struct settings *settings, unsigned flags);
DbmRc client_close(struct client *client);
/* Under ndbm there is no `tid`, and a value must have no alignment. */
DbmRc client_change(struct client *client, Tid *tid, struct model_change change);
DbmRc client_compare(struct client *client, Tid *tid, const struct model *model, bool *same);

#endif
