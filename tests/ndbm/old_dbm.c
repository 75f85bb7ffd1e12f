/* old_dbm.c - the calls of <dbm.h>. */
#include "compat/dbm.h"
#include "tests/ndbm/groups.h"
#include "tests/ndbm/pair.h"

static void make_empty_files(void)
{
    file_write("db.pag", "", 0);
    file_write("db.dir", "", 0);
}

static void dbminit_never_creates(void **state)
{
    (void)state;
    check_fails(dbminit("db") == -1, ENOENT);
    check(files_are(""));
}

static void calls_without_a_database_fail(void **state)
{
    (void)state;
    check_fails(dbminit(NULL) == -1, EINVAL);
    check_fails(fetch(word("key")).dptr == NULL, EINVAL);
    check_fails(store(word("key"), word("value")) == -1, EINVAL);
    check_fails(delete (word("key")) == -1, EINVAL);
    check_fails(firstkey().dptr == NULL, EINVAL);
    check_fails(nextkey(word("key")).dptr == NULL, EINVAL);
    check(dbmclose() == 0);
}

static void store_replaces_and_delete_reports_a_miss(void **state)
{
    (void)state;
    make_empty_files();
    check(dbminit("db") == 0);
    check(store(word("key"), word("first")) == 0 && store(word("key"), word("second")) == 0);
    check(is_word(fetch(word("key")), "second"));
    check(delete (word("key")) == 0 && fetch(word("key")).dptr == NULL);
    check(delete (word("key")) == -1);
    check(dbmclose() == 0 && files_are("db.dir db.pag"));
}

static void a_second_dbminit_closes_the_first(void **state)
{
    (void)state;
    write_pair("other");
    make_empty_files();
    check(dbminit("db") == 0 && store(word("key"), word("value")) == 0);
    check(dbminit("other") == 0 && fetch(word("key")).dptr == NULL);
    check(files_are("db.dir db.pag other.dir other.pag"));
    check(dbminit("db") == 0 && is_word(fetch(word("key")), "value"));
    check(dbmclose() == 0);
}

static void nextkey_goes_on_from_its_argument(void **state)
{
    (void)state;
    write_pair("db");
    check(dbminit("db") == 0);
    for (datum key = firstkey(); key.dptr != NULL;) {
        struct model_bytes memory;
        int number = model_key_number(from_ndbm(key));
        check(number >= 0 && expected->values[number] != 0);
        check(is_value(fetch(key), expected->values[number]));
        expected->values[number] = 0;
        if (number % 2 == 0)
            check(delete (key) == 0);
        if (number % 3 == 0) { /* another walk in between */
            key = to_ndbm(model_key((unsigned)number, &memory));
            (void)firstkey();
        }
        key = nextkey(key);
    }
    check(memcmp(expected, &(struct model){{0}}, sizeof *expected) == 0);
    check(dbmclose() == 0);
}

static void read_without_write_access(void)
{
    child_drop_privileges();
    check(dbminit("db") == 0 && fetch(firstkey()).dptr != NULL);
    check_fails(store(word("key"), word("value")) == -1, EPERM);
}

static void dbminit_falls_back_to_reading(void **state)
{
    (void)state;
    write_pair("db");
    check(chmod("db.pag", 0444) == 0 && chmod("db.dir", 0444) == 0);
    child_run(read_without_write_access);
}

static void store_and_exit(void)
{
    check(dbminit("db") == 0);
    for (unsigned key = 0; key < MODEL_KEYS; key++) {
        struct model_bytes memory[2];
        expected->values[key] = key + 1;
        check(store(to_ndbm(model_key(key, &memory[0])),
                    to_ndbm(model_value(key + 1, &memory[1]))) == 0);
    }
    exit(0);
}

static void an_exit_without_close_completes_the_pair(void **state)
{
    (void)state;
    make_empty_files();
    child_run(store_and_exit);
    check(files_are("db.dir db.pag") && mkdir("away", 0755) == 0);
    check(rename("db.pag", "away/new.pag") == 0 && rename("db.dir", "away/new.dir") == 0);
    check(pair_holds("away/new", expected));
}

int test_old_dbm(void)
{
    const struct CMUnitTest old_dbm[] = {
        pair_test(dbminit_never_creates),
        pair_test(calls_without_a_database_fail),
        pair_test(store_replaces_and_delete_reports_a_miss),
        pair_test(a_second_dbminit_closes_the_first),
        pair_test(nextkey_goes_on_from_its_argument),
        pair_test(dbminit_falls_back_to_reading),
        pair_test(an_exit_without_close_completes_the_pair),
    };
    return cmocka_run_group_tests(old_dbm, NULL, NULL);
}
