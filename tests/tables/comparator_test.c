/* comparator_test.c - a user's order of keys, and its refusal to those who lack it. */
#include "tests/tables/numbered.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { RECORDS = 300 };

static int descending = -1;

static int by_number(void *sign, Datum a, Datum b)
{
    return *(const int *)sign *
           ((DbmRecnoNumber(a) > DbmRecnoNumber(b)) - (DbmRecnoNumber(a) < DbmRecnoNumber(b)));
}

/* Blind to case and to spaces at the end, so equal keys may differ in size too. */
static int by_letters(void *context, Datum a, Datum b)
{
    (void)context;
    for (int i = 0; i < a.dsize || i < b.dsize; i++) {
        int order = (i < a.dsize ? tolower((uint8_t)a.dptr[i]) : ' ') -
                    (i < b.dsize ? tolower((uint8_t)b.dptr[i]) : ' ');
        if (order != 0)
            return order;
    }
    return 0;
}

static const DbmFunction functions[] = {{"reverse", by_number, NULL, &descending},
                                        {"blind", by_letters, NULL, NULL}};

static DbmOpenOptions compared_by(const char *comparator)
{
    DbmOpenOptions options = options_of(DBM_BACKEND_DEFAULT);
    options.comparator = comparator;
    options.functions = functions;
    options.function_count = COUNT(functions);
    return options;
}

static DbmOpenOptions without_reverse(void)
{
    DbmOpenOptions options = compared_by(NULL);
    options.functions = &functions[1];
    options.function_count = 1;
    return options;
}

static void assert_is_reversed(Dbm *dbm)
{
    Datum key;
    DbmCursor *cursor = cursor_on(dbm, NULL);
    for (uint64_t number = RECORDS; number > 0; number--)
        require(DbmCursorNext(cursor, &key, NULL) == DBM_OK && DbmRecnoNumber(key) == number);
    assert_rc(DbmCursorNext(cursor, &key, NULL), DBM_NOTFOUND);
    require(DbmCursorSeek(cursor, number_key(RECORDS + 5), &key, NULL) == DBM_OK &&
            DbmRecnoNumber(key) == RECORDS);
    require(DbmCursorBefore(cursor, number_key(7), &key, NULL) == DBM_OK &&
            DbmRecnoNumber(key) == 8);
    require(DbmCursorPrev(cursor, &key, NULL) == DBM_OK && DbmRecnoNumber(key) == 9);
    DbmCursorClose(cursor);
    DbmTableInfo info = describe(dbm, NULL);
    require(info.backend == DBM_BACKEND_BTREE && strcmp(info.function, "reverse") == 0);
    assert_sound(dbm);
}

static void a_file_opens_in_its_own_order_or_not_at_all(void **state)
{
    (void)state;
    static const char *const paths[] = {DB, "copy"};
    Dbm *dbm = open_with(DB, compared_by("reverse"));
    fill(dbm, NULL, RECORDS, SHORT_VALUE);
    assert_is_reversed(dbm);
    copy_as_crashed();
    assert_ok(DbmClose(dbm));
    for (size_t i = 0; i < COUNT(paths); i++) {
        DbmOpenOptions reading = without_reverse();
        reading.flags = DBM_OPEN_READONLY;
        assert_invalid(try_open(paths[i], reading), "\"reverse\"");
        assert_invalid(try_open(paths[i], options_of(DBM_BACKEND_DEFAULT)), "\"reverse\"");
        assert_invalid(try_open(paths[i], compared_by("blind")), "\"blind\"");
        dbm = open_with(paths[i], compared_by(NULL));
        assert_is_reversed(dbm);
        assert_ok(DbmClose(dbm));
    }
}

