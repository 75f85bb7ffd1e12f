/* recovery_test.c - xa_recover, and branches that pass from one process to another. */
#include "tests/xa/manager.h"

#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static int scan(XID *xids, long count, long flags)
{
    return tdbm_xa_switch.xa_recover_entry(xids, count, RM, flags);
}

static void prepare_xid(XID *xid, const char *key)
{
    assert_xa_ok(tdbm_xa_switch.xa_start_entry(xid, RM, TMNOFLAGS));
    assert_ok(branch_put(key, 1));
    assert_xa_ok(tdbm_xa_switch.xa_end_entry(xid, RM, TMSUCCESS));
    assert_xa_ok(tdbm_xa_switch.xa_prepare_entry(xid, RM, TMNOFLAGS));
}

static void xids_come_back_as_they_were(void **unused)
{
    (void)unused;
    /* The first three differ only in where their parts meet, or in their format. */
    XID xids[] = {{0, 1, 2, "a\0:"},     {0, 2, 1, "a\0:"},      {1, 2, 1, "a\0:"},
                  {LONG_MAX, 1, 0, "a"}, {LONG_MIN, 64, 64, ""}, {-2, 64, 1, ""}};
    enum { COUNT = sizeof xids / sizeof *xids };
    XID found[COUNT + 1];
    struct rng rng = rng_start(0);
    rng_fill(&rng, xids[4].data, XIDDATASIZE);
    for (int i = 0; i < COUNT; i++)
        prepare_xid(&xids[i], (char[]){(char)('a' + i), '\0'});
    assert_xa_ok(xa(CLOSE, 0, TMNOFLAGS));
    assert_xa_ok(xa(OPEN, 0, TMNOFLAGS));

    assert_int_equal(scan(found, COUNT + 1, TMSTARTRSCAN | TMENDRSCAN), COUNT);
    for (int i = 0; i < COUNT; i++) {
        assert_true(xid_equal(&found[i], &xids[i]));
        if (i != 4)
            found[i].data[XIDDATASIZE - 1] = 'x'; /* past its end, and so no part of it */
        assert_xa_ok(tdbm_xa_switch.xa_commit_entry(&found[i], RM, TMNOFLAGS));
    }
}

static void an_xid_is_stored_as_documented(void **unused)
{
    (void)unused;
    XID xid = {0x42746e78, 2, 1, "\x01\xfe:"};
    Dbm *dbm = NULL;
    DbmRecovery *list = NULL;
    prepare_xid(&xid, "key");
    assert_ok(DbmOpen(DATABASE, DBM_PERSISTENT, NULL, &dbm, &list));
    assert_true(list != NULL && datum_equal(list->global_id, text("xa:0000000042746e78:01fe:3a")));
    assert_ok(DbmClose(dbm));
}

static void other_precommits_are_left_alone(void **unused)
{
    (void)unused;
    char too_long[400];
    (void)snprintf(too_long, sizeof too_long, "xa:%016d:%0300d:00", 1, 1);
    const char *ids[] = {"",
                         "transfer 17",
                         "xa:",
                         "xa:0000000000000001:",
                         "xa:0000000000000001::",
                         "xa:0000000000000001::61",
                         "xa:0000000000000001:6:61",
                         "xa:0000000000000001:61:6",
                         "xa:0000000000000001:6A:61",
                         "xa:0000000000000001:6g:61",
                         "xb:0000000000000001:61:61",
                         "xa:ffffffffffffffff:61:61",
                         too_long};
    Dbm *dbm = NULL;
    assert_ok(DbmOpen(DATABASE, DBM_PERSISTENT, NULL, &dbm, NULL));
    for (size_t i = 0; i < sizeof ids / sizeof *ids; i++) {
        Tid *tid = NULL;
        DbmPrecommitOptions options = {.size = sizeof options, .global_id = text(ids[i])};
        assert_ok(DbmBegin(NULL, &tid));
        assert_ok(DbmStore(dbm, tid, text(ids[i]), text(""), DBM_INSERT));
        assert_ok(DbmPrecommitWith(tid, &options, NULL));
    }
    assert_ok(DbmClose(dbm));
    assert_int_equal(prepared_count(), 0);
    assert_xa_ok(make_prepared(1, "key", 1));
    assert_int_equal(prepared_count(), 1);
}

static void a_scan_gives_each_branch_once_whatever_is_decided_meanwhile(void **unused)
{
    (void)unused;
    XID found[2];
    for (int i = 0; i < 5; i++)
        assert_xa_ok(make_prepared(i, (char[]){(char)('a' + i), '\0'}, i));
    assert_xa(scan(found, 2, TMNOFLAGS), XAER_INVAL);
    assert_int_equal(scan(found, 2, TMSTARTRSCAN), 2);
    assert_int_equal(scan(NULL, 0, TMSTARTRSCAN), 0);
    assert_xa(xa_elsewhere(RECOVER, 0, TMNOFLAGS), XAER_INVAL);
    assert_int_equal(xa_elsewhere(RECOVER, 0, TMSTARTRSCAN), 5);
    for (int i = 0; i < 5; i++) {
        XID expected = xid_of(i);
        if (i % 2 == 0)
            assert_int_equal(scan(found, 2, TMNOFLAGS), i < 4 ? 2 : 1);
        assert_true(xid_equal(&found[i % 2], &expected));
        assert_xa_ok(xa(ROLLBACK, i, TMNOFLAGS));
    }
    assert_int_equal(scan(found, 2, TMENDRSCAN), 0);
    assert_xa(scan(found, 2, TMNOFLAGS), XAER_INVAL);
}

