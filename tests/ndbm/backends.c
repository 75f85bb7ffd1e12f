/* backends.c - an unchanged ndbm program on a NAME.pag that is a B-tree, or versioned. */
#include "tests/ndbm/groups.h"
#include "tests/ndbm/pair.h"

static DbmBackend btree = DBM_BACKEND_BTREE, versioned = DBM_BACKEND_VERSIONED;

/* It is refused unless the file is new, or has that backend. */
static Dbm *open_as(DbmBackend backend)
{
    Dbm *dbm;
    assert_ok(DbmOpenWith("db.pag", &(DbmOpenOptions){sizeof(DbmOpenOptions), .backend = backend},
                          &dbm, NULL));
    return dbm;
}

static void it_works_and_keeps_its_backend(void **state)
{
    assert_ok(DbmClose(open_as(*(DbmBackend *)*state)));
    write_pair("db");
    write_and_crash();
    check(pair_holds("db", expected));
    assert_ok(DbmClose(open_as(*(DbmBackend *)*state)));

    DBM *db = open_pair("db", O_RDWR | O_TRUNC);
    expect_nothing();
    change_some(db, 20);
    dbm_close(db);
    check(pair_holds("db", expected));
    assert_ok(DbmClose(open_as(*(DbmBackend *)*state)));
}

static void a_walk_is_in_order_and_goes_on_after_deletes(void **state)
{
    static const char *const keys[] = {"", "a", "ab", "b", "c"};
    assert_ok(DbmClose(open_as(*(DbmBackend *)*state)));
    DBM *db = open_pair("db", O_RDWR);
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        check(dbm_store(db, word(keys[i * 3 % COUNT_OF(keys)]), word("x"), DBM_INSERT) == 0);
    datum key = dbm_firstkey(db);
    for (size_t i = 0; i < COUNT_OF(keys); i++, key = dbm_nextkey(db))
        check(is_word(key, keys[i]) && dbm_delete(db, key) == 0);
    check(key.dptr == NULL && dbm_error(db) == 0);
    dbm_close(db);
}

static void it_gains_a_history(void **state)
{
    static const char *const values[] = {"first", "second", NULL, "third"};
    (void)state;
    assert_ok(DbmClose(open_as(DBM_BACKEND_VERSIONED)));
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        DBM *db = open_pair("db", O_RDWR | O_CREAT);
        check((values[i] != NULL ? dbm_store(db, word("key"), word(values[i]), DBM_REPLACE)
                                 : dbm_delete(db, word("key"))) == 0);
        dbm_close(db);
    }

    Dbm *dbm = open_as(DBM_BACKEND_VERSIONED);
    DbmHistory *history;
    DbmVersion version;
    assert_ok(DbmHistoryOpen(dbm, text("key"), 0, DBM_LATEST, &history));
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        assert_ok(DbmHistoryNext(history, &version));
        check(values[i] == NULL ? version.is_delete : datum_equal(version.value, text(values[i])));
    }
    assert_rc(DbmHistoryNext(history, &version), DBM_NOTFOUND);
    DbmHistoryClose(history);
    assert_ok(DbmClose(dbm));
}

#define backend_test(test, backend)                                                                \
    ((struct CMUnitTest){#test "/" #backend, test, pair_enter, pair_leave, &(backend)})

int test_backends(void)
{
    const struct CMUnitTest backends[] = {
        backend_test(it_works_and_keeps_its_backend, btree),
        backend_test(it_works_and_keeps_its_backend, versioned),
        backend_test(a_walk_is_in_order_and_goes_on_after_deletes, btree),
        backend_test(a_walk_is_in_order_and_goes_on_after_deletes, versioned),
        pair_test(it_gains_a_history),
    };
    return cmocka_run_group_tests(backends, NULL, NULL);
}