static void a_name_stands_for_one_function_at_a_time(void **state)
{
    (void)state;
    Dbm *dbm = open_with(DB, compared_by("reverse"));
    DbmOpenOptions other = compared_by("reverse");
    other.functions = &(DbmFunction){"reverse", by_letters, NULL, NULL};
    other.function_count = 1;
    assert_invalid(try_open(DB, other), "another function");
    other.functions = &(DbmFunction){"reverse", by_number, NULL, &(int){1}};
    assert_invalid(try_open(DB, other), "another function"); /* by its context alone */
    assert_ok(try_open(DB, compared_by("reverse")));
    fill(dbm, NULL, RECORDS, SHORT_VALUE);
    assert_is_reversed(dbm);
    assert_ok(DbmClose(dbm));
    assert_ok(try_open("plain", options_of(DBM_BACKEND_BTREE)));
    assert_invalid(try_open("plain", compared_by("reverse")), "not created with");
}

static Datum padded(const char *word, int size)
{
    static char bytes[SMALL_PAGE];
    Datum key = text(word);
    memset(bytes, ' ', sizeof bytes);
    memcpy(bytes, key.dptr, (size_t)key.dsize);
    return (Datum){bytes, size, ALIGN0};
}

/* Either spelling may be in its page or outside it. */
static void equal_keys_are_one_record_with_its_first_spelling(void **state)
{
    (void)state;
    static const int sizes[] = {4, 50, SMALL_PAGE};
    for (size_t each = 0; each < COUNT(sizes) * COUNT(sizes); each++) {
        int first = sizes[each / COUNT(sizes)];
        int second = sizes[each % COUNT(sizes)];
        Datum key;
        Datum value;
        Dbm *dbm = open_with(DB, compared_by("blind"));
        assert_ok(put(dbm, NULL, "apple", ""));
        assert_ok(put(dbm, NULL, "ZEBRA", ""));
        assert_ok(DbmStore(dbm, NULL, padded("Word", first), text("old"), DBM_INSERT));
        assert_rc(DbmStore(dbm, NULL, padded("WORD", second), text(""), DBM_INSERT), DBM_EXISTS);
        assert_ok(DbmStore(dbm, NULL, padded("wORD", second), number_value(1, 80), DBM_REPLACE));
        copy_as_crashed();
        assert_ok(DbmClose(dbm));

        dbm = open_with(each % 2 ? DB : "copy", compared_by(NULL));
        DbmCursor *cursor = cursor_on(dbm, NULL);
        assert_ok(DbmCursorAfter(cursor, text("APPLE"), &key, &value));
        require(datum_equal(key, padded("Word", first)) && datum_equal(value, number_value(1, 80)));
        DbmCursorClose(cursor);
        assert_sound(dbm);
        assert_ok(DbmDelete(dbm, NULL, padded("word", second)));
        require(has(dbm, NULL, "Word", NULL) && stats_of(dbm).records == 2);
        assert_sound(dbm);
        assert_ok(DbmClose(dbm));
        scratch_clear();
    }
}

static void a_key_is_in_doubt_in_every_spelling(void **state)
{
    (void)state;
    Dbm *dbm = open_with(DB, compared_by("blind"));
    Tid *tid = begin(NULL);
    assert_ok(put(dbm, tid, "Zebra", "1"));
    assert_ok(put(dbm, tid, "apple", "2"));
    assert_ok(DbmPrecommit(tid, NULL));
    assert_rc(put(dbm, NULL, "zEBRA", "3"), DBM_INDOUBT);
    assert_rc(DbmFind(dbm, NULL, text("APPLE "), NULL), DBM_INDOUBT);
    assert_ok(put(dbm, NULL, "Mouse", "4"));
    assert_ok(DbmCommit(tid));
    require(has(dbm, NULL, "ZEBRA", "1") && has(dbm, NULL, "Apple", "2"));
    assert_ok(DbmClose(dbm));
}

static Dbm *open_reversed_table(void)
{
    DbmOpenOptions options = compared_by("reverse");
    options.table = "table";
    return open_with(DB, options);
}

