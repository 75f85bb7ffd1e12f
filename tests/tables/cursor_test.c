/* cursor_test.c - order, cursors in both directions, and what a range read locks. */
#include "tests/tables/numbered.h"

#include <unistd.h>

enum { LAST = 300, NONE = 0 };

typedef DbmRc (*plain_step)(DbmCursor *cursor, Datum *key, Datum *value);
typedef DbmRc (*keyed_step)(DbmCursor *cursor, Datum from, Datum *key, Datum *value);

/* It has the multiples of ten up to LAST * 10. */
static Dbm *open_tens(void)
{
    Dbm *dbm = open_with(DB, options_for(DBM_COMMIT_DEFAULT, SMALL_PAGE));
    Tid *tid = begin(NULL);
    for (uint64_t number = 10; number <= LAST * 10; number += 10)
        assert_ok(put_number(dbm, tid, number));
    assert_ok(DbmCommit(tid));
    return dbm;
}

static uint64_t reached(DbmRc rc, const Datum found[2])
{
    if (rc == DBM_NOTFOUND) {
        require(found[0].dptr == NULL && found[1].dptr == NULL);
        return NONE;
    }
    assert_ok(rc);
    uint64_t number = DbmRecnoNumber(found[0]);
    require(datum_equal(found[1], number_value(number, SHORT_VALUE)));
    return number;
}

static uint64_t go(plain_step step, DbmCursor *cursor)
{
    Datum found[2] = {0};
    return reached(step(cursor, &found[0], &found[1]), found);
}

static uint64_t go_from(keyed_step step, DbmCursor *cursor, uint64_t number)
{
    Datum found[2] = {0};
    return reached(step(cursor, number_key(number), &found[0], &found[1]), found);
}

static void every_step_lands_where_it_should(void **state)
{
    (void)state;
    Dbm *dbm = open_tens();
    for (int round = 0; round < 2; round++) {
        DbmCursor *cursor = cursor_on(dbm, round == 0 ? NULL : begin(NULL));
        for (uint64_t number = LAST * 10; number > 0; number -= 10)
            require(go(DbmCursorPrev, cursor) == number);
        for (uint64_t number = 20; number < LAST * 10 / 4; number += 10) {
            require(go_from(DbmCursorSeek, cursor, number - 5) == number);
            require(go_from(DbmCursorBefore, cursor, number) == number - 10);
            require(go_from(DbmCursorSeek, cursor, number) == number);
            require(go(DbmCursorNext, cursor) == number + 10 &&
                    go(DbmCursorPrev, cursor) == number);
            require(go_from(DbmCursorAfter, cursor, number) == number + 10);
            require(go_from(DbmCursorBefore, cursor, number + 5) == number);
        }
        require(go(DbmCursorLast, cursor) == LAST * 10 && go(DbmCursorFirst, cursor) == 10);
        assert_ok(DbmCursorLast(cursor, NULL, NULL));
        require(go(DbmCursorPrev, cursor) == LAST * 10 - 10);
        DbmCursorClose(cursor);
    }
    assert_ok(DbmClose(dbm));
}

static void a_step_that_finds_nothing_leaves_the_cursor_where_it_was(void **state)
{
    (void)state;
    Dbm *dbm = open_tens();
    Tid *tid = begin(NULL);
    DbmCursor *cursor = cursor_on(dbm, tid);
    require(go(DbmCursorFirst, cursor) == 10 && go(DbmCursorPrev, cursor) == NONE);
    require(go(DbmCursorNext, cursor) == 20);
    require(go_from(DbmCursorBefore, cursor, 10) == NONE);
    require(go_from(DbmCursorSeek, cursor, LAST * 10 + 1) == NONE);
    require(go(DbmCursorNext, cursor) == 30);
    require(go(DbmCursorLast, cursor) == LAST * 10 && go(DbmCursorNext, cursor) == NONE);
    require(go(DbmCursorPrev, cursor) == LAST * 10 - 10);

    for (uint64_t number = 10; number <= LAST * 10; number += 10)
        assert_ok(DbmDelete(dbm, tid, number_key(number)));
    require(go(DbmCursorLast, cursor) == NONE);
    assert_ok(put_number(dbm, tid, 1));
    assert_ok(put_number(dbm, tid, LAST * 10));
    require(go(DbmCursorPrev, cursor) == 1);
    DbmCursorClose(cursor);
    assert_ok(DbmClose(dbm));
}

