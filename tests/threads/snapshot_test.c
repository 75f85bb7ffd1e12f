/* snapshot_test.c - readers beside writers: what they see, whom they stop, and what they hold. */
#include "tests/threads/actor.h"
#include "tests/threads/suites.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bool threads = false, processes = true;

static struct actor *another(void **state, Dbm *dbm)
{
    return *(bool *)*state ? actor_process() : actor_thread(dbm);
}

static Tid *begin_snapshot(void)
{
    Tid *tid = NULL;
    DbmBeginOptions options = {.size = sizeof options, .read_only = 1};
    assert_ok(DbmBeginWith(NULL, &options, &tid));
    return tid;
}

static void a_snapshot_neither_stops_a_writer_nor_sees_it(void **state)
{
    int count;
    Dbm *dbm = stage_create();
    struct actor *writer = another(state, dbm);
    Tid *tid = begin_snapshot();
    assert_int_equal(value_of(dbm, tid, X), 0);
    does(writer, BEGIN);
    does(writer, WRITE, X, 1);
    does(writer, DELETE, Y);
    assert_int_equal(value_of(dbm, tid, Y), 0);
    does(writer, COMMIT);
    assert_int_equal(value_of(dbm, tid, X), 0);
    assert_ok(count_keys(dbm, tid, &count));
    assert_int_equal(count, STAGE_KEYS);
    assert_ok(DbmCommit(tid));
    assert_int_equal(stats_of(dbm).lock_waits, 0);
    curtain(dbm);
}

static void a_snapshot_of_a_volatile_database_stays_as_it_began(void **state)
{
    (void)state;
    stage_options.type = DBM_VOLATILE;
    Dbm *dbm = stage_create();
    Tid *tids[3];
    for (int i = 0; i < 3; i++) {
        tids[i] = begin_snapshot();
        assert_int_equal(value_of(dbm, tids[i], Y), 0);
        assert_ok(put(dbm, NULL, X, i + 1));
        commit_bulk(dbm, FIRST_BULK_KEY + 10 * i, 10);
    }
    for (int i = 0; i < 3; i++) {
        int count;
        assert_int_equal(value_of(dbm, tids[i], X), i);
        assert_ok(count_keys(dbm, tids[i], &count));
        assert_int_equal(count, STAGE_KEYS + 10 * i);
        assert_ok(DbmAbort(tids[i]));
    }
    curtain(dbm);
}

static bool snapshot = true, ordinary = false;

static void other_calls_are_fresh_while_a_transaction_is_open(void **state)
{
    Dbm *dbm = stage_create();
    struct actor *writer = actor_process();
    struct actor *reader = actor_within(dbm, NULL);
    Tid *open = *(bool *)*state ? begin_snapshot() : begin(NULL);
    assert_int_equal(value_of(dbm, open, X), 0);
    does(writer, WRITE, X, 1);

    assert_int_equal(value_of(dbm, NULL, X), 1);
    sees(reader, 1, READ, X);
    does(reader, COMMIT);
    Dbm *second = stage_open(STAGE, NULL);
    assert_int_equal(value_of(second, NULL, X), 1);
    assert_ok(DbmClose(second));
    assert_ok(DbmBackup(dbm, "copy"));
    Dbm *copy = stage_open("copy", NULL);
    assert_int_equal(value_of(copy, NULL, X), 1);
    stage_close(copy);

    assert_int_equal(value_of(dbm, open, X), 0);
    assert_ok(DbmCommit(open));
    curtain(dbm);
}

/* ---- Space ---- */

enum { CHURNED = 60, CHURNED_BYTES = CHURNED * BULK_BYTES };

static DbmRc churn(struct actor *actor)
{
    DbmRc rc = DBM_OK;
    for (int i = 0; rc == DBM_OK && i < actor->step.key; i++) {
        rc = put_bulk(actor->dbm, NULL, FIRST_BULK_KEY, CHURNED);
        if (rc == DBM_OK)
            rc = put(actor->dbm, NULL, X, actor->value++);
        if (rc == DBM_OK && i % 16 == 15)
            rc = DbmSync(actor->dbm);
    }
    return rc;
}

