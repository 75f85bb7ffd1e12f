/* dropin.c - what ndbm and dbm programs rely on.  An argument is a pattern for the tests' names. */
#include "tests/ndbm/groups.h"
#include "tests/support/support.h"

int main(int argc, char **argv)
{
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    int failed = test_calls() + test_walks() + test_old_dbm() + test_opening() + test_bad_input() +
                 test_foreign() + test_locks() + test_sharing() + test_moving() + test_rights() +
                 test_full_disk() + test_backends() + test_signals() + test_daemons();
    return failed != 0;
}
