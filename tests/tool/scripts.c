/* scripts.c - commands on standard input, and their transactions. */
#include "tests/tool/groups.h"
#include "tests/tool/run.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void transactions_nest(void **state)
{
    (void)state;
    add_record("db", text("a"), text("1"));
    assert_prints(fed("begin\nget a\nput b 2\n"
                      "begin\ndel a\nput c 3\nput d 4\ncount\nabort\n"
                      "begin\nput e 5\ncommit\ncount\ncommit\ncount",
                      "db"),
                  "1\n3\n3\n3\n");
    assert_string_equal(contents_of("db"), "a=1 b=2 e=5");
}

static void the_first_error_stops_it_and_rolls_back(void **state)
{
    (void)state;
    static const struct {
        const char *line;
        int status;
        const char *message;
    } cases[] = {
        {"get none", 1, "line 5: no such key"},
        {"pot c 3", 2, "line 5: unknown command"},
        {"put c \"3", 2, "line 5: a quotation is not closed"},
        {"put c --file -", 2, "line 5: standard input has the commands"},
        {"precommit", 2, "line 5: only the outermost"},
        {"compact", 2, "line 5: compact cannot run within a transaction"},
        {"quit", 2, "not committed"},
        {"begin", 2, "not committed"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        char script[100];
        snprintf(script, sizeof script, "put a 1\nbegin\nput b 2\nbegin\n%s\ncommit\ncommit\n",
                 cases[i].line);
        const struct outcome *outcome = fed(script, "db");
        assert_says(outcome, cases[i].status, cases[i].message);
        assert_contains(outcome->err, "rolled back");
        assert_string_equal(contents_of("db"), "a=1");
    }
    assert_says(fed("commit\n", "db"), 2, "no transaction is open");
}

static void it_is_read_as_editors_save_it(void **state)
{
    (void)state;
    assert_prints(fed("\xef\xbb\xbfput a 1\r\n\r\n  # it's a comment\r\nput \"b c\" '--'\r\n"
                      "put #d\t\"\"\r\n",
                      "db"),
                  "");
    assert_string_equal(contents_of("db"), "#d= a=1 b c=--");
    Datum utf16 = {(char[]){"\xff\xfeq\0u\0i\0t"}, 10, ALIGN0};
    assert_says(tool_run_with(utf16, CAPTURED, WORDS("db")), 2, "UTF-16");
}

static void a_precommit_outlasts_its_script(void **state)
{
    (void)state;
    const struct outcome *outcome = fed("begin\nput a 1\nprecommit\n", "db");
    assert_int_equal(outcome->status, 0);
    char id[64];
    snprintf(id, sizeof id, "%.*s", (int)strcspn(outcome->out, "\n"), outcome->out);
    assert_contains(tool("indoubt", "db")->out, id);
    assert_says(tool("get", "db", "a"), 4, id);

    /* Nor does a later mistake take the promise back. */
    assert_int_equal(fed("begin\nput b 2\nprecommit --global-id='x y'\nput c 3\n", "db")->status,
                     2);
    assert_contains(tool("indoubt", "db", "--json")->out, ",\"global_id\":\"x y\",");
    assert_prints(tool("resolve", "db", "x y", "abort"), "");
    assert_prints(tool("resolve", "db", id, "commit"), "");
    assert_says(tool("resolve", "db", id, "commit"), 1, "no such transaction");
    assert_int_equal(fed("begin\nget a\nput d 4\nprecommit\ncommit\n", "db")->status, 0);
    assert_string_equal(contents_of("db"), "a=1 d=4");
}

static void an_import_creates_the_database_only_with_its_commit(void **state)
{
    (void)state;
    file_write("in", "61\t31\n", 6);
    assert_says(fed("begin\nimport in --format hex\nabort\n", "db"), 0, "imported");
    assert_string_equal(directory(), "in");
    assert_int_equal(
        fed("begin\nimport in --format hex\nprecommit\ncommit\nput b 2\n", "db")->status, 0);
    assert_string_equal(contents_of("db"), "a=1 b=2");

    struct talk late;
    talk_by_pipes(&late, WORDS("other"));
    talk_send(&late, "begin\nimport in --format hex\n");
    talk_await(&late, "imported");
    add_record("other", text("first"), text("1"));
    talk_send(&late, "commit\n");
    assert_int_equal(talk_finish(&late), 4);
    assert_string_equal(contents_of("other"), "first=1");
    assert_string_equal(directory(), "db in other");
}

/* A writable open would checkpoint what a killed writer has left. */
static void looking_changes_nothing(void **state)
{
    (void)state;
    struct talk writer;
    talk_by_pipes(&writer, WORDS("db"));
    talk_send(&writer, "put a 1\nget a\n");
    talk_await(&writer, "1\n");
    assert_int_equal(kill(writer.pid, SIGKILL), 0);
    assert_int_equal(talk_finish(&writer), 128 + SIGKILL);

    static const char *const names[] = {"db", "db.trans"};
    uint8_t *before[2];
    size_t sizes[2];
    for (size_t i = 0; i < 2; i++)
        before[i] = file_read(names[i], &sizes[i]);
    assert_int_equal(
        fed("begin\nget a\nlist\ncount\nexport\ncommit\ninfo\nindoubt\ncheck\nbackup copy\n", "db")
            ->status,
        0);
    for (size_t i = 0; i < 2; i++) {
        size_t size;
        uint8_t *after = file_read(names[i], &size);
        assert_int_equal(size, sizes[i]);
        assert_memory_equal(after, before[i], size);
        free(after);
        free(before[i]);
    }
    assert_string_equal(contents_of("copy"), "a=1");
}

int test_scripts(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(transactions_nest),
        scratch_test(the_first_error_stops_it_and_rolls_back),
        scratch_test(it_is_read_as_editors_save_it),
        scratch_test(a_precommit_outlasts_its_script),
        scratch_test(an_import_creates_the_database_only_with_its_commit),
        scratch_test(looking_changes_nothing),
    };
    return cmocka_run_group_tests_name("scripts", tests, NULL, NULL);
}