/* 50 MB are written, across checkpoints. */
static void snapshots_hold_back_one_copy_each(void **state)
{
    enum { ROUNDS = 50 };
    stage_options.commit_mode = DBM_COMMIT_LAZY;
    stage_options.flags = DBM_OPEN_ONE_FILE;
    Dbm *dbm = stage_create();
    commit_bulk(dbm, FIRST_BULK_KEY, CHURNED);
    struct actor *writer = another(state, dbm);
    Tid *old = begin_snapshot();
    assert_int_equal(value_of(dbm, old, Y), 0);
    writer->value = 1;
    for (int round = 0; round < ROUNDS; round++) {
        Tid *brief = begin_snapshot();
        int seen = value_of(dbm, brief, X);
        does(writer, CALL, 2, .function = churn);
        if (round % 10 == 9)
            assert_ok(DbmSync(dbm));
        assert_int_equal(value_of(dbm, brief, X), seen);
        assert_ok(DbmAbort(brief));
    }
    assert_in_range(file_size(STAGE), CHURNED_BYTES, 8 * CHURNED_BYTES);

    int count;
    assert_int_equal(value_of(dbm, old, X), 0);
    assert_ok(count_keys(dbm, old, &count));
    assert_int_equal(count, STAGE_KEYS + CHURNED);
    assert_ok(DbmAbort(old));
    curtain(dbm);
}

static bool file_has(const char *path, const char *text)
{
    size_t size = 0;
    uint8_t *bytes = file_exists(path) ? file_read(path, &size) : NULL;
    bool has = bytes != NULL && memmem(bytes, size, text, strlen(text)) != NULL;
    free(bytes);
    return has;
}

static bool compaction = false, vacuum = true;

static void no_deleted_bytes_remain_after(void **state)
{
    static char secret[] = "the combination is 1992";
    bool vacuums = *(bool *)*state;
    stage_options.backend = vacuums ? DBM_BACKEND_VERSIONED : DBM_BACKEND_HASH;
    stage_options.archive_mode = vacuums ? DBM_ARCHIVE_NONE : DBM_ARCHIVE_KEEP;
    Dbm *dbm = stage_create();
    struct actor *bystander = actor_process(); /* so that the file cannot just be cut */
    sees(bystander, 0, READ, X);
    for (int key = X; key <= W; key++) {
        assert_ok(
            DbmStore(dbm, NULL, key_of(key), (Datum){secret, sizeof secret, ALIGN0}, DBM_REPLACE));
        assert_ok(put(dbm, NULL, NEW_KEY + key, 1));
    }
    for (int key = X; key <= W; key++)
        assert_ok(erase(dbm, NULL, key));
    assert_true(file_has(STAGE, secret) && file_has(STAGE_INTENTIONS, secret));
    assert_ok(vacuums ? DbmVacuum(dbm, NULL, NULL) : DbmCompact(dbm));
    assert_false(file_has(STAGE, secret) || file_has(STAGE_INTENTIONS, secret));
    curtain(dbm);
}

/* Long keys, so that some separators are pages of their own. */
static DbmRc change_named(Dbm *dbm, Tid *tid, int number, const char *ending, bool stores)
{
    char name[100];
    int size = snprintf(name, sizeof name, "%0*d%s", number % 7 == 0 ? 70 : 4, number, ending);
    Datum key = {name, size, ALIGN0};
    return stores ? DbmStore(dbm, tid, key, datum_of(&number), DBM_INSERT)
                  : DbmDelete(dbm, tid, key);
}

