/* moving.c - programs rename, copy and remove the files, even while they are open. */
#include "tests/ndbm/groups.h"
#include "tests/ndbm/pair.h"

static void move_db_to_new(void)
{
    check(rename("db.pag", "new.pag") == 0 && rename("db.dir", "new.dir") == 0);
}

static void move_db_away(void)
{
    check(mkdir("away", 0755) == 0);
    check(rename("db.pag", "away/db.pag") == 0 && rename("db.dir", "away/db.dir") == 0);
}

static void copy_db_to_new(void)
{
    copy_file("db.pag", "new.pag");
    copy_file("db.dir", "new.dir");
}

/* Writes at first and at its second turn, and closes at its third. */
static void write_twice(void)
{
    DBM *db = open_pair("db", O_RDWR | O_CREAT);
    for (int turn = 0; turn < 2; turn++) {
        change_some(db, 200);
        child_yield();
    }
    dbm_close(db);
}

/* Change another database, which `model` describes, and leave `expected` alone. */
static void write_other(const char *name, struct model *model)
{
    struct model kept = *expected;
    *expected = *model;
    write_pair(name);
    *model = *expected;
    *expected = kept;
    check(pair_holds(name, model));
}

static void a_pair_built_elsewhere_replaces_one_in_use(void **state)
{
    (void)state;
    struct model old = {{0}};
    write_other("new", &old);
    DBM *reader = open_pair("new", O_RDONLY);
    write_pair("db");
    move_db_to_new();
    check(pair_holds("new", expected) && holds(reader, &old));
    dbm_close(reader);
    check(files_are("new.dir new.pag"));
}

static void a_replaced_databases_intention_file_does_not_return(void **state)
{
    (void)state;
    struct model built = {{0}};
    log_and_crash();
    write_other("built", &built);
    check(rename("built.pag", "db.pag") == 0 && rename("built.dir", "db.dir") == 0);
    check(pair_holds("db", &built));
    write_other("db", &built);
    check(files_are("db.dir db.pag"));
}

static void a_database_renamed_while_open_is_whole_at_once(void **state)
{
    (void)state;
    int writer = child_start_until_yield(write_twice);
    move_db_to_new();
    check(pair_holds("new", expected));
    write_pair("new");
    child_step(writer);
    check(pair_holds("new", expected));
    child_release(writer);
    check(files_are("new.dir new.pag") && pair_holds("new", expected));
}

static void a_database_renamed_before_its_first_write_takes_it(void **state)
{
    (void)state;
    DBM *db = open_pair("db", O_RDWR | O_CREAT);
    move_db_to_new();
    change_some(db, 100);
    dbm_close(db);
    check(files_are("new.dir new.pag") && pair_holds("new", expected));
}

static DbmCommitMode readers_mode;

static Dbm *open_reader(const char *path)
{
    DbmOpenOptions options = {
        .size = sizeof options, .flags = DBM_OPEN_READONLY, .commit_mode = readers_mode};
    Dbm *dbm;
    check(DbmOpenWith(path, &options, &dbm, NULL) == DBM_OK);
    return dbm;
}

static void fetch_all(Dbm *dbm, Tid *tid, const struct model *model)
{
    for (unsigned key = 0; key < MODEL_KEYS; key++) {
        struct model_bytes memory;
        Datum found = {0};
        DbmRc rc = DbmFetch(dbm, tid, model_key(key, &memory), &found);
        check((rc == DBM_OK || rc == DBM_NOTFOUND) && is_value(to_ndbm(found), model->values[key]));
    }
}

/* Closing a second handle would drop any lock that belonged to the process. */
static void rename_then_read_across_a_stop(void)
{
    struct model fixed = *expected;
    Dbm *dbm = open_reader("db.pag");
    move_db_to_new();
    Tid *tid = begin();
    fetch_all(dbm, tid, &fixed);
    check(DbmClose(open_reader("new.pag")) == DBM_OK);
    child_yield();
    fetch_all(dbm, tid, &fixed);
}

static void a_transaction_on_a_renamed_database_keeps_its_state(void **state)
{
    (void)state;
    for (int is_lazy = 0; is_lazy < 2; is_lazy++) {
        readers_mode = is_lazy ? DBM_COMMIT_LAZY : DBM_COMMIT_DEFAULT;
        start_afresh();
        write_pair("db");
        int reader = child_start_until_yield(rename_then_read_across_a_stop);
        for (int writers = 0; writers < 4; writers++)
            write_pair("new");
        child_release(reader);
        check(pair_holds("new", expected));
    }
}

static void a_database_moved_to_another_directory_is_whole_at_once(void **state)
{
    (void)state;
    int writer = child_start_until_yield(write_twice);
    move_db_away();
    check(pair_holds("away/db", expected));
    write_pair("away/db");
    child_step(writer);
    check(pair_holds("away/db", expected));
    child_release(writer);
    check(files_are("away") && pair_holds("away/db", expected));
}

