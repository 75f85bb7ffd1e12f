/* specimen.h - a database kept in memory, to be put back and damaged again and again. */
#ifndef TDBM_TESTS_UNIT_SPECIMEN_H
#define TDBM_TESTS_UNIT_SPECIMEN_H

#include "tests/unit/subject.h"

enum { DATABASE_FILE, INTENTION_FILE, FILE_COUNT };

struct saved_file {
    const char *name;
    uint8_t *bytes; /* NULL if there is no such file */
    size_t size;
    unsigned mode;
    bool *in_use; /* for each byte: the state depends on it, or it is a copy of the header */
};

struct specimen {
    struct model model; /* of the first `keys` keys */
    unsigned keys;
    struct saved_file files[FILE_COUNT];
};

enum ending { CLOSED, CRASHED };

/*
 * Open the database, make durable commits of both kinds, and save its files as
 * `ending` leaves them.  `before`, unless NULL, is the specimen to go on from.
 */
void specimen_make(struct specimen *specimen, const struct specimen *before, unsigned keys,
                   enum ending ending);

/* Save the files that are there now, under `model`. */
void specimen_save(struct specimen *specimen, const struct model *model, unsigned keys);
void specimen_free(struct specimen *specimen);

/* Make the working directory hold the specimen's files and nothing else. */
void specimen_restore(const struct specimen *specimen);

/*
 * Read all of the files as they are now, without changing them.  Every answer
 * must be right or DBM_CORRUPT.  Returns whether the open or DbmCheck noticed damage.
 */
bool specimen_read(const struct specimen *specimen);

/* Write to them, close them and read them again, on the same terms. */
void specimen_write(const struct specimen *specimen, struct rng *rng);

#endif