static void no_deleted_key_remains_in_a_separator_after(void **state)
{
    enum { PEOPLE = 1500 };
    bool vacuums = *(bool *)*state;
    stage_options.backend = vacuums ? DBM_BACKEND_VERSIONED : DBM_BACKEND_BTREE;
    stage_options.archive_mode = vacuums ? DBM_ARCHIVE_NONE : DBM_ARCHIVE_KEEP;
    Dbm *dbm = stage_open(STAGE, NULL);
    for (int stores = 1; stores >= 0; stores--) {
        Tid *tid = begin(NULL);
        for (int i = 0; i < PEOPLE; i++) {
            assert_ok(stores ? change_named(dbm, tid, i, "", true) : DBM_OK);
            assert_ok(change_named(dbm, tid, i, "-secret-a", stores));
            assert_ok(change_named(dbm, tid, i, "-secret-b", stores));
        }
        assert_ok(DbmCommit(tid));
    }
    assert_ok(vacuums ? DbmVacuum(dbm, NULL, NULL) : DbmCompact(dbm));
    assert_false(file_has(STAGE, "-secret"));
    for (int i = 0; i < PEOPLE; i++)
        assert_rc(change_named(dbm, NULL, i, "", true), DBM_EXISTS);
    curtain(dbm);
}

/* ---- Upkeep ---- */

static atomic_bool is_halfway, may_go_on;

static int pause_halfway(void *context, DbmTask task, uint64_t done, uint64_t total)
{
    (void)context, (void)done, (void)total;
    is_halfway = is_halfway || task == DBM_TASK_CHECK || task == DBM_TASK_BACKUP;
    while (is_halfway && !may_go_on && !task_is_cooperative) /* then the library gives turns */
        task_nap();
    return 0;
}

static DbmRc check(struct actor *actor)
{
    return DbmCheck(actor->dbm, NULL, NULL);
}

static DbmRc back_up(struct actor *actor)
{
    return DbmBackup(actor->dbm, "copy");
}

static DbmRc (*a_check)(struct actor *actor) = check, (*a_backup)(struct actor *actor) = back_up;

static void threads_write_in_the_middle_of(void **state)
{
    Dbm *dbm = stage_create();
    commit_bulk(dbm, FIRST_BULK_KEY, 400);
    stage_options.progress = pause_halfway;
    struct actor *keeper = actor_thread(stage_open(STAGE, NULL));
    starts(keeper, CALL, .function = *(DbmRc(**)(struct actor *)) * state);
    await(is_halfway);
    Tid *tid = begin(NULL);
    assert_ok(erase_bulk(dbm, tid, FIRST_BULK_KEY, 400));
    assert_ok(DbmCommit(tid));
    assert_ok(DbmCompact(dbm));
    commit_bulk(dbm, 2 * FIRST_BULK_KEY, 400);
    may_go_on = true;
    finishes(keeper, DBM_OK);
    assert_ok(DbmClose(keeper->dbm));
    if (*state == &a_backup) {
        Dbm *copy = stage_open("copy", NULL);
        assert_bulk(copy, FIRST_BULK_KEY, 400);
        stage_close(copy);
    }
    curtain(dbm);
}

void snapshot_suite(void)
{
    const struct CMUnitTest tests[] = {
        variant_test(a_snapshot_neither_stops_a_writer_nor_sees_it, threads),
        variant_test(a_snapshot_neither_stops_a_writer_nor_sees_it, processes),
        scratch_test(a_snapshot_of_a_volatile_database_stays_as_it_began),
        variant_test(other_calls_are_fresh_while_a_transaction_is_open, snapshot),
        variant_test(other_calls_are_fresh_while_a_transaction_is_open, ordinary),
    };
    const struct CMUnitTest plain[] = {
        variant_test(snapshots_hold_back_one_copy_each, threads),
        variant_test(snapshots_hold_back_one_copy_each, processes),
        variant_test(no_deleted_bytes_remain_after, compaction),
        variant_test(no_deleted_bytes_remain_after, vacuum),
        variant_test(no_deleted_key_remains_in_a_separator_after, compaction),
        variant_test(no_deleted_key_remains_in_a_separator_after, vacuum),
        variant_test(threads_write_in_the_middle_of, a_check),
        variant_test(threads_write_in_the_middle_of, a_backup),
    };
    RUN_SUITE_ON(tests, ANY_TABLE);
    RUN_SUITE(plain);
}
