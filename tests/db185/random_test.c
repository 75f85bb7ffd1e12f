/* random_test.c - the same random calls on tdbm and on a peer must give the same results. */
#include "tests/db185/common.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* What a peer does its own way, and the work therefore avoids.  docs/db185.md has the details. */
enum quirk {
    WRITE_MOVES_CURSOR = 1,
    DELETE_MOVES_CURSOR = 2,
    MISS_MOVES_CURSOR = 4,
    NO_SETCURSOR = 8,
    NO_INSERT_PAST_END = 16,
    NO_GAPS = 32,
    NO_CALL_ON_DELETED = 64,
    NO_REPLACE_AT_CURSOR = 128,
    NO_EMPTY_KEY = 256,
    DUPLICATES_IN_ANY_ORDER = 512,
    NO_LARGE_DATA = 1024,
    ONE_CASE = 2048,
    WRONG_NUMBER_AFTER = 4096,

    LIBDB_TREE = NO_CALL_ON_DELETED,
    LIBDB_RECNO = LIBDB_TREE | WRITE_MOVES_CURSOR | DELETE_MOVES_CURSOR | MISS_MOVES_CURSOR |
                  NO_INSERT_PAST_END | NO_GAPS,
    LIBDB1 = WRITE_MOVES_CURSOR | DELETE_MOVES_CURSOR | NO_SETCURSOR | NO_LARGE_DATA,
    LIBDB1_TREE = LIBDB1 | NO_REPLACE_AT_CURSOR | NO_EMPTY_KEY,
    LIBDB1_DUPLICATES = LIBDB1_TREE | DUPLICATES_IN_ANY_ORDER,
    LIBDB1_RECNO = LIBDB1 | NO_INSERT_PAST_END | WRONG_NUMBER_AFTER,
};

struct work {
    const char *name;
    DBTYPE type;
    const void *info;
    unsigned libdb_quirks, libdb1_quirks;
};

struct pair {
    DB *sides[2];
    struct rng rng;
    unsigned quirks;
    const char *name;
    unsigned step;
    bool cursor_is_known, cursor_is_deleted;
    recno_t records; /* of a recno */
};

enum verb { GET, PUT, DEL, SEQ };
enum { FIXED_LENGTH = 12, LARGE = 3000, STEPS = 3000 };

static bool are_equal(DBT a, DBT b)
{
    return a.size == b.size && (a.size == 0 || memcmp(a.data, b.data, a.size) == 0);
}

static int call_both(struct pair *pair, enum verb verb, unsigned flag, DBT key, DBT data)
{
    DBT keys[] = {key, key};
    DBT values[] = {data, data};
    int results[2];
    int causes[2];
    recno_t numbers[2];
    for (int i = 0; i < 2; i++) {
        const DB *db = pair->sides[i];
        if (db->type == DB_RECNO) /* a peer may write to it */
            keys[i].data = memcpy(&numbers[i], key.data, sizeof numbers[i]);
        results[i] = verb == GET   ? db->get(db, &keys[i], &values[i], flag)
                     : verb == PUT ? db->put(db, &keys[i], &values[i], flag)
                     : verb == DEL ? db->del(db, &keys[i], flag)
                                   : db->seq(db, &keys[i], &values[i], flag);
        causes[i] = results[i] < 0 ? errno : 0;
    }
    bool gives_key = verb == SEQ || flag == R_IBEFORE ||
                     (flag == R_IAFTER && !(pair->quirks & WRONG_NUMBER_AFTER));
    if (results[0] != results[1] || causes[0] != causes[1] ||
        (results[0] == 0 &&
         ((gives_key && !are_equal(keys[0], keys[1])) || !are_equal(values[0], values[1]))))
        fail_msg("%s, step %u: %s with flag %u gave %d (errno %d), and the peer %d (errno %d)",
                 pair->name, pair->step, (const char *[]){"get", "put", "del", "seq"}[verb], flag,
                 results[0], causes[0], results[1], causes[1]);
    return results[0];
}