/* It has inherited nothing of the switch's. */
static bool forks_and_opens(int *pid)
{
    *pid = child_fork();
    if (*pid == 0)
        child_check(prepared_count() == XAER_PROTO && xa(OPEN, 0, TMNOFLAGS) == XA_OK);
    return *pid == 0;
}

static void another_process_decides_what_a_live_one_has_prepared(void **unused)
{
    (void)unused;
    int pid;
    assert_xa_ok(make_prepared(1, "one", 1));
    assert_xa_ok(make_prepared(2, "two", 2));
    if (forks_and_opens(&pid)) {
        child_check(prepared_count() == 2);
        child_check(xa(START, 1, TMNOFLAGS) == XAER_DUPID);
        child_check(xa(COMMIT, 1, TMNOFLAGS) == XA_OK);
        child_check(xa(ROLLBACK, 2, TMNOFLAGS) == XA_OK);
        _exit(0);
    }
    assert_int_equal(child_wait(pid), 0);
    assert_int_equal(prepared_count(), 0);
    assert_xa(xa(COMMIT, 1, TMNOFLAGS), XAER_NOTA);
    assert_int_equal(stored("one"), 1);
    assert_int_equal(stored("two"), ABSENT);
}

static void unprepared_branches_stay_with_the_parent(void **unused)
{
    (void)unused;
    int pid;
    assert_xa_ok(xa(START, 1, TMNOFLAGS));
    assert_ok(branch_put("key", 1));
    if (forks_and_opens(&pid)) {
        child_check(branch_put("key", 2) == DBM_INVALID);
        child_check(xa(ROLLBACK, 1, TMNOFLAGS) == XAER_NOTA);
        child_check(xa(CLOSE, 0, TMNOFLAGS) == XA_OK);
        _exit(0);
    }
    assert_int_equal(child_wait(pid), 0);
    assert_xa_ok(xa(END, 1, TMSUCCESS));
    assert_xa_ok(xa(COMMIT, 1, TMONEPHASE));
    assert_int_equal(stored("key"), 1);
}

static void a_thread_with_an_old_view_does_not_deny_a_branch(void **unused)
{
    (void)unused;
    int pid;
    int value;
    assert_xa_ok(xa(START, 1, TMNOFLAGS));
    assert_rc(branch_get("key", &value), DBM_NOTFOUND);
    assert_xa_ok(xa(END, 1, TMSUCCESS));
    if (forks_and_opens(&pid))
        _exit(make_prepared(2, "key", 2) != XA_OK);
    assert_int_equal(child_wait(pid), 0);

    assert_xa(xa(COMMIT, 2, TMNOFLAGS), XA_RETRY);
    assert_int_equal(prepared_count(), 1);
    assert_xa(xa(PREPARE, 1, TMNOFLAGS), XA_RDONLY);
    assert_xa_ok(xa(COMMIT, 2, TMNOFLAGS));
    assert_int_equal(stored("key"), 2);
}

static void one_xid_is_prepared_once_in_a_file(void **unused)
{
    (void)unused;
    int pid;
    assert_xa_ok(xa(START, 1, TMNOFLAGS));
    if (forks_and_opens(&pid))
        _exit(make_prepared(1, "theirs", 1) != XA_OK);
    assert_int_equal(child_wait(pid), 0);
    assert_ok(branch_put("ours", 1));
    assert_xa_ok(xa(END, 1, TMSUCCESS));
    assert_xa(xa(PREPARE, 1, TMNOFLAGS), XA_RBOTHER);
    assert_int_equal(stored("ours"), ABSENT);
    assert_int_equal(stored("theirs"), HELD);
}

static void tmnowait_does_not_wait_for_another_process(void **unused)
{
    (void)unused;
    int pid;
    int ready[2];
    char byte;
    assert_xa_ok(make_prepared(1, "one", 1));
    assert_int_equal(pipe(ready), 0);
    if (forks_and_opens(&pid)) {
        child_check(make_idle(2, "two", 2) == XA_OK && write(ready[1], "", 1) == 1);
        _exit((int)sleep(10)); /* by then a commit that waits has gone through */
    }
    assert_int_equal(close(ready[1]), 0);
    assert_int_equal(read(ready[0], &byte, 1), 1);
    int result = xa(COMMIT, 1, TMNOWAIT);
    assert_true(close(ready[0]) == 0 && kill(pid, SIGKILL) == 0);
    (void)child_wait(pid);
    assert_xa(result, XA_RETRY);
    assert_int_equal(prepared_count(), 1);
    assert_xa_ok(xa(COMMIT, 1, TMNOWAIT));
    assert_int_equal(stored("one"), 1);
}

int recovery_suite(void)
{
    const struct CMUnitTest tests[] = {
        xa_test(xids_come_back_as_they_were),
        xa_test(an_xid_is_stored_as_documented),
        xa_test(other_precommits_are_left_alone),
        xa_test(a_scan_gives_each_branch_once_whatever_is_decided_meanwhile),
        xa_test(another_process_decides_what_a_live_one_has_prepared),
        xa_test(unprepared_branches_stay_with_the_parent),
        xa_test(a_thread_with_an_old_view_does_not_deny_a_branch),
        xa_test(one_xid_is_prepared_once_in_a_file),
        xa_test(tmnowait_does_not_wait_for_another_process),
    };
    return cmocka_run_group_tests_name("recovery", tests, NULL, NULL);
}