/* At each ten it deletes its own record, and stores one behind it and one ahead. */
static void a_cursor_sees_what_is_stored_ahead_and_not_what_is_deleted(void **state)
{
    (void)state;
    for (unsigned each = 0; each < 4; each++) {
        if (!subject_takes(each, 2))
            continue;
        bool is_back = each / 2;
        Dbm *dbm = open_tens();
        Tid *tid = each % 2 ? NULL : begin(NULL);
        DbmCursor *cursor = cursor_on(dbm, tid);
        plain_step step = is_back ? DbmCursorPrev : DbmCursorNext;
        for (uint64_t turn = 0; turn < LAST; turn += 2) {
            uint64_t number = 10 * (is_back ? LAST - turn : turn + 1);
            require(go(step, cursor) == number);
            assert_ok(DbmDelete(dbm, tid, number_key(number)));
            assert_ok(DbmDelete(dbm, tid, number_key(is_back ? number - 10 : number + 10)));
            assert_ok(put_number(dbm, tid, number - 1));
            assert_ok(put_number(dbm, tid, number + 1));
            require(go(step, cursor) == (is_back ? number - 1 : number + 1));
        }
        require(go(step, cursor) == NONE);
        DbmCursorClose(cursor);
        require(tid == NULL || DbmCommit(tid) == DBM_OK);
        require(stats_of(dbm).records == LAST);
        assert_sound(dbm);
        assert_ok(DbmClose(dbm));
        scratch_clear();
    }
}

/* At 20, with 30 in the same page: the next step could do without a search, and the latch. */
static DbmCursor *cursor_under_way(Dbm *dbm, Tid *tid)
{
    DbmCursor *cursor = cursor_on(dbm, tid);
    require(go(DbmCursorFirst, cursor) == 10 && go(DbmCursorNext, cursor) == 20);
    return cursor;
}

static void a_step_within_a_page_notices_a_write_and_a_child(void **state)
{
    (void)state;
    Dbm *dbm = open_tens();
    for (int by_child = 0; by_child < 2; by_child++) {
        Tid *tid = begin(NULL);
        DbmCursor *cursor = cursor_under_way(dbm, tid);
        for (uint64_t number = 21; number <= 23; number++) { /* the later ones in its own page */
            Tid *writer = by_child ? begin(tid) : tid;
            if (by_child)
                assert_rc(DbmCursorNext(cursor, NULL, NULL), DBM_INVALID);
            assert_ok(put_number(dbm, writer, number));
            require(!by_child || DbmCommit(writer) == DBM_OK);
            require(go(DbmCursorNext, cursor) == number);
        }
        assert_ok(DbmDelete(dbm, tid, number_key(22)));
        require(go(DbmCursorPrev, cursor) == 21);
        DbmCursorClose(cursor);
        assert_ok(DbmAbort(tid));
    }
    assert_ok(DbmClose(dbm));
}

static void a_step_within_a_page_notices_a_precommit_and_the_end(void **state)
{
    (void)state;
    Dbm *dbm = open_tens();
    for (unsigned each = 0; each < 8; each++) {
        Tid *tid = begin(NULL);
        require(each % 2 == 0 || put_number(dbm, tid, LAST * 10) == DBM_OK);
        DbmCursor *cursor = cursor_under_way(dbm, tid);
        if (each & 2) {
            assert_ok(DbmPrecommit(tid, NULL));
            assert_rc(DbmCursorNext(cursor, NULL, NULL), DBM_INVALID);
        }
        assert_ok(each & 4 ? DbmCommit(tid) : DbmAbort(tid));
        Tid *heir = begin(NULL); /* of its memory */
        require(has_number(dbm, heir, 30, SHORT_VALUE));
        assert_rc(DbmCursorNext(cursor, NULL, NULL), DBM_INVALID);
        DbmCursorClose(cursor);
        assert_ok(DbmCommit(heir));
    }
    assert_ok(DbmClose(dbm));
}

static void a_step_within_a_page_notices_a_fork(void **state)
{
    (void)state;
    Dbm *dbm = open_tens();
    Tid *tid = begin(NULL);
    DbmCursor *cursor = cursor_under_way(dbm, tid);
    int child = child_fork();
    if (child == 0) {
        child_check(DbmCursorNext(cursor, NULL, NULL) == DBM_INVALID);
        _exit(0);
    }
    require(child_wait(child) == 0 && go(DbmCursorNext, cursor) == 30);
    DbmCursorClose(cursor);
    assert_ok(DbmCommit(tid));
    assert_ok(DbmClose(dbm));
}

