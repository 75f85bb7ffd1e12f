/* recovery.h - the judge of what a power cut has left. */
#ifndef TDBM_TESTS_CRASH_RECOVERY_H
#define TDBM_TESTS_CRASH_RECOVERY_H

#include "tests/crash/client.h"
#include "tests/crash/ledger.h"
#include "tests/crash/power.h"

struct recovery {
    struct settings settings;
    const struct ledger *ledger;
    /* Every so many recoveries, if not 0, are themselves cut, as `again` says. */
    unsigned cut_again_every;
    struct cuts again;
    unsigned count;
};

/*
 * A reader must find exactly a state that the ledger allows, and DbmCheck no
 * fault.  A writer must find the same, and after more commits and a close the
 * database must be one file that holds them and passes the check.  In between
 * it decides what is in doubt.  A backup must be whole, or else absent and not
 * yet due.
 *
 * Several databases are first opened one at a time, in changing order, and none
 * may then be in doubt.  A mirror that the database names must by itself hold an
 * allowed state too; now and then it is the one that the writer gets.
 */
struct judge recovery_judge(struct recovery *recovery);
/* The ledger's state that one of that judge's outcomes stands for. */
int recovery_state(int outcome);

/* The same demands on the files as they are, which hold the ledger's current state or a later. */
void recovery_check_files(const struct settings *settings, const struct ledger *ledger);

#endif
