/* old_files.h - databases of other libraries, which Perl's modules write. */
#ifndef TDBM_TESTS_NDBM_OLD_FILES_H
#define TDBM_TESTS_NDBM_OLD_FILES_H

#include "tests/ndbm/pair.h"

enum { OLD_RECORDS = 300 };

/* Run a script.  The test is skipped without Perl or the module. */
void run_perl(const char *module, const char *script);

/* Write the records below to `name`.  The files' times are set far back. */
void write_old(const char *module, const char *name);

/* Each lasts until the next call of its function. */
datum old_key(unsigned number);
datum old_value(unsigned number);
/* The number of a key, which must be one of those. */
unsigned old_number(datum key);

/* Whether fetches and a walk find all those records, and `more` others. */
bool holds_old(DBM *db, unsigned more);
/* The same through a new read-only handle on "db". */
bool db_holds_old(unsigned more);

/* Add the record "new". */
bool store_new(DBM *db);

bool is_tdbm_file(const char *path);

#endif