static void a_transactions_position_serves_one_table_at_a_time(void **state)
{
    (void)state;
    Datum key;
    Dbm *dbm = open_tens();
    Dbm *same = open_with(DB, options_for(DBM_COMMIT_DEFAULT, SMALL_PAGE));
    Dbm *other = table_of(dbm, "other");
    assert_ok(create_table(dbm, NULL, "other", (DbmTableOptions){.backend = DBM_BACKEND_BTREE}));
    Tid *tid = begin(NULL);
    assert_ok(DbmFirstkey(dbm, tid, &key));
    assert_rc(DbmFirstkey(other, tid, &key), DBM_NOTFOUND);
    assert_invalid(DbmNextkey(dbm, tid, &key), "another table");
    fill(other, tid, 2, SHORT_VALUE);
    assert_ok(DbmFirstkey(dbm, tid, &key));
    require(has_number(other, tid, 1, SHORT_VALUE));
    require(DbmNextkey(same, tid, &key) == DBM_OK && DbmRecnoNumber(key) == 20);
    assert_ok(DbmFirstkey(other, tid, &key));
    assert_invalid(DbmNextkey(dbm, tid, &key), "another table");
    require(DbmNextkey(other, tid, &key) == DBM_OK && DbmRecnoNumber(key) == 2);
    require(DbmFirstkey(dbm, tid, &key) == DBM_OK && DbmRecnoNumber(key) == 10);
    assert_ok(DbmCommit(tid));
    assert_ok(DbmClose(other));
    assert_ok(DbmClose(same));
    assert_ok(DbmClose(dbm));
}

static void a_range_read_keeps_phantoms_out_and_locks_no_more(void **state)
{
    (void)state;
    enum { FROM = 1000, TO = 1500, PAGE_SPAN = 100 };
    Dbm *dbm = open_tens();
    for (int is_back = 0; is_back < 2; is_back++) {
        Tid *reader = begin(NULL);
        DbmCursor *cursor = cursor_on(dbm, reader);
        uint64_t at = go_from(DbmCursorSeek, cursor, is_back ? TO : FROM);
        while (at != (is_back ? FROM : TO))
            at = go(is_back ? DbmCursorPrev : DbmCursorNext, cursor);
        for (uint64_t number = FROM - 3 * PAGE_SPAN + 5; number < TO + 3 * PAGE_SPAN;
             number += 10) {
            Tid *writer = begin_hasty();
            DbmRc rc = put_number(dbm, writer, number);
            require(rc == DBM_BUSY || number < FROM || number > TO);
            require(rc == DBM_OK || (number > FROM - PAGE_SPAN && number < TO + PAGE_SPAN));
            assert_ok(DbmAbort(writer));
        }
        DbmCursorClose(cursor);
        assert_ok(DbmCommit(reader));
    }
    assert_ok(DbmClose(dbm));
}

/* Each splits its own leaves many times over, under one parent.  Then both end in every way. */
static void a_split_blocks_no_writer_of_other_leaves(void **state)
{
    (void)state;
    enum { ADDED = 150, APART = 1000000 };
    for (unsigned commits = 0; commits < 4; commits++) {
        Dbm *dbm = open_with(DB, options_for((DbmCommitMode)(1 + commits % 2), SMALL_PAGE));
        for (uint64_t i = 1; i <= 30; i++)
            assert_ok(put_number(dbm, NULL, i * APART));
        Tid *tids[] = {begin_hasty(), begin_hasty()};
        for (uint64_t i = 0; i < 2 * ADDED; i++)
            assert_ok(put_number(dbm, tids[i % 2], (1 + i % 2 * 29) * APART + 1 + i / 2));
        for (unsigned side = 0; side < 2; side++)
            assert_ok(commits >> side & 1 ? DbmCommit(tids[side]) : DbmAbort(tids[side]));

        copy_as_crashed();
        Dbm *both[] = {dbm, open_with("copy", usual_options())};
        for (unsigned which = 0; which < 2; which++) {
            for (uint64_t i = 0; i < 2 * ADDED; i++)
                require(has_number(both[which], NULL, (1 + i % 2 * 29) * APART + 1 + i / 2,
                                   SHORT_VALUE) == (commits >> i % 2 & 1));
            assert_sound(both[which]);
            assert_ok(DbmClose(both[which]));
        }
        scratch_clear();
    }
}

