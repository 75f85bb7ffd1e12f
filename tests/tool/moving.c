/* moving.c - tables through export and import. */
#include "tests/tool/groups.h"
#include "tests/tool/run.h"

static void a_past_state_is_exported(void **state)
{
    (void)state;
    assert_prints(fed("create --backend versioned\nput a 1\nput a 2\nput b 3\n", "db"), "");
    assert_string_equal(tool("export", "db", "--as-of=1", "--format=tsv")->out, "a\t1\n");
}

int test_moving(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(a_past_state_is_exported),
    };
    return cmocka_run_group_tests_name("moving", tests, NULL, NULL);
}