static void merely_opening_a_moved_database_costs_its_writer_nothing(void **state)
{
    (void)state;
    int writer = child_start_until_yield(write_twice);
    move_db_away();
    dbm_close(open_pair("away/db", O_RDWR));
    child_step(writer);
    child_release(writer);
    check(files_are("away") && pair_holds("away/db", expected));
}

static void log_twice(void)
{
    Dbm *dbm = open_db(DBM_COMMIT_LAZY, 0);
    for (int turn = 0; turn < 2; turn++) {
        commit_some(dbm, 20);
        child_yield();
    }
    check(DbmClose(dbm) == DBM_OK);
}

static void nor_does_it_need_the_intention_file_that_it_has_left_behind(void **state)
{
    (void)state;
    write_pair("db");
    int writer = child_start_until_yield(log_twice);
    move_db_away();
    check(file_exists("db.pag.trans") && pair_holds("away/db", expected));
    write_pair("away/db");
    child_step(writer);
    check(pair_holds("away/db", expected));
    child_release(writer);
    check(pair_holds("away/db", expected));
}

static void a_new_database_under_the_old_name_leaves_the_renamed_one_alone(void **state)
{
    (void)state;
    for (int is_alive = 0; is_alive < 2; is_alive++) {
        struct model fresh = {{0}};
        start_afresh();
        int writer = child_start_until_yield(write_twice);
        move_db_to_new();
        if (!is_alive)
            child_kill(writer);
        write_other("db", &fresh);
        if (is_alive) {
            child_step(writer);
            child_kill(writer);
        }
        check(pair_holds("new", expected));
        write_pair("new");
        check(pair_holds("new", expected) && pair_holds("db", &fresh));
        check(files_are("db.dir db.pag new.dir new.pag"));
    }
}

static void a_removed_database_and_its_successor_stay_apart(void **state)
{
    (void)state;
    struct model fresh = {{0}};
    int writer = child_start_until_yield(write_twice);
    check(unlink("db.pag") == 0 && unlink("db.dir") == 0);
    write_other("db", &fresh);
    child_step(writer);
    child_release(writer);
    check(files_are("db.dir db.pag") && pair_holds("db", &fresh));
}

static void a_copied_pair_has_everything_and_leaves_the_original_alone(void **state)
{
    (void)state;
    for (int is_alive = 0; is_alive < 2; is_alive++) {
        start_afresh();
        write_pair("db");
        int writer = child_start_until_yield(write_twice);
        struct model copied = *expected;
        if (!is_alive)
            child_kill(writer);
        copy_db_to_new();
        check(pair_holds("new", &copied));
        write_other("new", &copied);
        check(pair_holds("db", expected));
        if (is_alive) {
            child_step(writer);
            child_release(writer);
        }
        check(pair_holds("db", expected) && pair_holds("new", &copied));
    }
}

static void a_pair_may_be_copied_after_a_second_handle_has_closed(void **state)
{
    (void)state;
    write_pair("db");
    DBM *db = open_pair("db", O_RDWR);
    change_some(db, 10);
    dbm_close(open_pair("db", O_RDWR));
    copy_db_to_new();
    check(pair_holds("new", expected));
    dbm_close(db);
    check(pair_holds("db", expected));
}

static void a_copy_with_an_intention_file_has_everything(void **state)
{
    (void)state;
    write_pair("db");
    int writer = child_start_until_yield(log_twice);
    struct model copied = *expected;
    copy_db_to_new();
    copy_file("db.pag.trans", "new.pag.trans");
    child_step(writer);
    check(pair_holds("new", &copied));
    write_other("new", &copied);
    child_release(writer);
    check(files_are("db.dir db.pag new.dir new.pag") && pair_holds("db", expected));
}

int test_moving(void)
{
    const struct CMUnitTest moving[] = {
        pair_test(a_pair_built_elsewhere_replaces_one_in_use),
        pair_test(a_replaced_databases_intention_file_does_not_return),
        pair_test(a_database_renamed_while_open_is_whole_at_once),
        pair_test(a_database_renamed_before_its_first_write_takes_it),
        pair_test(a_transaction_on_a_renamed_database_keeps_its_state),
        pair_test(a_database_moved_to_another_directory_is_whole_at_once),
        pair_test(merely_opening_a_moved_database_costs_its_writer_nothing),
        pair_test(nor_does_it_need_the_intention_file_that_it_has_left_behind),
        pair_test(a_new_database_under_the_old_name_leaves_the_renamed_one_alone),
        pair_test(a_removed_database_and_its_successor_stay_apart),
        pair_test(a_copied_pair_has_everything_and_leaves_the_original_alone),
        pair_test(a_pair_may_be_copied_after_a_second_handle_has_closed),
        pair_test(a_copy_with_an_intention_file_has_everything),
    };
    return cmocka_run_group_tests(moving, NULL, NULL);
}