static void a_walk_stops_at_a_key_in_doubt_from_either_side(void **state)
{
    (void)state;
    Dbm *dbm = open_tens();
    Tid *tid = begin(NULL);
    assert_ok(put_number(dbm, tid, 55));
    assert_ok(DbmPrecommit(tid, NULL));
    DbmCursor *cursor = cursor_on(dbm, NULL);
    require(go_from(DbmCursorSeek, cursor, 40) == 40 && go(DbmCursorNext, cursor) == 50);
    assert_rc(DbmCursorNext(cursor, NULL, NULL), DBM_INDOUBT);
    require(go_from(DbmCursorBefore, cursor, 80) == 70 && go(DbmCursorPrev, cursor) == 60);
    assert_rc(DbmCursorPrev(cursor, NULL, NULL), DBM_INDOUBT);
    assert_ok(DbmCommit(tid));
    require(go(DbmCursorPrev, cursor) == 55);
    DbmCursorClose(cursor);
    assert_ok(DbmClose(dbm));
}

static void keys_are_in_the_order_of_memcmp(void **state)
{
    (void)state;
    static const Datum keys[] = {{"", 0, 0},
                                 {"\0", 1, 0},
                                 {"\0\0\0\0\0", 5, 0},
                                 {"\0\1", 2, 0},
                                 {"A", 1, 0},
                                 {"a", 1, 0},
                                 {"a\0", 2, 0},
                                 {"ab", 2, 0},
                                 {"\x7f", 1, 0},
                                 {"\x80", 1, 0},
                                 {"\xff\xff\xff\xff", 4, 0},
                                 {"\xff\xff\xff\xff\xff", 5, 0}};
    Dbm *dbm = open_usual();
    for (size_t i = 0; i < COUNT(keys); i++)
        assert_ok(DbmStore(dbm, NULL, keys[i * 5 % COUNT(keys)], text(""), DBM_INSERT));
    for (size_t i = 0; i < COUNT(keys); i++) {
        Datum key;
        assert_ok((i == 0 ? DbmFirstkey : DbmNextkey)(dbm, NULL, &key));
        require(datum_equal(key, keys[i]));
    }
    assert_ok(DbmClose(dbm));
}

static void a_hash_has_no_order_to_seek_in(void **state)
{
    (void)state;
    Dbm *dbm = open_tens();
    for (int round = 0; round < 2; round++) {
        DbmCursor *cursor = cursor_on(dbm, round == 0 ? NULL : begin(NULL));
        require(go(DbmCursorNext, cursor) != NONE);
        uint64_t second = go(DbmCursorNext, cursor);
        require(go(DbmCursorFirst, cursor) != second);
        assert_invalid(DbmCursorPrev(cursor, NULL, NULL), "no order");
        assert_invalid(DbmCursorLast(cursor, NULL, NULL), "no order");
        assert_invalid(DbmCursorSeek(cursor, number_key(10), NULL, NULL), "no order");
        assert_invalid(DbmCursorBefore(cursor, number_key(10), NULL, NULL), "no order");
        require(go(DbmCursorNext, cursor) == second);
        DbmCursorClose(cursor);
    }
    assert_ok(DbmClose(dbm));
}

SUITE_ON(ON_ORDERED, "cursors", scratch_test(every_step_lands_where_it_should),
         scratch_test(a_step_that_finds_nothing_leaves_the_cursor_where_it_was),
         scratch_test(a_cursor_sees_what_is_stored_ahead_and_not_what_is_deleted),
         scratch_test(a_range_read_keeps_phantoms_out_and_locks_no_more),
         scratch_test(a_split_blocks_no_writer_of_other_leaves),
         scratch_test(a_walk_stops_at_a_key_in_doubt_from_either_side))

SUITE_ON(ON_BTREE | ON_POOLED_BTREE, "cursors",
         scratch_test(a_step_within_a_page_notices_a_write_and_a_child),
         scratch_test(a_step_within_a_page_notices_a_precommit_and_the_end),
         scratch_test(a_step_within_a_page_notices_a_fork),
         scratch_test(a_transactions_position_serves_one_table_at_a_time))

SUITE_ON(ON_ORDERED &ON_ANY_KEYS, "cursors", scratch_test(keys_are_in_the_order_of_memcmp))

SUITE_ON(ON_HASHES, "cursors", scratch_test(a_hash_has_no_order_to_seek_in))
