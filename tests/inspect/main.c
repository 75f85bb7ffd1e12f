/* main.c - the commands of tdbm(1) that look at pages, run as a user runs them. */
#include "tests/inspect/sample.h"

int main(int argc, char **argv)
{
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    int failures = test_looking();
    failures += test_salvage();
    return failures != 0;
}
