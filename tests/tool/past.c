/* past.c - points, ages, and the commands on versioned tables. */
#include "tests/tool/groups.h"
#include "tests/tool/run.h"
#include "tools/point.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define SECONDS(count) (INT64_C(1000000) * (count))

static int enter_central_europe(void **state)
{
    (void)state;
    return setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3", 1);
}

static void times_are_read_exactly(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        DbmTime time;
    } cases[] = {
        {"2024-02-29T12:00:00Z", SECONDS(1709208000)},
        {"2024-02-29 12:00 UTC", SECONDS(1709208000)},
        {"20240229T130000+0100", SECONDS(1709208000)},
        {"2024-02-29T06:30-05:30", SECONDS(1709208000)},
        {"2024-02-29T13", SECONDS(1709208000)},
        {"2024-02-29T13:00:00,1234567", SECONDS(1709208000) + 123456},
        {"2024-02-29", SECONDS(1709161200)},
        {"2024-02-28T24:00", SECONDS(1709161200)},
        {"2024-03-31T01:59:59", SECONDS(1711846799)},
        {"2024-03-31T03:00", SECONDS(1711846800)},
        {"2024-10-27T02:30+02", SECONDS(1729989000)},
        {"2024-10-27T03:00", SECONDS(1729994400)},
        {"@1709208000.5", SECONDS(1709208000) + 500000},
    };
    struct point point;
    struct reason reason;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        assert_true(point_parse(cases[i].text, &point, &reason) && point.is_time);
        assert_int_equal(point.time, cases[i].time);
    }
    assert_string_equal(time_text_of(SECONDS(1709208000) + 7).text, "2024-02-29T12:00:00.000007Z");

    time_t before = time(NULL);
    assert_true(point_parse("3 days ago", &point, &reason));
    assert_in_range(point.time + SECONDS(3 * 86400), SECONDS(before), SECONDS(time(NULL) + 2));
    DbmTime age;
    assert_true(age_parse("1w2d 3h4m5.5s", &age, &reason));
    assert_int_equal(age, SECONDS(9 * 86400 + 3 * 3600 + 4 * 60 + 5) + 500000);
    assert_false(age_parse("30", &age, &reason));
    assert_false(age_parse("5ms", &age, &reason));
    assert_false(age_parse("-1s", &age, &reason));
    assert_false(age_parse("3 days ago", &age, &reason));
}

static void a_doubtful_point_is_refused_with_the_reason(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"03/04/2024", "order of day, month and year"},
        {"3.4.24 12:00", "order of day, month and year"},
        {"2024-10-27T02:30", "twice in local time, since the clocks went back; add +02:00 for"},
        {"2024-03-31T02:30", "never occurs"},
        {"2023-02-29", "2023-02 has the days 1 to 28"},
        {"2100-02-29T00:00Z", "the days 1 to 28"},
        {"2024-13-01", "no month 13"},
        {"2024-01-01T24:01", "no time 24:01:00"},
        {"2024-01-01T12:60", "no time 12:60:00"},
        {"2024-01-01T12:00 CST", "zones share their names"},
        {"2024-01-01T12:00+1", "not a point"},
        {"2024-01", "not a point"},
        {"2 months ago", "differ in length"},
        {"3d", "add \" ago\""},
        {"99999999999999 weeks ago", "too long"},
        {"@", "Unix seconds"},
        {"@99999999999999999999", "too far"},
        {"18446744073709551615", "too large"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        struct point point;
        struct reason reason;
        assert_false(point_parse(cases[i][0], &point, &reason));
        assert_contains(reason.text, cases[i][1]);
    }
}

/* Commits 1 to 4. */
static void make_history(const char *archive_mode)
{
    assert_prints(tool("create", "db", "--backend=versioned", "--archive-mode", archive_mode), "");
    assert_prints(fed("begin\nput a 1\nput b 1\nput same 1\ncommit\n"
                      "begin\nput a 2\nput same 2\nput brief 1\ncommit\n"
                      "begin\ndel b\ndel brief\nput same 1\nput c 1\ncommit\n"
                      "begin\nput a lost\nabort\nput a 3\n",
                      "db"),
                  "");
}

/* Each line of the output without its second column. */
static const char *without_times(const struct outcome *outcome)
{
    static char rest[sizeof outcome->out];
    assert_int_equal(outcome->status, 0);
    memcpy(rest, outcome->out, sizeof rest);
    for (char *line = rest; *line != '\0'; line = strchr(line, '\n') + 1) {
        char *from = strchr(line, '\t');
        const char *to = strpbrk(from + 1, "\t\n");
        memmove(from, to, strlen(to) + 1);
    }
    return rest;
}

