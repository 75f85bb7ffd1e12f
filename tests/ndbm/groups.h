/* groups.h - each runs the tests of one file, and returns how many failed. */
#ifndef TDBM_TESTS_NDBM_GROUPS_H
#define TDBM_TESTS_NDBM_GROUPS_H

int test_backends(void);
int test_bad_input(void);
int test_calls(void);
int test_daemons(void);
int test_foreign(void);
int test_full_disk(void);
int test_locks(void);
int test_moving(void);
int test_old_dbm(void);
int test_opening(void);
int test_rights(void);
int test_sharing(void);
int test_signals(void);
int test_walks(void);

int test_crowd(void);
int test_killed_writer(void);
int test_transfers(void);
int test_waiting(void);

int test_file_systems(void);
int test_one_file(void);
int test_replaced(void);
int test_scarcity(void);
int test_whole_file_locks(void);

#endif
