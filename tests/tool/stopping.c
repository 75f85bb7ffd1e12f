/* stopping.c - signals, and output that cannot be written. */
#include "tests/tool/groups.h"
#include "tests/tool/run.h"

#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static void a_signal_rolls_a_script_back(void **state)
{
    (void)state;
    static const int signals[] = {SIGINT, SIGTERM, SIGHUP};
    for (size_t i = 0; i < sizeof signals / sizeof *signals; i++) {
        struct talk talk;
        talk_by_pipes(&talk, WORDS("db"));
        talk_send(&talk,
                  "put a 1\nbegin\nput b 2\nget b\ncommit"); /* the last line is unfinished */
        talk_await(&talk, "2\n");
        assert_int_equal(kill(talk.pid, signals[i]), 0);
        assert_int_equal(talk_finish(&talk), 128 + signals[i]);
        assert_contains(talk.heard, "rolled back");
        assert_string_equal(directory(), "db");
        assert_string_equal(contents_of("db"), "a=1");
    }
}

/* Ctrl-C also ends the program that feeds it, and then the input looks complete. */
static void an_interrupted_import_is_not_taken_for_finished(void **state)
{
    (void)state;
    assert_int_equal(mkfifo("in", 0600), 0);
    struct talk talk;
    talk_by_pipes(&talk, WORDS("import", "db", "in", "--format=hex"));
    int in = open("in", O_WRONLY | O_CLOEXEC); /* returns once the tool has opened it */
    assert_int_equal(write(in, "61\t31\n", 6), 6);
    assert_int_equal(kill(talk.pid, SIGINT), 0);
    close(in);
    assert_int_equal(talk_finish(&talk), 128 + SIGINT);
    assert_string_equal(directory(), "in");
}

static void a_reader_that_leaves_ends_it_quietly(void **state)
{
    (void)state;
    int ends[2];
    assert_int_equal(pipe2(ends, O_CLOEXEC), 0);
    close(ends[0]);
    const struct outcome *outcome =
        tool_run_with(text("put a 1\nbegin\nput b 2\nlist\ncommit\n"), ends[1], WORDS("db"));
    close(ends[1]);
    assert_int_equal(outcome->status, 128 + SIGPIPE);
    assert_string_equal(outcome->err, "");
    assert_string_equal(directory(), "db");
    assert_string_equal(contents_of("db"), "a=1");
}

static void output_that_is_lost_is_an_error(void **state)
{
    (void)state;
    static char large[100000];
    memset(large, 'x', sizeof large);
    add_record("db", text("a"), (Datum){large, sizeof large, ALIGN0});
    int full = open("/dev/full", O_WRONLY | O_CLOEXEC);
    assert_true(full >= 0);
    const char *const *const cases[] = {
        WORDS("count", "db"),
        WORDS("get", "db", "a", "--raw"),
        WORDS("list", "db", "--values"),
        WORDS("export", "db"),
        WORDS("--help"),
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        assert_says(tool_run_with(text(""), full, cases[i]), 5, "No space left");
    close(full);

    assert_says(tool_run_with(text("put a 1\nget a\n"), CLOSED, WORDS("db")), 5, "could not write");
    assert_string_equal(contents_of("db"), "a=1");
}

int test_stopping(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(a_signal_rolls_a_script_back),
        scratch_test(an_interrupted_import_is_not_taken_for_finished),
        scratch_test(a_reader_that_leaves_ends_it_quietly),
        scratch_test(output_that_is_lost_is_an_error),
    };
    return cmocka_run_group_tests_name("stopping", tests, NULL, NULL);
}
