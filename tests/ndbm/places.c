/* places.c - where a database lies, and what else uses its file.  An argument is a pattern. */
#include "tests/ndbm/groups.h"
#include "tests/support/support.h"

int main(int argc, char **argv)
{
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    int failed = test_one_file() + test_file_systems() + test_replaced() + test_whole_file_locks() +
                 test_scarcity();
    return failed != 0;
}
