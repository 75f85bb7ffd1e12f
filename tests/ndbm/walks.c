/* walks.c - dbm_firstkey() and dbm_nextkey() while the database changes. */
#include "tests/ndbm/groups.h"
#include "tests/ndbm/pair.h"

#include <time.h>

/* Every key that was there from start to end must be visited once, and no key twice. */
static void walk_while(void (*act)(DBM *db, datum key, unsigned number))
{
    write_pair("db");
    Dbm *syncer = open_db(DBM_COMMIT_DEFAULT, 0);
    DBM *db = open_pair("db", O_RDWR);
    struct model due = *expected;
    bool visited[MODEL_KEYS] = {false};
    for (datum key = dbm_firstkey(db); key.dptr != NULL; key = dbm_nextkey(db)) {
        int number = model_key_number(from_ndbm(key));
        check(number >= 0 && expected->values[number] != 0 && !visited[number]);
        visited[number] = true;
        act(db, key, (unsigned)number);
        check(number % 32 != 0 || DbmSync(syncer) == DBM_OK);
        for (unsigned other = 0; other < MODEL_KEYS; other++)
            if (expected->values[other] == 0)
                due.values[other] = 0;
    }
    check(dbm_error(db) == 0);
    for (unsigned number = 0; number < MODEL_KEYS; number++)
        check(visited[number] || due.values[number] == 0);
    check(holds(db, expected));
    dbm_close(db);
    assert_ok(DbmClose(syncer));
}

static void delete_current(DBM *db, datum key, unsigned number)
{
    check(dbm_delete(db, key) == 0);
    expected->values[number] = 0;
}

static void replace_current(DBM *db, datum key, unsigned number)
{
    struct model_bytes memory;
    uint32_t value = 1 + (uint32_t)random_below(UINT32_MAX);
    check(dbm_store(db, key, to_ndbm(model_value(value, &memory)), DBM_REPLACE) == 0);
    expected->values[number] = value;
}

static void change_others(DBM *db, datum key, unsigned number)
{
    (void)key, (void)number;
    change_some(db, 2);
}

static void a_walk_goes_on_after_deleting_its_key(void **state)
{
    (void)state;
    walk_while(delete_current);
}

static void a_walk_goes_on_after_replacing_its_key(void **state)
{
    (void)state;
    walk_while(replace_current);
}

static void a_walk_goes_on_after_changes_elsewhere(void **state)
{
    (void)state;
    walk_while(change_others);
}

static void each_handle_has_its_own_position(void **state)
{
    (void)state;
    write_pair("db");
    DBM *db = open_pair("db", O_RDONLY);
    DBM *other = open_pair("db", O_RDONLY);
    datum key = dbm_firstkey(db);
    datum others = dbm_firstkey(other);
    check(key.dptr != NULL);
    for (; key.dptr != NULL; key = dbm_nextkey(db), others = dbm_nextkey(other))
        check(others.dptr != NULL && datum_equal(from_ndbm(key), from_ndbm(others)));
    check(others.dptr == NULL);
    check(dbm_nextkey(db).dptr == NULL); /* the end does not wrap round */
    dbm_close(other);
    dbm_close(db);
}

/* Against the stores that filled it: searching past the emptied pages would be quadratic. */
static void clearing_by_firstkey_is_cheap(void **state)
{
    (void)state;
    static char value[400];
    unsigned count = test_scale(30000);
    DBM *db = open_pair("db", O_RDWR | O_CREAT);
    clock_t start = clock();
    for (unsigned i = 0; i < count; i++)
        check(dbm_store(db, (datum){(char *)&i, sizeof i}, (datum){value, sizeof value},
                        DBM_INSERT) == 0);
    dbm_close(db);
    clock_t filling = clock() - start;

    db = open_pair("db", O_RDWR);
    start = clock();
    for (datum key; (key = dbm_firstkey(db)).dptr != NULL; count--)
        check(dbm_delete(db, key) == 0);
    clock_t clearing = clock() - start;
    print_message("clearing took %.1f times as long as filling\n",
                  (double)clearing / (double)filling);
    check(count == 0 && dbm_error(db) == 0);
    check(clearing < 8 * filling);
    dbm_close(db);
}

int test_walks(void)
{
    const struct CMUnitTest walks[] = {
        pair_test(a_walk_goes_on_after_deleting_its_key),
        pair_test(a_walk_goes_on_after_replacing_its_key),
        pair_test(a_walk_goes_on_after_changes_elsewhere),
        pair_test(each_handle_has_its_own_position),
        pair_test(clearing_by_firstkey_is_cheap),
    };
    return cmocka_run_group_tests(walks, NULL, NULL);
}
