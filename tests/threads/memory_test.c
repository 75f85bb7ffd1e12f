/* memory_test.c - what a store that finds no memory leaves behind. */
#include "tests/threads/actor.h"
#include "tests/threads/suites.h"

#include <errno.h>
#include <stdlib.h>

/* Too large to precommit, so it is first copied once its page has been split to make room. */
enum { HUGE_BYTES = 65 << 20 };

static struct ending {
    DbmRc (*end)(Tid *tid);
    bool is_child;
} aborted = {DbmAbort, false}, committed = {DbmCommit, false}, child_aborted = {DbmAbort, true},
  child_committed = {DbmCommit, true};

/* The database doubles, so some of the stores split a page before they fail. */
static void fail_to_store_each_new_key(Dbm *dbm, const struct ending *ending, Datum huge)
{
    for (int key = NEW_KEY; key < 2 * STAGE_KEYS; key++) {
        Tid *top = begin(NULL);
        assert_ok(put(dbm, top, X, key));
        Tid *tid = ending->is_child ? begin(top) : top;
        assert_rc(DbmStore(dbm, tid, key_of(key), huge, DBM_INSERT), DBM_NOMEM);
        assert_int_equal(errno, ENOMEM);
        assert_ok(ending->end(tid));
        if (ending->is_child)
            assert_ok(DbmCommit(top));

        Tid *later = begin(NULL);
        assert_int_equal(value_of(dbm, later, X), ending == &aborted ? 0 : key);
        assert_int_equal(value_of(dbm, later, key), ABSENT);
        assert_ok(put(dbm, later, key, key));
        assert_ok(DbmCommit(later));
    }
}

static void a_store_that_fails_after_a_split_harms_no_later_transaction(void **state)
{
    static const DbmFileType types[] = {DBM_VOLATILE, DBM_PERSISTENT};
    Datum huge = {calloc(HUGE_BYTES, 1), HUGE_BYTES, ALIGN0};
    stage_options.commit_mode = DBM_COMMIT_LAZY;
    memory_refuse_from(HUGE_BYTES);
    for (size_t i = 0; i < sizeof types / sizeof *types; i++) {
        stage_options.type = types[i];
        Dbm *dbm = stage_create();
        fail_to_store_each_new_key(dbm, *state, huge);
        for (int key = Y; key < 2 * STAGE_KEYS; key++)
            assert_int_equal(value_of(dbm, NULL, key), key < NEW_KEY ? 0 : key);
        curtain(dbm);
    }
    free(huge.dptr);
}

void memory_suite(void)
{
    const struct CMUnitTest tests[] = {
        variant_test(a_store_that_fails_after_a_split_harms_no_later_transaction, aborted),
        variant_test(a_store_that_fails_after_a_split_harms_no_later_transaction, committed),
        variant_test(a_store_that_fails_after_a_split_harms_no_later_transaction, child_aborted),
        variant_test(a_store_that_fails_after_a_split_harms_no_later_transaction, child_committed),
    };
    RUN_SUITE(tests);
}
