/* main.c - the commands of tdbm(1) that look at pages, run as a user runs them. */
#include "tests/inspect/sample.h"

int main(void)
{
    int failures = test_looking();
    failures += test_salvage();
    return failures != 0;
}
