/* arguments_test.c - what the calls on tables, order and the pool refuse. */
#include "tests/tables/numbered.h"

#include <string.h>

static int compare_sizes(void *context, Datum a, Datum b)
{
    (void)context;
    return a.dsize - b.dsize;
}

static const DbmFunction by_size = {"size", compare_sizes, NULL, NULL};

static void a_table_that_makes_no_sense_is_not_created(void **state)
{
    (void)state;
    static const struct {
        DbmTableOptions options;
        const char *words;
    } cases[] = {
        {{.backend = (DbmBackend)5}, "backend"},
        {{.backend = (DbmBackend)-1}, "backend"},
        {{.backend = DBM_BACKEND_HASH, .comparator = "size"}, "only a B-tree"},
        {{.backend = DBM_BACKEND_RECNO, .comparator = "size"}, "only a B-tree"},
        {{.backend = DBM_BACKEND_VERSIONED, .comparator = "size"}, "only a B-tree"},
        {{.comparator = ""}, "needs a name"},
        {{.comparator = "unknown"}, "\"unknown\""},
        {{.backend = DBM_BACKEND_RECNO, .record_size = -1}, "record size"},
        {{.backend = DBM_BACKEND_BTREE, .record_size = 8}, "record size"},
        {{.archive_mode = DBM_ARCHIVE_NONE}, "archive mode"},
        {{.backend = DBM_BACKEND_VERSIONED, .archive_mode = (DbmArchiveMode)2}, "archive mode"},
    };
    DbmOpenOptions options = usual_options();
    options.functions = &by_size;
    options.function_count = 1;
    Dbm *dbm = open_with(DB, options);
    for (size_t i = 0; i < 2 * COUNT(cases); i++) {
        DbmTableOptions table = cases[i / 2].options;
        options.backend = table.backend;
        options.comparator = table.comparator;
        options.record_size = table.record_size;
        options.archive_mode = table.archive_mode;
        options.table = i % 2 ? "table" : NULL;
        assert_invalid(try_open("refused", options), cases[i / 2].words);
        assert_invalid(create_table(dbm, NULL, "table", table), cases[i / 2].words);
    }
    assert_invalid(DbmTableCreate(dbm, NULL, "table", &(DbmTableOptions){0}), "size");
    require(stats_of(dbm).commits == 0 && !file_exists("refused"));
    assert_ok(DbmClose(dbm));
}

static void impossible_options_leave_no_file(void **state)
{
    (void)state;
    DbmOpenOptions options = usual_options();
    options.pool_size = 65535;
    assert_invalid(try_open(DB, options), "at least 65536");
    options = flagged(DBM_OPEN_TRUNCATE);
    options.table = "table";
    assert_invalid(try_open(DB, options), "drop the table");
    options = usual_options();
    options.function_count = 1;
    assert_invalid(try_open(DB, options), "NULL");
    options.functions = &(DbmFunction){NULL, compare_sizes, NULL, NULL};
    assert_invalid(try_open(DB, options), "needs a name");
    options.functions = &(DbmFunction){"idle", NULL, NULL, NULL};
    assert_invalid(try_open(DB, options), "compare or extract");
    require(count_files() == 0);
}

static void a_name_has_from_one_byte_to_the_limit(void **state)
{
    (void)state;
    char name[DBM_NAME_MAX + 2] = {0};
    memset(name, 0xff, DBM_NAME_MAX + 1);
    Dbm *dbm = open_usual();
    Dbm *table = NULL;
    DbmOpenOptions options = usual_options();
    for (int is_long = 0; is_long < 2; is_long++) {
        DbmRc rc = is_long ? DBM_TOOBIG : DBM_INVALID;
        options.table = is_long ? name : "";
        assert_rc(DbmTableCreate(dbm, NULL, options.table, NULL), rc);
        assert_rc(DbmTableDrop(dbm, NULL, options.table), rc);
        assert_rc(DbmTableOpen(dbm, options.table, &table), rc);
        assert_rc(try_open(DB, options), rc);
    }
    require(table == NULL);

    DbmTableInfo info = {.size = sizeof info};
    assert_ok(DbmTableCreate(dbm, NULL, name + 1, NULL));
    assert_ok(DbmTableCreate(dbm, NULL, name + 2, NULL));
    require(DbmTableNext(dbm, NULL, &info) == DBM_OK && strcmp(info.name, name + 2) == 0);
    require(DbmTableNext(dbm, NULL, &info) == DBM_OK && strcmp(info.name, name + 1) == 0);
    assert_rc(DbmTableNext(dbm, NULL, &info), DBM_NOTFOUND);
    assert_refused(DbmTableDrop(dbm, NULL, "\033[2J\n"), DBM_NOTABLE, ENOENT, "\\x1b[2J\\x0a");
    assert_ok(DbmClose(dbm));
}

