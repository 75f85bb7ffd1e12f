/*
 * named.h - the named tables of every sample: a hash, a B-tree with a comparator,
 * a recno of fixed records, and a versioned table with an index and an archive.
 */
#ifndef TDBM_TESTS_FORMATS_NAMED_H
#define TDBM_TESTS_FORMATS_NAMED_H

#include "tests/formats/samples.h"

/* With the comparator. */
DbmOpenOptions named_options(unsigned flags);

/* What is in the database file of a crashed sample, and then what is only in its intention file. */
void named_start(Dbm *dbm);
void named_finish(Dbm *dbm);

void named_expect_whole(Dbm *dbm);

#endif
