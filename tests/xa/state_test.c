/*
 * state_test.c - every call in every state, and every bad argument.
 *
 * The states are those of chapter 6 of the specification: R0, and the pairs of
 * a branch's state (S0 to S4) and the calling thread's association (T0 to T2).
 * There is no S5, since tdbm decides nothing heuristically.
 */
#include "tests/xa/manager.h"

#include <stdio.h>
#include <string.h>

enum state {
    R0,      /* not open */
    S0,      /* no such branch */
    S1,      /* active in this thread: T1 */
    S1_AWAY, /* active in another */
    T2,      /* S2, suspended by this thread */
    T2_AWAY, /* S2, suspended by another */
    T2_FREE, /* S2, suspended by another with TMMIGRATE */
    S2,      /* idle */
    S3,      /* prepared */
    S4,      /* rollback only */
    STATES,
    DONE, /* S0, with the work committed */
    SAME
};

struct cell {
    int result;
    enum state next;
};

struct row {
    enum call call;
    long flags;
    struct cell cells[STATES];
};

/* clang-format off */
#define TO(state) {XA_OK, state}
#define OK {XA_OK, SAME}
#define PROTO {XAER_PROTO, SAME}
#define NOTA {XAER_NOTA, SAME}
#define DUPID {XAER_DUPID, SAME}
#define RETRY {XA_RETRY, SAME}
#define RB(state) {XA_RBROLLBACK, state}

static const struct row table[] = {
    /*                               R0      S0      S1      S1_AWAY T2      T2_AWAY T2_FREE S2        S3        S4 */
    {OPEN, TMNOFLAGS,               {TO(S0), OK,     OK,     OK,     OK,     OK,     OK,     OK,       OK,       OK}},
    {START, TMNOFLAGS,              {PROTO,  TO(S1), PROTO,  DUPID,  DUPID,  DUPID,  DUPID,  DUPID,    DUPID,    DUPID}},
    {START, TMJOIN | TMNOWAIT,      {PROTO,  NOTA,   PROTO,  RETRY,  PROTO,  TO(S1), TO(S1), TO(S1),   PROTO,    RB(S4)}},
    {START, TMRESUME,               {PROTO,  NOTA,   PROTO,  PROTO,  TO(S1), PROTO,  TO(S1), PROTO,    PROTO,    PROTO}},
    {END, TMSUSPEND,                {PROTO,  NOTA,   TO(T2), PROTO,  PROTO,  PROTO,  PROTO,  PROTO,    PROTO,    PROTO}},
    {END, TMSUSPEND | TMMIGRATE,    {PROTO,  NOTA,   TO(T2_FREE), PROTO, PROTO, PROTO, PROTO, PROTO,   PROTO,    PROTO}},
    {END, TMSUCCESS,                {PROTO,  NOTA,   TO(S2), PROTO,  TO(S2), PROTO,  TO(S2), PROTO,    PROTO,    PROTO}},
    {END, TMFAIL,                   {PROTO,  NOTA,   RB(S4), PROTO,  RB(S4), PROTO,  RB(S4), PROTO,    PROTO,    PROTO}},
    {PREPARE, TMNOFLAGS,            {PROTO,  NOTA,   PROTO,  PROTO,  PROTO,  PROTO,  PROTO,  TO(S3),   PROTO,    RB(S0)}},
    {COMMIT, TMNOFLAGS,             {PROTO,  NOTA,   PROTO,  PROTO,  PROTO,  PROTO,  PROTO,  PROTO,    TO(DONE), PROTO}},
    {COMMIT, TMNOWAIT,              {PROTO,  NOTA,   PROTO,  PROTO,  PROTO,  PROTO,  PROTO,  PROTO,    TO(DONE), PROTO}},
    {COMMIT, TMONEPHASE,            {PROTO,  NOTA,   PROTO,  PROTO,  PROTO,  PROTO,  PROTO,  TO(DONE), PROTO,    RB(S0)}},
    {ROLLBACK, TMNOFLAGS,           {PROTO,  NOTA,   PROTO,  PROTO,  TO(S0), TO(S0), TO(S0), TO(S0),   TO(S0),   TO(S0)}},
    {FORGET, TMNOFLAGS,             {PROTO,  NOTA,   PROTO,  PROTO,  PROTO,  PROTO,  PROTO,  PROTO,    PROTO,    PROTO}},
    {RECOVER, TMSTARTRSCAN,         {PROTO,  OK,     OK,     OK,     OK,     OK,     OK,     OK,       {1, SAME}, OK}},
    {COMPLETE, TMNOFLAGS,           {PROTO,  PROTO,  PROTO,  PROTO,  PROTO,  PROTO,  PROTO,  PROTO,    PROTO,    PROTO}},
    {CLOSE, TMNOFLAGS,              {OK,     TO(R0), PROTO,  TO(R0), PROTO,  TO(R0), TO(R0), TO(R0),   TO(R0),   TO(R0)}},
};
/* clang-format on */