static void null_and_bad_arguments_are_refused(void **state)
{
    (void)state;
    Dbm *dbm = open_with(DB, options_of(DBM_BACKEND_RECNO));
    Dbm *table = NULL;
    DbmCursor *cursor = cursor_on(dbm, NULL);
    DbmTableInfo info = {0};
    assert_invalid(DbmTableCreate(NULL, NULL, "table", NULL), "handle");
    assert_invalid(DbmTableCreate(dbm, NULL, NULL, NULL), "name");
    assert_invalid(DbmTableDrop(NULL, NULL, "table"), "handle");
    assert_invalid(DbmTableDrop(dbm, NULL, NULL), "name");
    assert_invalid(DbmTableOpen(NULL, "table", &table), "handle");
    assert_invalid(DbmTableOpen(dbm, "table", NULL), "handle");
    assert_invalid(DbmTableDescribe(NULL, NULL, &info), "handle");
    assert_invalid(DbmTableDescribe(dbm, NULL, NULL), "description");
    assert_invalid(DbmTableDescribe(dbm, NULL, &info), "size");
    assert_invalid(DbmTableNext(dbm, NULL, &info), "size");
    assert_invalid(DbmAppend(NULL, NULL, text(""), NULL), "handle");
    assert_invalid(DbmAppend(dbm, NULL, (Datum){NULL, 1, 0}, NULL), "NULL");
    assert_invalid(DbmAppend(dbm, NULL, (Datum){"", -1, 0}, NULL), "negative");
    assert_invalid(DbmCursorLast(NULL, NULL, NULL), "cursor");
    assert_invalid(DbmCursorPrev(NULL, NULL, NULL), "cursor");
    assert_invalid(DbmCursorSeek(cursor, (Datum){NULL, 8, 0}, NULL, NULL), "NULL");
    assert_invalid(DbmCursorBefore(cursor, (Datum){"", -1, 0}, NULL, NULL), "negative");
    DbmCursorClose(cursor);
    assert_ok(DbmClose(dbm));
}

static void assert_writes_give(Dbm *dbm, Tid *tid, DbmRc rc)
{
    assert_rc(DbmTableCreate(dbm, tid, "new", NULL), rc);
    assert_rc(DbmTableDrop(dbm, tid, "old"), rc);
    assert_rc(DbmAppend(dbm, tid, text(""), NULL), rc);
}

static void calls_out_of_turn_are_refused(void **state)
{
    (void)state;
    DbmTableInfo info = {.size = sizeof info};
    Dbm *dbm = open_with(DB, options_of(DBM_BACKEND_RECNO));
    assert_ok(DbmTableCreate(dbm, NULL, "old", NULL));
    Tid *parent = begin(NULL);
    Tid *reader = begin_with(parent, (DbmBeginOptions){.read_only = 1});
    assert_writes_give(dbm, reader, DBM_READONLY);
    assert_writes_give(dbm, parent, DBM_INVALID);
    assert_ok(DbmCommit(reader));
    assert_writes_give(dbm, reader, DBM_INVALID);
    assert_invalid(DbmTableNext(dbm, reader, &info), "ended");
    assert_ok(DbmCommit(parent));
    require(stats_of(dbm).commits == 1);
    assert_ok(DbmClose(dbm));
}

SUITE("arguments", scratch_test(a_table_that_makes_no_sense_is_not_created),
      scratch_test(impossible_options_leave_no_file),
      scratch_test(a_name_has_from_one_byte_to_the_limit),
      scratch_test(null_and_bad_arguments_are_refused), scratch_test(calls_out_of_turn_are_refused))
