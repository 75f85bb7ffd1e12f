/* daemons.c - a process that closes the descriptors of its handles, whose numbers get reused. */
#include "tests/ndbm/groups.h"
#include "tests/ndbm/pair.h"

#include "compat/gdbm.h"

enum { LOGS = 12, MOST_DESCRIPTORS = 256 };

static DBM *inherited;
static bool uses_it_first;

static void close_everything(void)
{
    if (uses_it_first)
        change_some(inherited, 5);
    for (int fd = STDERR_FILENO + 1; fd < MOST_DESCRIPTORS; fd++)
        (void)close(fd);
}

static void name_log(int number, char name[16])
{
    (void)snprintf(name, 16, "log%d", number);
}

static void open_logs(int fds[LOGS])
{
    for (int i = 0; i < LOGS; i++) {
        char name[16];
        name_log(i, name);
        fds[i] = open(name, O_RDWR | O_CREAT | O_TRUNC, 0666);
        check(write(fds[i], "precious", 8) == 8);
    }
}

static void check_logs(const int fds[LOGS])
{
    for (int i = 0; i < LOGS; i++) {
        char bytes[16];
        check(pread(fds[i], bytes, sizeof bytes, 0) == 8 && memcmp(bytes, "precious", 8) == 0);
    }
}

/* Run `daemon` with "db" open and written to, once at once and once after it has used that. */
static void run_both_ways(void (*daemon)(void))
{
    for (int round = 0; round < 2; round++) {
        start_afresh();
        uses_it_first = round == 1;
        inherited = open_pair("db", O_RDWR | O_CREAT);
        change_some(inherited, 50);
        child_run(daemon);
        assert_true(holds(inherited, expected));
        dbm_close(inherited);
        assert_true(pair_holds("db", expected));
    }
}

static void open_another_first(void)
{
    close_everything();
    DBM *other = open_pair("other", O_RDWR | O_CREAT);
    DBM *db = open_pair("db", O_RDWR);
    check(holds(db, expected));
    change_some(db, 20);
    check(dbm_firstkey(other).dptr == NULL && dbm_error(other) == 0);
    dbm_close(db);
    dbm_close(other);
    check(pair_holds("other", &(struct model){0}));
}

static void a_fresh_open_reaches_its_own_file(void **state)
{
    (void)state;
    run_both_ways(open_another_first);
}

/* The numbers then lead to the right files, but are no longer the old handle's. */
static void open_the_same_again(void)
{
    close_everything();
    GDBM_FILE file = gdbm_open("db.pag", 0, GDBM_WRITER, 0, NULL);
    DBM *db = open_pair("db", O_RDWR);
    check(file != NULL && gdbm_close(file) == 0);
    check_fails(dbm_fetch(inherited, word("key")).dptr == NULL, EBADF);
    dbm_close(inherited);
    change_some(db, 20);
    check(holds(db, expected));
    dbm_close(db);
}

static void the_old_handle_fails_and_closes_nothing_of_the_new_one(void **state)
{
    (void)state;
    run_both_ways(open_the_same_again);
}

static void empty_it_beside_logs(void)
{
    int logs[LOGS];
    close_everything();
    open_logs(logs);
    dbm_close(open_pair("db", O_RDWR | O_TRUNC));
    expect_nothing();
    check_logs(logs);
}

static void close_it_beside_logs(void)
{
    int logs[LOGS];
    close_everything();
    open_logs(logs);
    dbm_close(inherited);
    check_logs(logs);
}

static void the_programs_own_files_are_neither_written_nor_closed(void **state)
{
    (void)state;
    run_both_ways(empty_it_beside_logs);
    run_both_ways(close_it_beside_logs);
}

static void nor_are_they_at_exit(void **state)
{
    (void)state;
    int pid = child_fork();
    if (pid == 0) {
        int logs[LOGS];
        inherited = open_pair("db", O_RDWR | O_CREAT);
        uses_it_first = true;
        close_everything();
        open_logs(logs);
        exit(0);
    }
    assert_int_equal(child_wait(pid), 0);
    for (int i = 0; i < LOGS; i++) {
        char name[16];
        name_log(i, name);
        assert_int_equal(status_of(name).st_size, 8);
    }
    assert_true(pair_holds("db", expected));
}

int test_daemons(void)
{
    const struct CMUnitTest tests[] = {
        pair_test(a_fresh_open_reaches_its_own_file),
        pair_test(the_old_handle_fails_and_closes_nothing_of_the_new_one),
        pair_test(the_programs_own_files_are_neither_written_nor_closed),
        pair_test(nor_are_they_at_exit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