/* The other thread of a branch.  It stays until it is told to end its association. */
struct partner {
    struct task *task;
    int number;
    long suspend; /* flags for xa_end, or 0 to stay active */
    _Atomic bool is_ready, may_go;
};

static void key_of(int number, char key[16])
{
    (void)snprintf(key, 16, "%d", number);
}

static bool start_and_store(int number)
{
    char key[16];
    key_of(number, key);
    return xa(START, number, TMNOFLAGS) == XA_OK && branch_put(key, number) == DBM_OK;
}

/* If it fails the state is wrong, which the test sees. */
static void be_partner(void *argument)
{
    struct partner *partner = argument;
    if (xa(OPEN, 0, TMNOFLAGS) == XA_OK && start_and_store(partner->number) &&
        partner->suspend != 0)
        (void)xa(END, partner->number, partner->suspend);
    partner->is_ready = true;
    while (!partner->may_go)
        task_nap();
    (void)xa(END, partner->number, TMSUCCESS);
    (void)xa(CLOSE, 0, TMNOFLAGS);
}

static void reach(enum state state, struct partner *partner)
{
    int number = partner->number;
    if (state == R0) {
        assert_xa_ok(xa(CLOSE, 0, TMNOFLAGS));
    } else if (state == S1_AWAY || state == T2_AWAY || state == T2_FREE) {
        partner->suspend = state == S1_AWAY ? 0 : TMSUSPEND | (state == T2_FREE ? TMMIGRATE : 0);
        partner->task = task_start(be_partner, partner);
        while (!partner->is_ready)
            task_nap();
    } else if (state != S0) {
        assert_true(start_and_store(number));
    }
    if (state == T2 || state == S2 || state == S3)
        assert_xa_ok(xa(END, number, state == T2 ? TMSUSPEND : TMSUCCESS));
    if (state == S3)
        assert_xa_ok(xa(PREPARE, number, TMNOFLAGS));
    if (state == S4)
        assert_xa(xa(END, number, TMFAIL), XA_RBROLLBACK);
}

/* Tells the states apart by what still can be done, which moves the branch on. */
static enum state observe(int number)
{
    char key[16];
    Dbm *dbm;
    Tid *tid;
    key_of(number, key);
    int prepared = prepared_count();
    if (prepared != 0)
        return prepared == XAER_PROTO ? R0 : S3;
    if (tdbm_xa_branch(RM, &dbm, &tid) == DBM_OK)
        return S1;
    if (xa_elsewhere(END, number, TMSUCCESS) == XA_OK)
        return T2_FREE;
    switch (xa(START, number, TMJOIN | TMNOWAIT)) {
    case XAER_NOTA:
        return stored(key) == number ? DONE : S0;
    case XA_RETRY:
        return S1_AWAY;
    case XAER_PROTO:
        return T2;
    case XA_RBROLLBACK:
        return S4;
    default:
        assert_xa_ok(xa(END, number, TMSUCCESS));
        return xa(COMMIT, number, TMONEPHASE) == XA_OK ? S2 : T2_AWAY;
    }
}

static void tidy_up(struct partner *partner)
{
    partner->may_go = true;
    if (partner->task != NULL)
        task_join(partner->task);
    assert_xa_ok(xa(OPEN, 0, TMNOFLAGS));
    (void)xa(END, partner->number, TMSUCCESS);
    (void)xa(ROLLBACK, partner->number, TMNOFLAGS);
    assert_xa(xa(ROLLBACK, partner->number, TMNOFLAGS), XAER_NOTA);
}

static void each_call_in_each_state_follows_the_table(void **unused)
{
    (void)unused;
    int number = 0;
    int wrong = 0;
    for (const struct row *row = table; row < table + sizeof table / sizeof *table; row++) {
        for (enum state state = R0; state < STATES; state++) {
            struct cell cell = row->cells[state];
            struct partner partner = {.number = ++number};
            reach(state, &partner);
            int result = xa(row->call, number, row->flags);
            enum state next = observe(number);
            tidy_up(&partner);
            if (result == cell.result && next == (cell.next == SAME ? state : cell.next))
                continue;
            print_error("row %d, state %d: the result is %d and the next state %d\n",
                        (int)(row - table), (int)state, result, (int)next);
            wrong++;
        }
    }
    assert_int_equal(wrong, 0);
}

