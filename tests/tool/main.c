/* main.c - tdbm(1), run as a user runs it. */
#include "tests/tool/groups.h"

int main(void)
{
    int failures = test_escapes();
    failures += test_arguments();
    failures += test_tables();
    failures += test_past();
    failures += test_moving();
    failures += test_scripts();
    failures += test_stopping();
    failures += test_terminal();
    return failures != 0;
}
