/* recno_test.c - records by number. */
#include "tests/tables/numbered.h"

#include <string.h>

static uint64_t append(Dbm *dbm, Tid *tid, const char *value)
{
    uint64_t number = 0;
    assert_ok(DbmAppend(dbm, tid, text(value), &number));
    return number;
}

static bool record_is(Dbm *dbm, uint64_t number, const char *expected)
{
    Datum value;
    return DbmFetch(dbm, NULL, number_key(number), &value) == DBM_OK &&
           datum_equal(value, text(expected));
}

static Dbm *open_recno(const char *path, int record_size)
{
    DbmOpenOptions options = options_of(DBM_BACKEND_RECNO);
    options.record_size = record_size;
    options.pad = '.';
    return open_with(path, options);
}

static void a_key_is_eight_bytes_with_the_most_significant_first(void **state)
{
    (void)state;
    DbmRecno memory;
    Datum key = DbmRecnoKey(UINT64_C(0x8102030405060708), &memory);
    require(key.dptr == memory.bytes && datum_equal(key, text("\x81\2\3\4\5\6\7\10")));
    require(DbmRecnoNumber(key) == UINT64_C(0x8102030405060708));
    require(DbmRecnoNumber(text("1234567")) == 0 && DbmRecnoNumber(text("123456789")) == 0);
    require(DbmRecnoNumber((Datum){NULL, 8, 0}) == 0 && DbmRecnoKey(1, NULL).dsize == 0);
}

static void any_other_key_is_refused(void **state)
{
    (void)state;
    const Datum keys[] = {text(""), text("1234567"), text("123456789"), number_key(0)};
    Dbm *dbm = open_recno(DB, 0);
    assert_ok(DbmAppend(dbm, NULL, text("value"), NULL));
    for (size_t i = 0; i < 2 * COUNT(keys); i++) {
        Tid *tid = i % 2 ? begin(NULL) : NULL;
        assert_invalid(DbmStore(dbm, tid, keys[i / 2], text(""), DBM_REPLACE), "record number");
        assert_invalid(DbmFind(dbm, tid, keys[i / 2], NULL), "record number");
        assert_invalid(DbmDelete(dbm, tid, keys[i / 2]), "record number");
        require(tid == NULL || DbmCommit(tid) == DBM_OK);
    }
    require(stats_of(dbm).records == 1 && stats_of(dbm).commits == 1);
    DbmCursor *cursor = cursor_on(dbm, NULL);
    assert_ok(DbmCursorSeek(cursor, number_key(0), NULL, NULL)); /* a cursor may start anywhere */
    DbmCursorClose(cursor);
    assert_ok(DbmClose(dbm));
}

static void an_append_follows_the_last_record_and_a_delete_moves_none(void **state)
{
    (void)state;
    enum { RECORDS = 300, FAR = 100000 };
    Dbm *dbm = open_recno(DB, 0);
    for (uint64_t expected = 1, number; expected <= RECORDS; expected++)
        require(DbmAppend(dbm, NULL, number_value(expected, SHORT_VALUE), &number) == DBM_OK &&
                number == expected);
    require(is_filled(dbm, NULL, RECORDS, SHORT_VALUE));
    assert_ok(DbmDelete(dbm, NULL, number_key(2)));
    assert_rc(DbmFind(dbm, NULL, number_key(2), NULL), DBM_NOTFOUND);
    require(has_number(dbm, NULL, 3, SHORT_VALUE) && append(dbm, NULL, "") == RECORDS + 1);
    assert_ok(put_number(dbm, NULL, FAR));
    require(append(dbm, NULL, "far") == FAR + 1);
    assert_ok(DbmDelete(dbm, NULL, number_key(FAR + 1)));
    require(append(dbm, NULL, "again") == FAR + 1);

    copy_as_crashed();
    assert_ok(DbmClose(dbm));
    dbm = open_recno("copy", 0);
    require(record_is(dbm, FAR + 1, "again") && record_is(dbm, RECORDS + 1, ""));
    uint64_t untouched = 7;
    assert_ok(put_number(dbm, NULL, UINT64_MAX - 1));
    require(append(dbm, NULL, "last") == UINT64_MAX);
    assert_refused(DbmAppend(dbm, NULL, text(""), &untouched), DBM_TOOBIG, E2BIG, "numbers");
    require(untouched == 7);
    assert_sound(dbm);
    assert_ok(DbmClose(dbm));
}

static void appenders_take_turns_and_an_abort_gives_its_numbers_back(void **state)
{
    (void)state;
    Dbm *dbm = open_recno(DB, 0);
    Tid *top = begin(NULL);
    Tid *rival = begin_hasty();
    require(append(dbm, top, "top") == 1);
    for (int commits = 0; commits < 2; commits++) {
        Tid *child = begin(top);
        require(append(dbm, child, commits ? "kept" : "dropped") == 2);
        assert_ok(commits ? DbmCommit(child) : DbmAbort(child));
    }
    assert_rc(DbmAppend(dbm, rival, text("rival"), NULL), DBM_BUSY);
    assert_ok(DbmCommit(top));
    require(append(dbm, rival, "rival") == 3);
    assert_ok(DbmCommit(rival));
    require(record_is(dbm, 2, "kept") && record_is(dbm, 3, "rival"));
    assert_ok(DbmClose(dbm));
}

