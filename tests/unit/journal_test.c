/* journal_test.c - transactions so large that their journals leave values out. */
#include "tests/unit/subject.h"

#include "txn/tree/journal.h"

/* Each key is changed many times, so that most values are replaced or deleted again. */
static DbmRc change_much(Dbm *dbm, Tid *tid, struct rng *rng, struct model *model)
{
    static struct model_bytes memory;
    DbmRc rc = DBM_OK;
    for (uint64_t bytes = 0; rc == DBM_OK && bytes < 3 * JOURNAL_KEEPS_VALUES;) {
        struct model_change change = model_random_change(rng, MODEL_KEYS, 25);
        model->values[change.key] = change.value;
        bytes += change.value == 0 ? 0 : (uint64_t)model_value(change.value, &memory).dsize;
        rc = model_make_change(dbm, tid, change);
    }
    return rc;
}

/* With a child that commits and one that aborts. */
static Tid *change_in_family(Dbm *dbm, struct model *model)
{
    struct rng rng = rng_start(1);
    Tid *tid;
    Tid *child;
    assert_ok(DbmBegin(NULL, &tid));
    assert_ok(change_much(dbm, tid, &rng, model));
    assert_ok(DbmBegin(tid, &child));
    assert_ok(change_much(dbm, child, &rng, model));
    assert_ok(DbmCommit(child));
    struct model dropped = *model;
    assert_ok(DbmBegin(tid, &child));
    assert_ok(change_much(dbm, child, &rng, &dropped));
    assert_ok(DbmAbort(child));
    return tid;
}

static void an_item_record_has_the_values_that_were_left_out(void **state)
{
    (void)state;
    DbmOpenOptions options = {.size = sizeof options, .commit_mode = DBM_COMMIT_LOG};
    struct model model = {0};
    Dbm *dbm;
    assert_ok(DbmOpenWith("db", &options, &dbm, NULL));
    assert_ok(DbmCommit(change_in_family(dbm, &model)));
    require(file_size("db.trans") > 6 * JOURNAL_KEEPS_VALUES);
    copy_file("db", "copy");
    copy_file("db.trans", "copy.trans");
    lose_working_roots("copy");
    assert_ok(DbmClose(dbm));

    options.flags = DBM_OPEN_READONLY;
    assert_ok(DbmOpenWith("copy", &options, &dbm, NULL));
    require(stats_of(dbm).changed_bytes > 0); /* it has replayed */
    assert_holds(dbm, NULL, &model);
    assert_ok(DbmClose(dbm));
}

static void a_precommit_has_the_values_that_were_left_out(void **state)
{
    (void)state;
    struct model model = {0};
    Dbm *dbm;
    DbmRecovery *in_doubt;
    Tid *tid;
    assert_ok(DbmOpen("db", DBM_PERSISTENT, NULL, &dbm, NULL));
    assert_ok(DbmPrecommit(change_in_family(dbm, &model), NULL));
    assert_ok(DbmClose(dbm));

    assert_ok(DbmOpen("db", DBM_PERSISTENT, NULL, &dbm, &in_doubt));
    assert_ok(DbmRecover(dbm, &in_doubt, &tid));
    assert_ok(DbmCommit(tid));
    assert_holds(dbm, NULL, &model);
    assert_ok(DbmClose(dbm));
}

SUITE("journal", scratch_test(an_item_record_has_the_values_that_were_left_out),
      scratch_test(a_precommit_has_the_values_that_were_left_out))
