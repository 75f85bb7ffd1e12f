/* locks.c - programs lock the two files themselves, and watch the time of one. */
#include "tests/ndbm/groups.h"
#include "tests/ndbm/pair.h"

#include <sys/file.h>

static struct {
    const char *path;
    bool by_flock;
} way;

/* `type` is F_RDLCK, F_WRLCK or F_UNLCK. */
static bool try_lock(int fd, short type)
{
    if (way.by_flock)
        return flock(fd, LOCK_NB | (type == F_RDLCK   ? LOCK_SH
                                    : type == F_WRLCK ? LOCK_EX
                                                      : LOCK_UN)) == 0;
    return fcntl(fd, F_SETLK, &(struct flock){.l_type = type}) == 0;
}

static int open_locked_file(void)
{
    int fd = open(way.path, O_RDWR);
    check(fd >= 0);
    return fd;
}

static int descriptor_of(DBM *db)
{
    return strcmp(way.path, "db.dir") == 0 ? dbm_dirfno(db) : dbm_pagfno(db);
}

/* At the first byte, where only the caller's lock can be in the way. */
static void find_it_locked(void)
{
    int fd = open_locked_file();
    struct flock first_byte = {.l_type = F_WRLCK, .l_len = 1};
    check(way.by_flock ? !try_lock(fd, F_WRLCK) : fcntl(fd, F_SETLK, &first_byte) != 0);
}

static void in_every_way(void (*test)(void))
{
    for (unsigned i = 0; i < 4; i++) {
        way.path = i % 2 == 0 ? "db.dir" : "db.pag";
        way.by_flock = i >= 2;
        print_message("%s on %s%s", way.by_flock ? "flock" : "fcntl", way.path,
                      i < 3 ? ", " : "\n");
        start_afresh();
        write_pair("db");
        test();
        check(files_are("db.dir db.pag") && pair_holds("db", expected));
    }
}

static void lock_then_open(int flags)
{
    int fd = open_locked_file();
    check(try_lock(fd, F_WRLCK));
    DBM *db = open_pair("db", flags);
    if (flags & O_TRUNC)
        expect_nothing();
    if (flags != O_RDONLY)
        change_some(db, 400);
    check(holds(db, expected));
    child_run(find_it_locked);
    dbm_close(db);
    close(fd);
}

static void lock_then_open_in_each_mode(void)
{
    lock_then_open(O_RDONLY);
    lock_then_open(O_RDWR);
    lock_then_open(O_RDWR | O_TRUNC);
    write_and_crash();
    lock_then_open(O_RDONLY);
    lock_then_open(O_RDWR);
}

static void a_lock_taken_before_opening_is_kept(void **state)
{
    (void)state;
    in_every_way(lock_then_open_in_each_mode);
}

static void write_under_the_lock(DBM *db)
{
    check(try_lock(descriptor_of(db), F_WRLCK));
    change_some(db, 100);
    check(holds(db, expected));
    child_run(find_it_locked);
    check(try_lock(descriptor_of(db), F_UNLCK));
}

static void lock_and_write_twice(void)
{
    DBM *db = open_pair("db", O_RDWR);
    for (int turn = 0; turn < 2; turn++) {
        child_yield();
        write_under_the_lock(db);
    }
    dbm_close(db);
}

static void take_turns(void)
{
    int other = child_start_until_yield(lock_and_write_twice);
    DBM *db = open_pair("db", O_RDWR);
    write_under_the_lock(db);
    child_step(other);
    write_under_the_lock(db);
    child_release(other);
    write_under_the_lock(db);
    dbm_close(db);
}

static void writers_take_turns_by_locking_the_librarys_descriptor(void **state)
{
    (void)state;
    in_every_way(take_turns);
}

static void read_under_a_shared_lock(void)
{
    DBM *db = open_pair("db", O_RDONLY);
    check(try_lock(descriptor_of(db), F_RDLCK) && holds(db, expected));
    child_yield();
    dbm_close(db);
}

static void read_side_by_side(void)
{
    int first = child_start_until_yield(read_under_a_shared_lock);
    int second = child_start_until_yield(read_under_a_shared_lock);
    child_release(first);
    child_run(find_it_locked);
    child_release(second);
}

static void readers_share_a_lock(void **state)
{
    (void)state;
    in_every_way(read_side_by_side);
}

/* ---- Times ---- */

enum { LONG_AGO = 1000000000 };

static void age_pag(void)
{
    const struct timespec times[2] = {{.tv_sec = LONG_AGO}, {.tv_sec = LONG_AGO}};
    check(utimensat(AT_FDCWD, "db.pag", times, 0) == 0);
}

static bool pag_is_old(void)
{
    return status_of("db.pag").st_mtime == LONG_AGO;
}

static void reading_leaves_the_time_alone(void **state)
{
    (void)state;
    write_pair("db");
    age_pag();
    DBM *db = open_pair("db", O_RDWR | O_CREAT);
    check(holds(db, expected));
    dbm_close(db);
    check(pair_holds("db", expected) && pag_is_old());

    write_and_crash();
    age_pag();
    check(pair_holds("db", expected) && pag_is_old());
}

static void writing_moves_the_time_at_its_start_and_end(void **state)
{
    (void)state;
    write_pair("db");
    age_pag();
    DBM *db = open_pair("db", O_RDWR);
    change_some(db, 1);
    check(!pag_is_old());
    age_pag();
    change_some(db, 1);
    dbm_close(db);
    check(!pag_is_old());

    age_pag();
    dbm_close(open_pair("db", O_RDWR | O_TRUNC));
    check(!pag_is_old());
}

int test_locks(void)
{
    const struct CMUnitTest locks[] = {
        pair_test(a_lock_taken_before_opening_is_kept),
        pair_test(writers_take_turns_by_locking_the_librarys_descriptor),
        pair_test(readers_share_a_lock),
        pair_test(reading_leaves_the_time_alone),
        pair_test(writing_moves_the_time_at_its_start_and_end),
    };
    return cmocka_run_group_tests(locks, NULL, NULL);
}
