/* rights.c - programs that may not create or write files, or that give those rights up. */
#include "tests/ndbm/groups.h"
#include "tests/ndbm/pair.h"

#include <sched.h>

static void set_modes(mode_t directory, mode_t files)
{
    check(chmod("db.pag", files) == 0 && chmod("db.dir", files) == 0);
    check(chmod(".", directory) == 0);
}

static void write_in_a_closed_directory(void)
{
    child_drop_privileges();
    write_pair("db");
    set_modes(0555, 0644);
    check_fails(dbm_open("other", O_RDWR | O_CREAT, 0666) == NULL, EACCES);
    write_pair("db");
    check(pair_holds("db", expected) && status_of("db.dir").st_size == 0);

    write_and_crash();
    check(files_are("db.dir db.pag") && pair_holds("db", expected));
    write_pair("db");
    check(pair_holds("db", expected) && status_of("db.dir").st_size == 0);

    write_and_crash();
    dbm_close(open_pair("db", O_RDWR | O_TRUNC));
    expect_nothing();
    check(pair_holds("db", expected));
}

static void a_writer_needs_no_right_to_create_files(void **state)
{
    (void)state;
    child_run(write_in_a_closed_directory);
}

static void find_dir_locked(void)
{
    int fd = open("db.dir", O_RDWR);
    check(fd >= 0 && fcntl(fd, F_SETLK, &(struct flock){.l_type = F_WRLCK, .l_len = 1}) != 0);
}

static void share_in_a_closed_directory(void)
{
    child_drop_privileges();
    write_pair("db");
    set_modes(0555, 0644);
    int other = child_start_until_yield(write_at_each_turn);
    DBM *db = open_pair("db", O_RDWR);
    for (int turn = 0; turn < 2; turn++) {
        check(fcntl(dbm_dirfno(db), F_SETLK, &(struct flock){.l_type = F_WRLCK}) == 0);
        change_some(db, 100);
        child_run(find_dir_locked);
        check(fcntl(dbm_dirfno(db), F_SETLK, &(struct flock){.l_type = F_UNLCK}) == 0);
        child_step(other);
    }
    child_kill(other);
    change_some(db, 100);
    dbm_close(db);
    check(files_are("db.dir db.pag") && pair_holds("db", expected));
}

static void such_writers_share_and_may_still_lock_the_dir(void **state)
{
    (void)state;
    child_run(share_in_a_closed_directory);
}

static void wait_then_write_at_each_turn(void)
{
    child_yield();
    write_at_each_turn();
}

/* The first write is under the program's lock, which covers the bytes that writers lock. */
static void lock_the_pag_in_a_closed_directory(void)
{
    child_drop_privileges();
    write_pair("db");
    set_modes(0555, 0644);
    int other = child_start_until_yield(wait_then_write_at_each_turn);
    DBM *db = open_pair("db", O_RDWR);
    check(fcntl(dbm_pagfno(db), F_SETLK, &(struct flock){.l_type = F_WRLCK}) == 0);
    change_some(db, 100);
    check(fcntl(dbm_pagfno(db), F_SETLK, &(struct flock){.l_type = F_UNLCK}) == 0);
    for (int turn = 0; turn < 2; turn++) {
        child_step(other);
        change_some(db, 100);
        check(holds(db, expected));
    }
    child_kill(other);
    dbm_close(db);
    check(files_are("db.dir db.pag") && pair_holds("db", expected));
}

static void such_a_writers_lock_on_the_pag_blocks_nobody_afterwards(void **state)
{
    (void)state;
    child_run(lock_the_pag_in_a_closed_directory);
}

static void work_in_an_unlistable_directory(void)
{
    child_drop_privileges();
    write_pair("db");
    static const mode_t modes[] = {0311, 0111};
    for (size_t i = 0; i < COUNT_OF(modes); i++) {
        set_modes(modes[i], 0644);
        write_and_crash();
        check(pair_holds("db", expected));
        write_pair("db");
        check(pair_holds("db", expected));
    }
}

static void the_directory_need_not_be_readable(void **state)
{
    (void)state;
    child_run(work_in_an_unlistable_directory);
}

static void read_with_no_write_access(void)
{
    child_drop_privileges();
    write_pair("db");
    int writer = child_start_until_yield(write_at_each_turn);
    set_modes(0555, 0444);
    check_fails(dbm_open("db", O_RDWR, 0) == NULL, EACCES);
    DBM *db = open_pair("db", O_RDONLY);
    check(holds(db, expected));
    child_step(writer);
    check(holds(db, expected));
    child_kill(writer);
    dbm_close(db);

    uint64_t before = files_digest();
    check(pair_holds("db", expected) && files_digest() == before);
    set_modes(0555, 0);
    check_fails(dbm_open("db", O_RDONLY, 0) == NULL, EACCES);
}

static void a_reader_needs_no_write_access_even_after_a_crash(void **state)
{
    (void)state;
    child_run(read_with_no_write_access);
}

