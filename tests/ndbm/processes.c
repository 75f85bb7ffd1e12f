/* processes.c - processes that are killed and stopped.  An argument is a pattern for the names. */
#include "tests/ndbm/groups.h"
#include "tests/support/support.h"

int main(int argc, char **argv)
{
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    return test_killed_writer() + test_crowd() + test_transfers() + test_waiting() != 0;
}
