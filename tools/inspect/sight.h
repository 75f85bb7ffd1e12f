/*
 * state.h - the committed pages of a database, for a command that shows them.
 *
 * They are the engine's, with the intention file replayed.  Where the engine
 * refuses the database they are those of the last apply, and the user is told.
 * Damage is said as it is met, and the command goes on around it.
 */
#ifndef TDBM_TOOLS_INSPECT_STATE_H
#define TDBM_TOOLS_INSPECT_STATE_H

#include "tools/command.h"
#include "tools/inspect/disk.h"
#include "tools/inspect/roster.h"
#include "txn/tree/database.h"

struct state {
    struct pager pager; /* first; it only reads */
    const struct request *request;
    bool skips_replay;
    struct image *image;
    struct call call; /* its store is NULL if `disk` serves instead */
    struct disk disk;
    struct roster roster;
    uint64_t problems;
};

typedef DbmRc state_work(struct state *state);

/*
 * `state` has its request, perhaps `skips_replay`, and otherwise zeros.  If `work`
 * gives DBM_NOTFOUND, it has printed the message itself.
 */
enum status state_run(struct state *state, state_work *work);

/* Say and count damage, and give DBM_OK for it.  DBM_CANCELLED once the command should stop. */
DbmRc state_note(struct state *state, DbmRc rc);

/* Whether the intention file has a newer version of the page than the database file. */
bool state_is_changed(const struct state *state, page_id id);

/* The table that the user has asked for.  It lacks the user's own functions. */
DbmRc state_table(const struct state *state, struct table *table,
                  const struct stored_table **stored);

#endif