static void create_with_a_mode_that_forbids_writing(void)
{
    child_drop_privileges();
    DBM *db = dbm_open("db", O_RDWR | O_CREAT, 0444);
    check(db != NULL && dbm_dirfno(db) != dbm_pagfno(db));
    change_some(db, 100);
    check(pair_holds("db", expected));
    dbm_close(db);
    check(files_are("db.dir db.pag") && pair_holds("db", expected));
}

static void the_creator_may_write_whatever_the_mode(void **state)
{
    (void)state;
    child_run(create_with_a_mode_that_forbids_writing);
}

/* ---- Changes after opening ---- */

static struct {
    void (*leave)(void);
    bool wrote_before, is_killed;
} plan;

static void change_directory(void)
{
    check(chdir("jail") == 0);
}

static void change_root(void)
{
    if ((geteuid() != 0 && unshare(CLONE_NEWUSER) != 0) || chroot("jail") != 0)
        skip_because("chroot needs root or a user namespace");
    check(chdir("/") == 0);
}

/* To one who has no rights at all to the files or their directory. */
static void change_root_and_user(void)
{
    if (geteuid() != 0)
        skip_because("only root can change its user");
    change_root();
    child_drop_privileges();
}

static void leave_then_write(void)
{
    DBM *db = open_pair("db", O_RDWR);
    change_some(db, plan.wrote_before ? 100 : 0);
    plan.leave();
    change_some(db, 400);
    check(holds(db, expected));
    if (!plan.is_killed)
        dbm_close(db);
    check(files_are(""));
}

static void check_writer_survives(void (*leave)(void))
{
    for (int i = 0; i < 4; i++) {
        plan.leave = leave;
        plan.wrote_before = i % 2 != 0;
        plan.is_killed = i >= 2;
        start_afresh();
        check(mkdir("jail", 0755) == 0);
        write_pair("db");
        child_run(leave_then_write);
        check(pair_holds("db", expected));
        write_pair("db");
        check(files_are("db.dir db.pag jail") && pair_holds("db", expected));
    }
}

static void a_writer_may_change_directory(void **state)
{
    (void)state;
    check_writer_survives(change_directory);
}

static void a_writer_may_change_root(void **state)
{
    (void)state;
    check_writer_survives(change_root);
}

static void a_writer_may_change_root_and_user(void **state)
{
    (void)state;
    check_writer_survives(change_root_and_user);
}

static void leave_then_ask_for_the_dir(void)
{
    ino_t inode = status_of("db.dir").st_ino;
    struct stat status;
    DBM *db = open_pair("db", O_RDWR);
    change_root_and_user();
    check(fstat(dbm_dirfno(db), &status) == 0 && status.st_ino == inode);
}

static void such_a_writer_still_gets_a_dir_that_it_may_read(void **state)
{
    (void)state;
    check(mkdir("jail", 0755) == 0 && chmod(".", 0755) == 0);
    write_pair("db");
    child_run(leave_then_ask_for_the_dir);
}

static void leave_then_compare_at_each_turn(void)
{
    DBM *db = open_pair("db", O_RDONLY);
    change_root_and_user();
    for (;;) {
        check(holds(db, expected));
        child_yield();
    }
}

static void a_reader_that_changed_root_and_user_sees_later_writes(void **state)
{
    (void)state;
    check(mkdir("jail", 0755) == 0 && chmod(".", 0755) == 0);
    child_run(change_root_and_user);
    write_pair("db");
    int reader = child_start_until_yield(leave_then_compare_at_each_turn);
    DBM *db = open_pair("db", O_RDWR);
    change_some(db, 100);
    child_step(reader);
    dbm_close(db);
    child_step(reader);
    child_kill(reader);
}

static void nor_does_it_need_a_live_writers_intention_file(void **state)
{
    (void)state;
    check(mkdir("jail", 0755) == 0);
    child_run(change_root_and_user);
    write_pair("db");
    int reader = child_start_until_yield(leave_then_compare_at_each_turn);
    Dbm *dbm = open_db(DBM_COMMIT_DEFAULT, 0);
    commit_some(dbm, 10);
    check(file_exists("db.pag.trans"));
    child_step(reader);
    assert_ok(DbmClose(dbm));
    child_step(reader);
    child_kill(reader);
}

int test_rights(void)
{
    const struct CMUnitTest rights[] = {
        pair_test(a_writer_needs_no_right_to_create_files),
        pair_test(such_writers_share_and_may_still_lock_the_dir),
        pair_test(such_a_writers_lock_on_the_pag_blocks_nobody_afterwards),
        pair_test(the_directory_need_not_be_readable),
        pair_test(a_reader_needs_no_write_access_even_after_a_crash),
        pair_test(the_creator_may_write_whatever_the_mode),
        pair_test(a_writer_may_change_directory),
        pair_test(a_writer_may_change_root),
        pair_test(a_writer_may_change_root_and_user),
        pair_test(such_a_writer_still_gets_a_dir_that_it_may_read),
        pair_test(a_reader_that_changed_root_and_user_sees_later_writes),
        pair_test(nor_does_it_need_a_live_writers_intention_file),
    };
    return cmocka_run_group_tests(rights, NULL, NULL);
}