static void an_append_passes_over_numbers_in_doubt(void **state)
{
    (void)state;
    for (int commits = 0; commits < 2; commits++) {
        Dbm *dbm = open_recno(DB, 0);
        Tid *tid = begin(NULL);
        require(append(dbm, NULL, "first") == 1 && append(dbm, tid, "doubtful") == 2);
        require(append(dbm, tid, "doubtful") == 3);
        assert_ok(DbmPrecommit(tid, NULL));
        assert_ok(DbmClose(dbm));
        dbm = open_recno(DB, 0);
        require(append(dbm, NULL, "later") == 4);
        assert_rc(DbmFind(dbm, NULL, number_key(3), NULL), DBM_INDOUBT);
        assert_ok((commits ? DbmCommit : DbmAbort)(recover_only(dbm)));
        require(record_is(dbm, 3, "doubtful") == commits && record_is(dbm, 4, "later"));
        require(append(dbm, NULL, "last") == 5);
        assert_ok(DbmClose(dbm));
        scratch_clear();
    }
}

static Tid *precommit_number(Dbm *dbm, uint64_t number)
{
    Tid *tid = begin(NULL);
    assert_ok(put_number(dbm, tid, number));
    assert_ok(DbmPrecommit(tid, NULL));
    return tid;
}

static void an_append_never_goes_below_a_number_in_doubt(void **state)
{
    (void)state;
    Dbm *dbm = open_recno(DB, 0);
    Dbm *other = table_of(dbm, "other");
    assert_ok(create_table(dbm, NULL, "other", (DbmTableOptions){.backend = DBM_BACKEND_RECNO}));
    require(append(dbm, NULL, "first") == 1);
    Tid *tids[] = {precommit_number(dbm, 2), precommit_number(dbm, 300), precommit_number(dbm, 50)};
    assert_ok(DbmAbort(tids[0]));
    require(append(other, NULL, "apart") == 1);
    tids[0] = precommit_number(other, 1000);
    require(append(dbm, NULL, "next") == 301 && append(other, NULL, "next") == 1001);
    for (int i = 0; i < 3; i++)
        assert_ok(DbmCommit(tids[i]));

    Tid *last = precommit_number(dbm, UINT64_MAX);
    assert_rc(DbmAppend(dbm, NULL, text(""), NULL), DBM_TOOBIG);
    assert_ok(DbmAbort(last));
    require(append(dbm, NULL, "last") == 302);
    assert_ok(DbmClose(other));
    assert_ok(DbmClose(dbm));
}

static void fixed_records_are_padded_and_never_cut(void **state)
{
    (void)state;
    static const char *const paths[] = {DB, "copy"};
    Dbm *dbm = open_recno(DB, 5);
    require(append(dbm, NULL, "") == 1 && append(dbm, NULL, "whole") == 2);
    assert_ok(DbmStore(dbm, NULL, number_key(3), (Datum){"ab", 2, ALIGN8}, DBM_INSERT));
    assert_refused(DbmAppend(dbm, NULL, text("longer"), NULL), DBM_TOOBIG, E2BIG, "have 5");
    assert_refused(DbmStore(dbm, NULL, number_key(2), text("longer"), DBM_REPLACE), DBM_TOOBIG,
                   E2BIG, "have 5");
    copy_as_crashed();
    assert_ok(DbmClose(dbm));
    for (size_t i = 0; i < COUNT(paths); i++) {
        Datum value;
        DbmOpenOptions other = options_of(DBM_BACKEND_RECNO);
        other.record_size = 6;
        assert_invalid(try_open(paths[i], other), "6 bytes");
        dbm = open_with(paths[i], options_of(DBM_BACKEND_DEFAULT));
        require(describe(dbm, NULL).record_size == 5 && describe(dbm, NULL).pad == '.');
        require(record_is(dbm, 1, ".....") && record_is(dbm, 2, "whole") &&
                record_is(dbm, 3, "ab..."));
        require(DbmFind(dbm, NULL, number_key(3), &value) == DBM_OK && value.desc == ALIGN8);
        require(append(dbm, NULL, "x") == 4 && record_is(dbm, 4, "x...."));
        assert_ok(DbmClose(dbm));
    }
}

static void a_fixed_record_may_be_larger_than_a_page(void **state)
{
    (void)state;
    char expected[3 * SMALL_PAGE + 1] = {0};
    memset(expected, '#', sizeof expected - 1);
    expected[0] = 'x';
    Dbm *dbm = open_with(DB, options_of(DBM_BACKEND_HASH));
    Dbm *table = table_of(dbm, "wide");
    assert_ok(create_table(dbm, NULL, "wide",
                           (DbmTableOptions){.backend = DBM_BACKEND_RECNO,
                                             .record_size = sizeof expected - 1,
                                             .pad = '#'}));
    require(append(table, NULL, "x") == 1 && record_is(table, 1, expected));
    assert_sound(dbm);
    assert_ok(DbmClose(table));
    assert_ok(DbmClose(dbm));
}

static void only_a_recno_can_be_appended_to(void **state)
{
    (void)state;
    Dbm *dbm = open_usual();
    assert_invalid(DbmAppend(dbm, NULL, text("value"), NULL), "recno");
    require(stats_of(dbm).records == 0);
    assert_ok(DbmClose(dbm));
}

SUITE("recno", cmocka_unit_test(a_key_is_eight_bytes_with_the_most_significant_first),
      scratch_test(any_other_key_is_refused),
      scratch_test(an_append_follows_the_last_record_and_a_delete_moves_none),
      scratch_test(appenders_take_turns_and_an_abort_gives_its_numbers_back),
      scratch_test(an_append_passes_over_numbers_in_doubt),
      scratch_test(an_append_never_goes_below_a_number_in_doubt),
      scratch_test(fixed_records_are_padded_and_never_cut),
      scratch_test(a_fixed_record_may_be_larger_than_a_page))

SUITE_ON(ON_ANY_KEYS, "recno", scratch_test(only_a_recno_can_be_appended_to))