static void the_past_is_read_and_restored(void **state)
{
    (void)state;
    make_history("keep");
    assert_prints(fed("get a --as-of 1\nlist --as-of 2 --from b --reverse\ncount --as-of 0\n"
                      "begin\nput a open\nget a --as-of now\nabort\n"
                      "diff 1 now\ndiff 3 2 --json\ndiff 2 2\n",
                      "db"),
                  "1\nsame\nbrief\nb\n0\n3\n"
                  "changed\ta\t1\t3\nremoved\tb\t1\nadded\tc\t1\n"
                  "[{\"change\":\"added\",\"key\":\"b\",\"new\":\"1\"},"
                  "{\"change\":\"added\",\"key\":\"brief\",\"new\":\"1\"},"
                  "{\"change\":\"removed\",\"key\":\"c\",\"old\":\"1\"},"
                  "{\"change\":\"changed\",\"key\":\"same\",\"old\":\"1\",\"new\":\"2\"}]\n");
    assert_says(tool("get", "db", "c", "--as-of=2"), 1, "no such key");
    assert_says(tool("get", "db", "a", "--as-of=20240229"), 2, "A bare number is a commit");
    assert_says(tool("get", "db", "a", "--as-of=01/02/03"), 2, "\"01/02/03\" is ambiguous");
    assert_says(tool("history", "db", "never"), 1, "no such key");
    assert_says(tool("restore", "db", "b"), 2, "needs --as-of");
    assert_says(fed("restore b --as-of 2\nrestore c --as-of 2\n", "db"), 0, "so it is deleted");
    assert_string_equal(contents_of("db"), "a=3 b=1 same=1");
    assert_string_equal(without_times(fed("history b\nhistory a --since 3 --until 3\n", "db")),
                        "1\tput\t1\n3\tdel\n5\tput\t1\n2\tput\t2\n");
    assert_string_equal(without_times(tool("log", "db", "--since=1", "--until=3")), "2\n3\n");
    assert_says(fed("put --table t a 1\nlog --table t\n", "db"), 2, "keeps no past");
}

static void a_time_in_the_log_means_its_commit(void **state)
{
    (void)state;
    make_history("keep");
    char times[2][40];
    assert_int_equal(sscanf(tool("log", "db")->out, "1 %39s 2 %39s", times[0], times[1]), 2);
    assert_prints(tool("get", "db", "a", "--as-of", times[0]), "1\n");
    assert_prints(tool("get", "db", "a", "--as-of", times[1]), "2\n");
}

static void a_precommitted_script_can_still_look(void **state)
{
    (void)state;
    make_history("keep");
    const struct outcome *outcome =
        fed("begin\nput a 4\nprecommit\nget a --as-of 4\ninfo\ncommit\n", "db");
    assert_int_equal(outcome->status, 0);
    assert_contains(outcome->out, "\n3\nfile: db\n");
}

static void a_vacuum_archives_or_drops(void **state)
{
    (void)state;
    make_history("keep");
    assert_says(tool("vacuum", "db", "--older-than=30d"), 0, "vacuumed 0 old versions");
    assert_says(tool("vacuum", "db", "--older-than=0s", "--archive=old"), 0, "vacuumed");
    assert_prints(tool("get", "db", "a", "--as-of=1"), "1\n");
    assert_int_equal(unlink("old"), 0);
    assert_says(tool("get", "db", "a", "--as-of=1"), 5, "vacuum --forget-archive");
    assert_prints(tool("get", "db", "a"), "3\n");
    assert_says(tool("backup", "db", "new"), 5, "archive");
    assert_says(tool("vacuum", "db"), 2, "needs --older-than");
    assert_says(tool("vacuum", "db", "--forget-archive"), 0, "the archive is forgotten");
    assert_int_equal(tool("backup", "db", "new")->status, 0);
    assert_says(tool("get", "new", "a", "--as-of=1"), 5, "cannot read as of commit 1");

    scratch_clear();
    make_history("none");
    assert_says(tool("vacuum", "db", "--older-than=0s"), 0, "vacuumed");
    assert_says(tool("get", "db", "a", "--as-of=1"), 5, "cannot read as of commit 1");
    const struct outcome *outcome = tool("history", "db", "a");
    assert_contains(outcome->err, "a vacuum has dropped");
    assert_string_equal(without_times(outcome), "4\tput\t3\n");
    assert_string_equal(directory(), "db");
}

static void a_repeating_vacuum_ends_with_ctrl_c(void **state)
{
    (void)state;
    make_history("none");
    struct talk vacuum;
    talk_by_terminal(&vacuum, WORDS("vacuum", "db", "--older-than=0s", "--every=0.05s"));
    talk_await(&vacuum, "vacuuming");
    assert_prints(tool("put", "db", "beside", "it"), "");
    assert_int_equal(kill(vacuum.pid, SIGINT), 0);
    talk_await(&vacuum, "vacuumed");
    assert_int_equal(talk_finish(&vacuum), 0);
}

int test_past(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(times_are_read_exactly),
        cmocka_unit_test(a_doubtful_point_is_refused_with_the_reason),
        scratch_test(the_past_is_read_and_restored),
        scratch_test(a_time_in_the_log_means_its_commit),
        scratch_test(a_precommitted_script_can_still_look),
        scratch_test(a_vacuum_archives_or_drops),
        scratch_test(a_repeating_vacuum_ends_with_ctrl_c),
    };
    return cmocka_run_group_tests_name("past", tests, enter_central_europe, NULL);
}
