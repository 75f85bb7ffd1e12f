/*
 * formats_test.c - files that earlier versions wrote still open, whole.
 *
 * Each folder here holds, for each backend, a closed database and one whose
 * writer was killed, with entries of every type in its intention file.  All have
 * a transaction in doubt, and the named tables of named.h.  "formats_test make" writes such files,
 * in today's format, to the working directory; those of a released format are never made again.
 */
#include "tests/formats/named.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { RECORDS = 120, LARGE = 700, DELETED_FROM = 100 };

/* Of the files' names, by backend; a hash has none. */
static const char *const prefixes[] = {"", "", "btree-", "recno-", "versioned-"};

/* Of the main table of the file at hand. */
static DbmBackend backend;

/* It lasts until the next one. */
static Datum key_for(const char *word)
{
    static DbmRecno memory;
    return backend == DBM_BACKEND_RECNO ? DbmRecnoKey((uint64_t)word[0] << 40, &memory)
                                        : text(word);
}

struct record {
    DbmRecno recno;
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
    if (backend == DBM_BACKEND_RECNO)
        record->key = DbmRecnoKey(1 + 3 * (uint64_t)number, &record->recno);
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
    child_check(DbmStore(dbm, tid, key_for(key), text("decided"), DBM_INSERT) == DBM_OK);
    child_check(DbmPrecommitWith(tid, &options, NULL) == DBM_OK);
    return tid;
}

/* It lasts until the next one. */
static const char *file_name(const char *ending, const char *suffix)
{
    static char name[64];
    (void)snprintf(name, sizeof name, "%s%s.tdbm%s", prefixes[backend], ending, suffix);
    return name;
}

static void remove_files(const char *ending)
{
    static const char *const suffixes[] = {"", ".trans", ".archive"};
    for (size_t i = 0; i < sizeof suffixes / sizeof *suffixes; i++)
        (void)remove(file_name(ending, suffixes[i]));
}

static Dbm *make_database(const char *path)
{
    Dbm *dbm;
    DbmOpenOptions options = named_options(0);
    options.backend = backend;
    options.config.pagesize = 512;
    child_check(DbmOpenWith(path, &options, &dbm, NULL) == DBM_OK);
    named_start(dbm);
    store_records(dbm, 0, 60, DBM_COMMIT_STRICT);
    store_records(dbm, 60, 80, DBM_COMMIT_SHADOW);
    store_records(dbm, 80, RECORDS, DBM_COMMIT_LOG);
    named_finish(dbm);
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
    assert_ok(DbmFetch(dbm, NULL, key_for("committed"), &found));
    assert_true(datum_equal(found, text("decided")));
    assert_rc(DbmFind(dbm, NULL, key_for("aborted"), NULL), DBM_NOTFOUND);

    DbmStatistics stats = {.size = sizeof stats};
    assert_ok(DbmStats(dbm, &stats));
    assert_int_equal(stats.records, DELETED_FROM + 1 + extra);
    assert_int_equal(stats.backend, backend);
    named_assert_whole(dbm);
    assert_ok(DbmCheck(dbm, NULL, NULL));
}

static void assert_opens_whole(const char *path)
{
    Dbm *dbm;
    DbmRecovery *in_doubt;
    DbmOpenOptions options = named_options(DBM_OPEN_READONLY);
    assert_ok(DbmOpenWith(path, &options, &dbm, NULL));
    assert_records(dbm, 0);
    assert_rc(DbmFind(dbm, NULL, key_for("in doubt"), NULL), DBM_INDOUBT);
    assert_ok(DbmClose(dbm));

    Tid *tid;
    options = named_options(DBM_OPEN_MUST_EXIST);
    assert_ok(DbmOpenWith(path, &options, &dbm, &in_doubt));
    assert_non_null(in_doubt);
    assert_true(datum_equal(in_doubt->global_id, text("in doubt")));
    assert_true(datum_equal(in_doubt->data, text("the caller's data")));
    assert_ok(DbmRecover(dbm, &in_doubt, &tid));
    assert_null(in_doubt);
    assert_ok(DbmCommit(tid));
    assert_ok(DbmFind(dbm, NULL, key_for("in doubt"), NULL));
    assert_records(dbm, 1);
    assert_ok(DbmClose(dbm));
}

static void assert_all_open_whole(const char *version, const char *ending)
{
    for (backend = DBM_BACKEND_HASH; backend <= DBM_BACKEND_VERSIONED; backend++) {
        print_message("%s\n", file_name(ending, ""));
        copy_sample(version, file_name(ending, ""));
        copy_sample(version, file_name(ending, ".archive"));
        if (strcmp(ending, "crashed") == 0)
            copy_sample(version, file_name(ending, ".trans"));
        assert_opens_whole(file_name(ending, ""));
        assert_false(file_exists(file_name(ending, ".trans")));
    }
}

static void version_1_closed_opens_whole(void **state)
{
    (void)state;
    assert_all_open_whole("1", "closed");
}

static void version_1_crashed_opens_whole(void **state)
{
    (void)state;
    assert_all_open_whole("1", "crashed");
}

int main(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[1], "make") == 0) {
        for (backend = DBM_BACKEND_HASH; backend <= DBM_BACKEND_VERSIONED; backend++) {
            remove_files("closed");
            remove_files("crashed");
            child_check(DbmClose(make_database(file_name("closed", ""))) == DBM_OK);
            make_database(file_name("crashed", ""));
        }
        _exit(0);
    }
    const struct CMUnitTest tests[] = {
        scratch_test(version_1_closed_opens_whole),
        scratch_test(version_1_crashed_opens_whole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
