/*
 * script.h - do a list of actions on the database, and keep the ledger.
 *
 * A call may fail only through the seam's fault.  Then it must give the fault's
 * code and errno and change nothing, and the script carries on as a program
 * would: with the next call, or after a failed flush with a new handle.
 */
#ifndef TDBM_TESTS_CRASH_SCRIPT_H
#define TDBM_TESTS_CRASH_SCRIPT_H

#include "tests/crash/client.h"
#include "tests/crash/ledger.h"

/* All but the first three open the database if it is closed. */
enum verb {
    END,
    CLOSE,
    TRUNCATE, /* close, and open with DBM_OPEN_TRUNCATE */
    OPEN,
    SINGLES,     /* `count` changes under a NULL Tid */
    TRANSACTION, /* one of `count` changes */
    NESTED,      /* the same in a parent, in children that commit and in one that aborts */
    CLEAR,       /* a transaction that deletes all but the first `count` keys */
    SYNC,
    READ,         /* everything; this settles which commits are there */
    READ_DURABLY, /* the same in a durable transaction, so what it saw must last */
    CHECK,
    PRECOMMIT,       /* a transaction in slot `count`, if that is free */
    COMMIT_PREPARED, /* the one in slot `count`, if any; through DbmRecover if it has no Tid */
    ABORT_PREPARED,
    COMPACT,
    BACKUP, /* once, to BACKUP_FILE */
    TABLE, /* a transaction of `count` changes that also creates and fills the table, or drops it */
    INDEX, /* likewise */
    VACUUM,       /* of what was replaced at least `count` commits ago */
    MIRROR,       /* to MIRROR_FILE */
    RESTORE,      /* from BACKUP_FILE, if that has been made */
    SWAP,         /* the handle and its twin */
    SNAPSHOT,     /* begin one, and read a single key in it */
    READ_SNAPSHOT /* all the rest, unless a close has ended it; and end it */
};

enum sizes {
    SMALL,       /* a few to a page; one change in four is a delete */
    LARGE,       /* larger than a page */
    HUGE_VALUES, /* 64 of them make a transaction that commits by a checkpoint */
    HUGE_REPEATS /* of one key; 1,000 of them are too many for a lazy transaction to log */
};

struct action {
    enum verb verb;
    unsigned count;
    enum sizes sizes;
    DbmCommitMode mode; /* of a transaction; 0: the handle's */
};

struct script {
    struct settings settings;
    struct ledger *ledger;
    struct rng rng;
    /* Another process's flush.  A write makes that good; a mere flush may end the handle. */
    bool others_may_fail;

    struct client client;
    bool may_meet_failure; /* in the present action */
    int last_own;          /* the newest state that this handle has committed */
    unsigned failures;     /* of the seam, before the present call */
    unsigned changes;      /* so far */
    unsigned snapshots;    /* that were read to the end */
    uint64_t vacuumed;     /* versions */
    uint64_t checkpoints;  /* that the database had had at the last CHECK */
};

/* Stops at the first problem. */
void script_run(struct script *script, const struct action *actions);

#endif
