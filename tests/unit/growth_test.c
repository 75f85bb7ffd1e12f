/* growth_test.c - programs that were built when the structs of tdbm.h were shorter, or longer. */
#include "tests/unit/subject.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* The structs of the first release.  They must never change. */
struct first_open {
    size_t size;
    unsigned flags;
    int type, backend, mode, pagesize, allocunits, commit_mode, timeout_ms;
    uint64_t hash_seed;
    DbmHashFunction hash;
    const char *spare_path;
    uint64_t memory_limit, intention_limit;
    const char *intention_dir;
    DbmProgressFunction progress;
    void *progress_context;
    uint64_t pool_size;
    const char *table, *comparator;
    int record_size;
    char pad;
    int archive_mode;
    const DbmFunction *functions;
    size_t function_count;
};

struct first_begin {
    size_t size;
    int commit_mode, timeout_ms, read_only;
};

struct first_precommit {
    size_t size;
    Datum global_id, data;
};

struct first_table {
    size_t size;
    int backend;
    const char *comparator;
    int record_size;
    char pad;
    int archive_mode;
};

struct first_index {
    size_t size;
    const char *function;
    int field;
    char separator;
    int offset, length;
};

struct first_vacuum {
    size_t size;
    int64_t older_than;
    const char *archive_path;
    int repeat_ms;
    DbmStopFunction stop;
    void *stop_context;
};

struct first_info {
    size_t size;
    char name[128];
    int backend;
    char function[128];
    int record_size;
    char pad;
    int archive_mode;
    uint64_t oldest_commit;
    int is_index;
    char indexed[128];
    int field, offset, length;
    char separator;
};

struct first_statistics {
    size_t size;
    int backend, pagesize, allocunits, format_version;
    uint64_t records, others[16];
    char mirror[768];
};

/* Memory that is all ones, padding included, with nothing readable after it.  It stays mapped. */
static void *last_bytes(size_t size)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    char *bytes = mmap(NULL, 2 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(bytes != MAP_FAILED && mprotect(bytes + page, page, PROT_NONE) == 0);
    return memset(bytes + page - size, 0xff, size);
}

/* Only the bytes up to the end of `last` are set. */
#define at_the_edge(type, last, ...)                                                               \
    memcpy(last_bytes(sizeof(struct type)), &(struct type){sizeof(struct type), __VA_ARGS__},      \
           offsetof(struct type, last) + sizeof((struct type *)NULL)->last)

static void the_first_releases_structs_still_serve(void **state)
{
    (void)state;
    Dbm *dbm;
    Dbm *table;
    Tid *tid;
    assert_ok(DbmOpenWith(
        DB, at_the_edge(first_open, function_count, .backend = DBM_BACKEND_VERSIONED), &dbm, NULL));
    assert_ok(DbmTableCreate(
        dbm, NULL, "table",
        at_the_edge(first_table, archive_mode, .backend = DBM_BACKEND_RECNO, .record_size = 5)));
    assert_ok(DbmIndexCreate(dbm, NULL, "index", at_the_edge(first_index, length, .length = 2)));
    assert_ok(DbmBeginWith(NULL, at_the_edge(first_begin, read_only, .read_only = 1), &tid));
    assert_rc(put(dbm, tid, "key", "old"), DBM_READONLY);
    assert_ok(DbmAbort(tid));

    assert_ok(put(dbm, NULL, "key", "old"));
    assert_ok(put(dbm, tid = begin(NULL), "key", "new"));
    assert_ok(
        DbmPrecommitWith(tid, at_the_edge(first_precommit, data, .data = text("data")), NULL));
    assert_ok(DbmCommit(tid));
    for (uint64_t versions, round = 0; round < 2; round++) {
        assert_ok(DbmVacuum(dbm, at_the_edge(first_vacuum, stop_context, .archive_path = "far"),
                            &versions));
        assert_int_equal(versions, round == 0);
    }

    struct first_statistics *stats = at_the_edge(first_statistics, size, .backend = 0);
    assert_ok(DbmStats(dbm, (DbmStatistics *)stats));
    assert_true(stats->size == sizeof *stats && stats->records == 1 && stats->mirror[0] == '\0');
    struct first_info *info = at_the_edge(first_info, name, .name = "");
    assert_ok(DbmTableNext(dbm, NULL, (DbmTableInfo *)info));
    assert_true(strcmp(info->name, "index") == 0 && info->length == 2);
    assert_ok(DbmTableOpen(dbm, "table", &table));
    assert_ok(DbmTableDescribe(table, NULL, (DbmTableInfo *)info));
    assert_true(info->size == sizeof *info && info->record_size == 5);
    assert_ok(DbmClose(table));
    assert_ok(DbmClose(dbm));
}

static void a_size_that_no_release_has_had_is_refused(void **state)
{
    (void)state;
    Dbm *dbm = open_usual();
    for (size_t size = 0; size <= sizeof(void *); size += sizeof(void *)) {
        assert_invalid(DbmVacuum(dbm, &(DbmVacuumOptions){.size = size}, NULL), "size field");
        assert_invalid(DbmStats(dbm, &(DbmStatistics){.size = size}), "size field");
        assert_invalid(DbmTableDescribe(dbm, NULL, &(DbmTableInfo){.size = size}), "size field");
    }
    assert_ok(DbmClose(dbm));
}

static void a_longer_struct_learns_how_much_was_filled_in(void **state)
{
    (void)state;
    struct {
        DbmStatistics known;
        uint64_t later;
    } stats = {.known.size = sizeof stats, .later = 7};
    Dbm *dbm = open_usual();
    assert_ok(DbmStats(dbm, &stats.known));
    assert_true(stats.known.size == sizeof stats.known && stats.later == 7);
    assert_ok(DbmClose(dbm));
}

SUITE("growth", scratch_test(the_first_releases_structs_still_serve),
      scratch_test(a_size_that_no_release_has_had_is_refused),
      scratch_test(a_longer_struct_learns_how_much_was_filled_in))