static bool is_avoided(const struct pair *pair, enum verb verb, unsigned flag, recno_t number)
{
    DBTYPE type = pair->sides[0]->type;
    bool is_at_cursor = flag == R_CURSOR && verb != SEQ;
    bool is_insert = flag == R_IAFTER || flag == R_IBEFORE;
    if ((type == DB_HASH && flag != 0 && flag != R_NOOVERWRITE) || (type != DB_RECNO && is_insert))
        return true;
    if (!pair->cursor_is_known && (is_at_cursor || flag == R_NEXT || flag == R_PREV))
        return true;
    unsigned needs = (flag == R_SETCURSOR ? NO_SETCURSOR : 0) |
                     (is_insert && number > pair->records ? NO_INSERT_PAST_END : 0) |
                     (verb == PUT && number > pair->records + 1 ? NO_GAPS : 0) |
                     (is_at_cursor && pair->cursor_is_deleted ? NO_CALL_ON_DELETED : 0) |
                     (is_at_cursor && verb == PUT ? NO_REPLACE_AT_CURSOR : 0);
    return needs & pair->quirks;
}

static void follow(struct pair *pair, enum verb verb, unsigned flag, recno_t number, int result)
{
    if (result == 0 && (verb == SEQ || flag == R_SETCURSOR)) {
        pair->cursor_is_known = true;
        pair->cursor_is_deleted = false;
    } else if (pair->quirks & (verb == SEQ                       ? MISS_MOVES_CURSOR
                               : verb == DEL && flag == R_CURSOR ? DELETE_MOVES_CURSOR
                               : verb != GET && flag != R_CURSOR ? WRITE_MOVES_CURSOR
                                                                 : 0)) {
        pair->cursor_is_known = false;
    }
    if (result != 0 || verb == GET || verb == SEQ || (verb == PUT && flag == R_CURSOR))
        return;
    pair->cursor_is_deleted |= verb == DEL;
    pair->records += (flag == R_IAFTER || flag == R_IBEFORE) - (verb == DEL);
    if (verb == PUT && pair->records < number + (flag == R_IAFTER))
        pair->records = number + (flag == R_IAFTER);
}

static void random_call(struct pair *pair, bool shrinks)
{
    static const struct {
        enum verb verb;
        unsigned flag;
    } calls[] = {{GET, 0},        {PUT, 0},           {PUT, 0},        {PUT, R_NOOVERWRITE},
                 {PUT, R_CURSOR}, {PUT, R_SETCURSOR}, {PUT, R_IAFTER}, {PUT, R_IBEFORE},
                 {DEL, 0},        {DEL, R_CURSOR},    {SEQ, R_CURSOR}, {SEQ, R_CURSOR},
                 {SEQ, R_FIRST},  {SEQ, R_LAST},      {SEQ, R_NEXT},   {SEQ, R_NEXT},
                 {SEQ, R_NEXT},   {SEQ, R_PREV},      {SEQ, R_PREV}};
    struct rng *rng = &pair->rng;
    size_t which = rng_below(rng, sizeof calls / sizeof *calls);
    bool deletes = shrinks && calls[which].verb == PUT && rng_below(rng, 8) != 0;
    enum verb verb = deletes ? DEL : calls[which].verb;
    unsigned flag = deletes ? 0 : calls[which].flag;

    char name[3];
    DBT key = {name, rng_below(rng, sizeof name + 1)};
    key.size += key.size == 0 && (pair->quirks & NO_EMPTY_KEY);
    for (size_t i = 0; i < sizeof name; i++)
        name[i] = "\0\1\377abA"[rng_below(rng, pair->quirks & ONE_CASE ? 5 : 6)];
    recno_t number = 0;
    if (pair->sides[0]->type == DB_RECNO) {
        number = 1 + (recno_t)rng_below(rng, pair->records + 4);
        key = (DBT){&number, sizeof number};
    }

    static char bytes[LARGE];
    bool is_large = rng_below(rng, 20) == 0 && !(pair->quirks & NO_LARGE_DATA);
    DBT data = {bytes, rng_below(rng, is_large ? LARGE : FIXED_LENGTH + 1)};
    for (size_t i = 0; i < data.size; i++)
        bytes[i] = (char)('a' + (i + pair->step) % 26);
    if (pair->quirks & DUPLICATES_IN_ANY_ORDER)
        data = key;
    if (!is_avoided(pair, verb, flag, number))
        follow(pair, verb, flag, number, call_both(pair, verb, flag, key, data));
}