static void only_the_named_table_that_needs_a_function_is_refused(void **state)
{
    (void)state;
    Dbm *table = open_reversed_table();
    fill(table, NULL, RECORDS, SHORT_VALUE);
    assert_ok(DbmClose(table));
    DbmOpenOptions options = without_reverse();
    options.table = "table";
    assert_invalid(try_open(DB, options), "\"reverse\"");

    Dbm *dbm = open_with(DB, without_reverse());
    table = table_of(dbm, "table");
    assert_ok(put(dbm, NULL, "key", "value"));
    assert_invalid(put_number(table, NULL, 1), "\"reverse\"");
    assert_invalid(DbmFind(table, NULL, number_key(1), NULL), "\"reverse\"");
    assert_invalid(DbmCheck(dbm, NULL, NULL), "\"reverse\"");
    assert_invalid(create_table(dbm, NULL, "new", (DbmTableOptions){.comparator = "reverse"}),
                   "\"reverse\"");
    assert_string_equal(describe(table, NULL).function, "reverse");
    assert_ok(DbmBackup(dbm, "backup"));
    assert_ok(DbmClose(table));
    assert_ok(DbmClose(dbm));
    require(rename("backup", DB) == 0);
    table = open_reversed_table();
    assert_is_reversed(table);
    assert_ok(DbmClose(table));
}

static void fill_and_die(void)
{
    int child = child_fork();
    if (child == 0) {
        Dbm *table = NULL;
        DbmOpenOptions options = compared_by("reverse");
        options.table = "table";
        options.commit_mode = DBM_COMMIT_LOG;
        child_check(DbmOpenWith(DB, &options, &table, NULL) == DBM_OK);
        for (uint64_t number = 1; number <= RECORDS; number++)
            child_check(put_number(table, NULL, number) == DBM_OK);
        _exit(0);
    }
    require(child_wait(child) == 0);
}

static void a_replay_without_the_function_is_refused_and_loses_nothing(void **state)
{
    (void)state;
    fill_and_die();
    lose_working_roots(DB);
    assert_invalid(try_open(DB, without_reverse()), "\"reverse\"");
    Dbm *table = open_reversed_table();
    assert_is_reversed(table);
    assert_ok(DbmClose(table));
}

static void a_killed_writers_commits_are_adopted_without_the_function(void **state)
{
    (void)state;
    for (int is_open = 0; is_open < 2; is_open++) {
        Dbm *dbm = is_open ? open_with(DB, without_reverse()) : NULL;
        require(!is_open || put(dbm, NULL, "key", "value") == DBM_OK);
        fill_and_die();
        if (!is_open)
            dbm = open_with(DB, without_reverse());
        assert_ok(put(dbm, NULL, "key", "other"));
        assert_ok(DbmClose(dbm));
        Dbm *table = open_reversed_table();
        assert_is_reversed(table);
        assert_ok(DbmClose(table));
        scratch_clear();
    }
}

static void a_commit_without_the_function_leaves_the_transaction_in_doubt(void **state)
{
    (void)state;
    Dbm *table = open_reversed_table();
    Tid *tid = begin(NULL);
    fill(table, tid, RECORDS, SHORT_VALUE);
    assert_ok(DbmPrecommit(tid, NULL));
    assert_ok(DbmClose(table));
    Dbm *dbm = open_with(DB, without_reverse());
    assert_invalid(DbmCommit(recover_only(dbm)), "\"reverse\"");
    assert_ok(DbmClose(dbm));

    table = open_reversed_table();
    assert_ok(DbmCommit(recover_only(table)));
    assert_is_reversed(table);
    assert_ok(DbmClose(table));
}

SUITE("comparators", scratch_test(a_file_opens_in_its_own_order_or_not_at_all),
      scratch_test(a_name_stands_for_one_function_at_a_time),
      scratch_test(equal_keys_are_one_record_with_its_first_spelling),
      scratch_test(a_key_is_in_doubt_in_every_spelling),
      scratch_test(only_the_named_table_that_needs_a_function_is_refused),
      scratch_test(a_killed_writers_commits_are_adopted_without_the_function),
      scratch_test(a_replay_without_the_function_is_refused_and_loses_nothing),
      scratch_test(a_commit_without_the_function_leaves_the_transaction_in_doubt))
