/*
 * formats_test.c - files that earlier versions wrote still open, whole.
 *
 * Each folder here holds a closed database, and one whose writer was killed,
 * with entries of every type in its intention file.  Both have a transaction in
 * doubt.  "formats_test make" writes such files, in today's format, to the
 * working directory; those of a released format are never made again.
 */
#include "tests/support/support.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { RECORDS = 120, LARGE = 700, DELETED_FROM = 100 };

struct record {
    char key_bytes[LARGE], value_bytes[LARGE];
    Datum key, value;
};

/* What the files hold must never change, so it does not come from the other tests' model. */
static void make_record(struct record *record, int number)
{
    memset(record, 'a' + number % 26, sizeof *record);
    int size = snprintf(record->key_bytes, LARGE, "key %d", number);
    record->key = (Datum){record->key_bytes,
                          number == 0        ? 0
                          : number % 50 == 1 ? LARGE
                                             : size,
                          (EntryDesc)(number % 3)};
    record->value = (Datum){record->value_bytes, number % 40 == 2 ? LARGE : number % 30,
                            (EntryDesc)(number % 4)};
}

static void store_records(Dbm *dbm, int first, int end, DbmCommitMode mode)
{
    Tid *tid;
    DbmBeginOptions options = {.size = sizeof options, .commit_mode = mode};
    child_check(DbmBeginWith(NULL, &options, &tid) == DBM_OK);
    for (int number = first; number < end; number++) {
        struct record record;
        make_record(&record, number);
        child_check(DbmStore(dbm, tid, record.key, record.value, DBM_INSERT) == DBM_OK);
    }
    child_check(DbmCommit(tid) == DBM_OK);
}

static Tid *precommit_store(Dbm *dbm, const char *key)
{
    Tid *tid;
    DbmPrecommitOptions options = {sizeof options, text(key), text("the caller's data")};
    child_check(DbmBegin(NULL, &tid) == DBM_OK);
    child_check(DbmStore(dbm, tid, text(key), text("decided"), DBM_INSERT) == DBM_OK);
    child_check(DbmPrecommitWith(tid, &options, NULL) == DBM_OK);
    return tid;
}

static Dbm *make_database(const char *path)
{
    Dbm *dbm;
    child_check(DbmOpen(path, DBM_PERSISTENT, &(DbmConfig){.pagesize = 512}, &dbm, NULL) == DBM_OK);
    store_records(dbm, 0, 60, DBM_COMMIT_STRICT);
    store_records(dbm, 60, 80, DBM_COMMIT_SHADOW);
    store_records(dbm, 80, RECORDS, DBM_COMMIT_LOG);
    for (int number = DELETED_FROM; number < RECORDS; number++) {
        struct record record;
        make_record(&record, number);
        child_check(DbmDelete(dbm, NULL, record.key) == DBM_OK);
    }
    child_check(DbmCommit(precommit_store(dbm, "committed")) == DBM_OK);
    child_check(DbmAbort(precommit_store(dbm, "aborted")) == DBM_OK);
    precommit_store(dbm, "in doubt");
    return dbm;
}

static void copy_sample(const char *version, const char *name)
{
    char path[4096];
    size_t size;
    assert_non_null(getenv("TDBM_SRCDIR"));
    (void)snprintf(path, sizeof path, "%s/tests/formats/%s/%s", getenv("TDBM_SRCDIR"), version,
                   name);
    uint8_t *bytes = file_read(path, &size);
    file_write(name, bytes, size);
    free(bytes);
}

static void assert_records(Dbm *dbm, uint64_t extra)
{
    Datum found;
    for (int number = 0; number < RECORDS; number++) {
        struct record record;
        make_record(&record, number);
        assert_rc(DbmFetch(dbm, NULL, record.key, &found),
                  number < DELETED_FROM ? DBM_OK : DBM_NOTFOUND);
        assert_true(number >= DELETED_FROM ||
                    (datum_equal(found, record.value) && found.desc == record.value.desc));
    }
    assert_ok(DbmFetch(dbm, NULL, text("committed"), &found));
    assert_true(datum_equal(found, text("decided")));
    assert_rc(DbmFind(dbm, NULL, text("aborted"), NULL), DBM_NOTFOUND);

    DbmStatistics stats = {.size = sizeof stats};
    assert_ok(DbmStats(dbm, &stats));
    assert_int_equal(stats.records, DELETED_FROM + 1 + extra);
    assert_ok(DbmCheck(dbm, NULL, NULL));
}

static void assert_opens_whole(const char *path)
{
    Dbm *dbm;
    DbmRecovery *in_doubt;
    DbmOptions read_only = {.size = sizeof read_only, .flags = DBM_OPEN_READONLY};
    assert_ok(DbmOpenWith(path, &read_only, &dbm, NULL));
    assert_records(dbm, 0);
    assert_rc(DbmFind(dbm, NULL, text("in doubt"), NULL), DBM_INDOUBT);
    assert_ok(DbmClose(dbm));

    Tid *tid;
    assert_ok(DbmOpen(path, DBM_PERSISTENT, NULL, &dbm, &in_doubt));
    assert_non_null(in_doubt);
    assert_true(datum_equal(in_doubt->global_id, text("in doubt")));
    assert_true(datum_equal(in_doubt->data, text("the caller's data")));
    assert_ok(DbmRecover(dbm, &in_doubt, &tid));
    assert_null(in_doubt);
    assert_ok(DbmCommit(tid));
    assert_ok(DbmFind(dbm, NULL, text("in doubt"), NULL));
    assert_records(dbm, 1);
    assert_ok(DbmClose(dbm));
}

static void version_1_closed_opens_whole(void **state)
{
    (void)state;
    copy_sample("1", "closed.tdbm");
    assert_opens_whole("closed.tdbm");
}

static void version_1_crashed_opens_whole(void **state)
{
    (void)state;
    copy_sample("1", "crashed.tdbm");
    copy_sample("1", "crashed.tdbm.trans");
    assert_opens_whole("crashed.tdbm");
    assert_false(file_exists("crashed.tdbm.trans"));
}

int main(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[1], "make") == 0) {
        child_check(DbmClose(make_database("closed.tdbm")) == DBM_OK);
        make_database("crashed.tdbm");
        _exit(0);
    }
    const struct CMUnitTest tests[] = {
        scratch_test(version_1_closed_opens_whole),
        scratch_test(version_1_crashed_opens_whole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