static void flags_that_a_call_does_not_take_are_refused(void **unused)
{
    (void)unused;
    static const long taken[] = {[START] = TMJOIN | TMRESUME | TMNOWAIT,
                                 [END] = TMSUCCESS | TMFAIL | TMSUSPEND,
                                 [COMMIT] = TMONEPHASE | TMNOWAIT,
                                 [RECOVER] = TMSTARTRSCAN | TMENDRSCAN};
    assert_xa_ok(xa(START, 1, TMNOFLAGS));
    for (enum call call = OPEN; call <= RECOVER; call++) {
        assert_xa(xa(call, 1, (long)TMASYNC), call == RECOVER ? XAER_INVAL : XAER_ASYNC);
        for (int bit = 0; bit < 31; bit++)
            if (!(taken[call] & 1L << bit))
                assert_xa(xa(call, 1, 1L << bit), XAER_INVAL);
    }
    assert_xa(xa(START, 1, TMJOIN | TMRESUME), XAER_INVAL);
    assert_xa(xa(END, 1, TMNOFLAGS), XAER_INVAL);
    assert_xa(xa(END, 1, TMSUCCESS | TMFAIL), XAER_INVAL);
    assert_xa(xa(END, 1, TMSUSPEND | TMFAIL), XAER_INVAL);
    assert_xa(xa(END, 1, TMSUCCESS | TMMIGRATE), XAER_INVAL);
    assert_xa_ok(xa(END, 1, TMSUCCESS));
}

static void malformed_xids_are_refused(void **unused)
{
    (void)unused;
    const struct xa_switch_t *entries = &tdbm_xa_switch;
    XID bad[] = {{-1, 1, 1, ""}, {0, 0, 1, ""},  {0, 65, 1, ""},
                 {0, -1, 1, ""}, {0, 1, 65, ""}, {0, 1, -1, ""}};
    size_t count = sizeof bad / sizeof *bad;
    for (size_t i = 0; i <= count; i++) {
        XID *xid = i < count ? &bad[i] : NULL;
        assert_xa(entries->xa_start_entry(xid, RM, TMNOFLAGS), XAER_INVAL);
        assert_xa(entries->xa_end_entry(xid, RM, TMSUCCESS), XAER_INVAL);
        assert_xa(entries->xa_prepare_entry(xid, RM, TMNOFLAGS), XAER_INVAL);
        assert_xa(entries->xa_commit_entry(xid, RM, TMNOFLAGS), XAER_INVAL);
        assert_xa(entries->xa_rollback_entry(xid, RM, TMNOFLAGS), XAER_INVAL);
        assert_xa(entries->xa_forget_entry(xid, RM, TMNOFLAGS), XAER_INVAL);
    }
    assert_xa(entries->xa_recover_entry(NULL, 1, RM, TMSTARTRSCAN), XAER_INVAL);
    assert_xa(entries->xa_recover_entry(bad, -1, RM, TMSTARTRSCAN), XAER_INVAL);
}

static void the_open_string_is_checked(void **unused)
{
    (void)unused;
    char too_long[MAXINFOSIZE + 1] = {0};
    memset(too_long, 'x', MAXINFOSIZE);
    const char *bad[] = {NULL,
                         "",
                         too_long,
                         "path=",
                         "create=no",
                         "create=maybe,path=a",
                         "timeout_ms=,path=a",
                         "timeout_ms=-1,path=a",
                         "timeout_ms=2147483648,path=a",
                         "timeout_ms=99999999999999999999999,path=a",
                         "timeout=1,path=a"};
    assert_xa(xa_open("other.db"), XAER_INVAL);
    assert_xa_ok(xa(CLOSE, 0, TMNOFLAGS));
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++)
        assert_xa(xa_open(bad[i]), XAER_INVAL);
    assert_non_null(strstr(DbmErrorMessage(), "\"timeout=1,path=a\""));

    assert_xa(xa_open("create=no,path=a"), XAER_RMERR);
    assert_false(file_exists("a") || file_exists("other.db"));
    file_write("notes", "not a database, but some text", 29);
    assert_xa(xa_open("notes"), XAER_RMERR);
    assert_non_null(strstr(DbmErrorMessage(), "notes"));
    assert_xa_ok(xa_open("create=yes,timeout_ms=2147483647,path=a=b,c"));
    assert_true(file_exists("a=b,c"));
}

int state_suite(void)
{
    const struct CMUnitTest tests[] = {
        xa_test(each_call_in_each_state_follows_the_table),
        xa_test(flags_that_a_call_does_not_take_are_refused),
        xa_test(malformed_xids_are_refused),
        xa_test(the_open_string_is_checked),
    };
    return cmocka_run_group_tests_name("states", tests, NULL, NULL);
}