/* A hash's order is its own, so each side's records are looked up in the other. */
static void compare_all(struct pair *pair)
{
    recno_t unused = 1;
    DBT key = {&unused, sizeof unused};
    DBT data = thing("");
    if (pair->sides[0]->type != DB_HASH) {
        for (unsigned flag = R_FIRST; call_both(pair, SEQ, flag, key, data) == 0; flag = R_NEXT)
            continue;
        pair->cursor_is_known = false;
        return;
    }
    unsigned counts[2] = {0};
    for (int i = 0; i < 2; i++) {
        const DB *db = pair->sides[i];
        const DB *other = pair->sides[!i];
        for (unsigned flag = R_FIRST; db->seq(db, &key, &data, flag) == 0; flag = R_NEXT) {
            DBT found;
            assert_int_equal(other->get(other, &key, &found, 0), 0);
            assert_true(are_equal(found, data));
            counts[i]++;
        }
    }
    assert_int_equal(counts[0], counts[1]);
}

static void assert_same_files(const char *name, const char *other)
{
    DBT files[2];
    files[0].data = file_read(name, &files[0].size);
    files[1].data = file_read(other, &files[1].size);
    assert_true(are_equal(files[0], files[1]));
    free(files[0].data);
    free(files[1].data);
}

static void compare_with(opener open_peer, const struct work *work, unsigned quirks)
{
    /* Berkeley DB has bugs that only some seeds meet, so its work is always the same. */
    struct rng rng = open_peer == array_open ? rng_start(work->type) : (struct rng){185};
    scratch_clear();
    struct pair pair = {.sides = {must_open("ours", CREATE, work->type, work->info),
                                  open_peer("theirs", CREATE, 0644, work->type, work->info)},
                        .rng = rng,
                        .quirks = quirks,
                        .name = work->name,
                        .cursor_is_known = true};
    assert_non_null(pair.sides[1]);
    unsigned steps = open_peer == array_open ? test_scale(STEPS) : STEPS;
    for (; pair.step < steps; pair.step++)
        random_call(&pair, pair.step % 1500 < 500 && pair.step > 500);
    must_close(pair.sides[0]);
    pair.sides[0] = must_open("ours", O_RDONLY, work->type, work->info);
    compare_all(&pair);
    assert_ok(DbmCheck(DbmDbHandle(pair.sides[0]), NULL, NULL));
    must_close(pair.sides[0]);
    assert_int_equal(pair.sides[1]->close(pair.sides[1]), 0);
    if (work->type == DB_RECNO && open_peer != array_open)
        assert_same_files("ours", "theirs");
}

static const struct work works[] = {
    {"hash", DB_HASH, &(HASHINFO){.bsize = 512}, 0, NO_LARGE_DATA},
    {"B-tree", DB_BTREE, &(BTREEINFO){.psize = 512}, LIBDB_TREE, LIBDB1_TREE},
    {"comparison", DB_BTREE, &(BTREEINFO){.psize = 512, .compare = compare_oddly}, LIBDB_TREE,
     LIBDB1_TREE | ONE_CASE},
    {"duplicates", DB_BTREE, &(BTREEINFO){.flags = R_DUP, .psize = 512}, LIBDB_TREE | NO_SETCURSOR,
     LIBDB1_DUPLICATES},
    {"duplicates with a comparison", DB_BTREE,
     &(BTREEINFO){.flags = R_DUP, .compare = compare_oddly},
     LIBDB_TREE | NO_SETCURSOR | NO_EMPTY_KEY | ONE_CASE, LIBDB1_DUPLICATES | ONE_CASE},
    {"lines", DB_RECNO, &(RECNOINFO){.bval = '\n'}, LIBDB_RECNO, LIBDB1_RECNO},
    {"fixed length", DB_RECNO,
     &(RECNOINFO){.flags = R_FIXEDLEN, .reclen = FIXED_LENGTH, .bval = '.'},
     LIBDB_RECNO | NO_LARGE_DATA, LIBDB1_RECNO},
};
enum { WORKS = sizeof works / sizeof *works };

static void agrees_with_the_manual_pages(void **state)
{
    (void)state;
    for (size_t i = 0; i < WORKS; i++)
        compare_with(array_open, &works[i], 0);
}

static void agrees_with_berkeley_db(void **state)
{
    (void)state;
    for (size_t i = 0; i < WORKS; i++)
        compare_with(libdb_open, &works[i], works[i].libdb_quirks);
}

static void agrees_with_db_1_85(void **state)
{
    (void)state;
    for (size_t i = 0; i < WORKS; i++)
        compare_with(libdb1_open, &works[i], works[i].libdb1_quirks);
}

int test_random(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(agrees_with_the_manual_pages),
        scratch_test(agrees_with_berkeley_db),
        scratch_test(agrees_with_db_1_85),
    };
    return cmocka_run_group_tests_name("random", tests, NULL, NULL);
}
