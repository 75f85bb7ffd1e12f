/* table_test.c - branches on every backend, on named tables, and with a second database. */
#include "tests/xa/manager.h"

#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static Tid *start(int number, Dbm **dbm)
{
    Tid *tid = NULL;
    assert_xa_ok(xa(START, number, TMNOFLAGS));
    assert_ok(tdbm_xa_branch(RM, dbm, &tid));
    return tid;
}

static void assert_holds(Dbm *dbm, Datum key, const char *expected)
{
    Datum value = {0};
    assert_ok(DbmFetch(dbm, NULL, key, &value));
    assert_int_equal(value.dsize, strlen(expected));
    assert_memory_equal(value.dptr, expected, strlen(expected));
}

static void one_branch_writes_a_table_of_each_backend(void **unused)
{
    (void)unused;
    static const char *const names[] = {"hash", "btree", "recno", "versioned"};
    enum { TABLES = sizeof names / sizeof *names };
    Dbm *tables[TABLES];
    Dbm *dbm = NULL;
    DbmRecno memory;
    Datum key = DbmRecnoKey(1, &memory);
    for (int i = 0; i < TABLES; i++) {
        DbmOpenOptions options = {.size = sizeof options,
                                  .backend = (DbmBackend)(DBM_BACKEND_HASH + i),
                                  .table = names[i]};
        assert_ok(DbmOpenWith(DATABASE, &options, &tables[i], NULL));
        assert_ok(DbmStore(tables[i], NULL, key, text("old"), DBM_INSERT));
    }
    for (int commits = 0; commits < 2; commits++) {
        Tid *tid = start(1, &dbm);
        for (int i = 0; i < TABLES; i++)
            assert_ok(DbmStore(tables[i], tid, key, text("new"), DBM_REPLACE));
        assert_xa_ok(xa(END, 1, TMSUCCESS));
        assert_xa_ok(xa(PREPARE, 1, TMNOFLAGS));
        for (int i = 0; i < TABLES; i++)
            assert_rc(DbmFind(tables[i], NULL, key, NULL), DBM_INDOUBT);
        assert_xa_ok(xa(commits ? COMMIT : ROLLBACK, 1, TMNOFLAGS));
        for (int i = 0; i < TABLES; i++)
            assert_holds(tables[i], key, commits ? "new" : "old");
    }

    DbmHistory *history = NULL;
    DbmVersion version;
    assert_ok(DbmHistoryOpen(tables[TABLES - 1], key, 0, DBM_LATEST, &history));
    assert_ok(DbmHistoryNext(history, &version));
    assert_ok(DbmHistoryNext(history, &version));
    assert_rc(DbmHistoryNext(history, &version), DBM_NOTFOUND);
    DbmHistoryClose(history);
    for (int i = 0; i < TABLES; i++)
        assert_ok(DbmClose(tables[i]));
}

static int backwards(void *context, Datum a, Datum b)
{
    (void)context;
    int order = memcmp(b.dptr, a.dptr, (size_t)(a.dsize < b.dsize ? a.dsize : b.dsize));
    return order != 0 ? order : b.dsize - a.dsize;
}

static DbmRc open_backwards(const char *path, const char *table, Dbm **dbm)
{
    static const DbmFunction function = {"backwards", backwards, NULL, NULL};
    DbmOpenOptions options = {.size = sizeof options,
                              .backend = DBM_BACKEND_BTREE,
                              .table = table,
                              .comparator = function.name,
                              .functions = &function,
                              .function_count = 1};
    return DbmOpenWith(path, &options, dbm, NULL);
}

static bool prepare_backwards(void)
{
    Dbm *own;
    Dbm *dbm;
    Tid *tid;
    return open_backwards(DATABASE, "people", &own) == DBM_OK &&
           DbmStore(own, NULL, text("ann"), text("old"), DBM_INSERT) == DBM_OK &&
           xa_open(DATABASE) == XA_OK && xa(START, 1, TMNOFLAGS) == XA_OK &&
           tdbm_xa_branch(RM, &dbm, &tid) == DBM_OK &&
           DbmStore(own, tid, text("ann"), text("new"), DBM_REPLACE) == DBM_OK &&
           xa(END, 1, TMSUCCESS) == XA_OK && xa(PREPARE, 1, TMNOFLAGS) == XA_OK;
}

static void a_comparator_comes_from_the_programs_own_handle(void **unused)
{
    (void)unused;
    int status = 0;
    Dbm *own = NULL;
    assert_xa_ok(xa(CLOSE, 0, TMNOFLAGS));
    pid_t child = fork();
    if (child == 0)
        _exit(!prepare_backwards());
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);

    assert_xa_ok(xa_open(DATABASE));
    assert_xa(xa(COMMIT, 1, TMNOFLAGS), XA_RETRY);
    assert_non_null(strstr(DbmErrorMessage(), "backwards"));
    assert_int_equal(prepared_count(), 1);
    assert_ok(open_backwards(DATABASE, "people", &own));
    assert_xa_ok(xa(COMMIT, 1, TMNOFLAGS));
    assert_holds(own, text("ann"), "new");
    assert_ok(DbmClose(own));
}

static void a_main_table_with_a_comparator_is_refused(void **unused)
{
    (void)unused;
    Dbm *own = NULL;
    assert_xa_ok(xa(CLOSE, 0, TMNOFLAGS));
    assert_ok(open_backwards("other.db", NULL, &own));
    assert_xa(xa_open("other.db"), XAER_RMERR);
    assert_non_null(strstr(DbmErrorMessage(), "backwards"));
    assert_ok(DbmClose(own));
}

static void a_prepared_append_keeps_its_number(void **unused)
{
    (void)unused;
    Dbm *records = NULL;
    Dbm *dbm = NULL;
    uint64_t number = 0;
    DbmOpenOptions options = {.size = sizeof options, .backend = DBM_BACKEND_RECNO, .table = "log"};
    assert_ok(DbmOpenWith(DATABASE, &options, &records, NULL));
    assert_ok(DbmAppend(records, start(1, &dbm), text("first"), NULL));
    assert_xa_ok(xa(END, 1, TMSUCCESS));
    assert_xa_ok(xa(PREPARE, 1, TMNOFLAGS));
    assert_ok(DbmAppend(records, NULL, text("second"), &number));
    assert_int_equal(number, 2);
    assert_xa_ok(xa(COMMIT, 1, TMNOFLAGS));
    DbmRecno memory;
    assert_holds(records, DbmRecnoKey(1, &memory), "first");
    assert_ok(DbmClose(records));
}

/* In one phase as in two, or the program would fail only once it has a second resource manager. */
static void a_branch_that_uses_another_database_never_commits(void **unused)
{
    (void)unused;
    Dbm *other = NULL;
    assert_ok(DbmOpen("other.db", DBM_PERSISTENT, NULL, &other, NULL));
    for (int way = 0; way < 8; way++) {
        bool writes_there = way & 1;
        bool writes_here = way & 2;
        bool is_one_phase = way & 4;
        Dbm *dbm = NULL;
        Tid *tid = start(1, &dbm);
        if (writes_here)
            assert_ok(branch_put("key", 1));
        if (writes_there)
            assert_ok(DbmStore(other, tid, text("key"), text("value"), DBM_INSERT));
        else
            assert_rc(DbmFind(other, tid, text("key"), NULL), DBM_NOTFOUND);
        assert_xa_ok(xa(END, 1, TMSUCCESS));
        assert_xa(is_one_phase ? xa(COMMIT, 1, TMONEPHASE) : xa(PREPARE, 1, TMNOFLAGS), XA_RBPROTO);
        assert_non_null(strstr(DbmErrorMessage(), "another database"));
        assert_int_equal(stored("key"), ABSENT);
        assert_rc(DbmFind(other, NULL, text("key"), NULL), DBM_NOTFOUND);
    }
    assert_ok(DbmClose(other));
}

int table_suite(void)
{
    const struct CMUnitTest tests[] = {
        xa_test(one_branch_writes_a_table_of_each_backend),
        xa_test(a_comparator_comes_from_the_programs_own_handle),
        xa_test(a_main_table_with_a_comparator_is_refused),
        xa_test(a_prepared_append_keeps_its_number),
        xa_test(a_branch_that_uses_another_database_never_commits),
    };
    return cmocka_run_group_tests_name("tables", tests, NULL, NULL);
}
