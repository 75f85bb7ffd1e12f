/* seeds.c - makes the first inputs for tdbm's own files, in the corpus that is its argument. */
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/own/bundle.h"
#include "tests/fuzz/own/cage.h"
#include "tests/fuzz/own/sample.h"

#include <limits.h>
#include <stdio.h>

#define must(call) fuzz_require((call) == DBM_OK)
#define ANY_ID "\0\0\0\0\0\0\0\0"

static const char *corpus;
static Dbm *dbm;

static void open_database(DbmBackend backend, DbmCommitMode mode, unsigned flags)
{
    DbmOpenOptions options = sample_options();
    options.flags = flags;
    options.backend = backend;
    options.commit_mode = mode;
    must(DbmOpenWith(DATABASE_NAME, &options, &dbm, NULL));
}

static void start(DbmBackend backend)
{
    cage_enter(SAMPLE_TIME);
    open_database(backend, DBM_COMMIT_LAZY, 0);
}

/* What follows is under working roots; and unless `flags` say otherwise, in the intention file. */
static void restart_with(DbmCommitMode mode, unsigned flags)
{
    must(DbmCompact(dbm));
    must(DbmClose(dbm));
    open_database(DBM_BACKEND_DEFAULT, mode, flags);
}

static void restart(DbmCommitMode mode)
{
    restart_with(mode, 0);
}

/* The files as they are now, as after a crash. */
static void save(const char *name)
{
    static struct bundle bundle;
    static uint8_t bytes[BUNDLE_CAPACITY];
    char path[PATH_MAX];
    bundle_read(&bundle);
    must(DbmClose(dbm));
    cage_leave();
    bundle.plan = ((1U << STEPS) - 1) & ~(1U << STEP_READ_ONLY | 1U << STEP_TWIN);
    if (strncmp(name, "intention/", strlen("intention/")) != 0)
        bundle.plan &= ~(1U << STEP_POWER_CUT);
    size_t size = bundle_pack(&bundle, bytes, sizeof bytes);
    snprintf(path, sizeof path, "%s/%s", corpus, name);
    FILE *file = fopen(path, "we");
    fuzz_require(size > 0 && file != NULL && fwrite(bytes, size, 1, file) == 1);
    fuzz_require(fclose(file) == 0);
}

static void save_closed(const char *name)
{
    restart(DBM_COMMIT_DEFAULT);
    save(name);
}

/* A version of 0 deletes. */
static void put_range(Dbm *table, Tid *tid, unsigned first, unsigned end, unsigned version)
{
    DbmTableInfo info = {.size = sizeof info};
    must(DbmTableDescribe(table, tid, &info));
    for (unsigned number = first; number < end; number++) {
        Datum key = sample_key(number, info.backend == DBM_BACKEND_RECNO);
        Datum value = sample_value(number, version);
        if (info.record_size > 0 && value.dsize > info.record_size)
            value.dsize = info.record_size;
        must(version == 0 ? DbmDelete(table, tid, key)
                          : DbmStore(table, tid, key, value, DBM_REPLACE));
    }
}

static void commit_range(const char *name, unsigned first, unsigned end, unsigned version)
{
    Dbm *table;
    Tid *tid;
    must(DbmTableOpen(dbm, name, &table));
    must(DbmBegin(NULL, &tid));
    put_range(table, tid, first, end, version);
    must(DbmCommit(tid));
    must(DbmClose(table));
}

static void make_past(const char *name, unsigned keys, unsigned first, unsigned end)
{
    for (unsigned version = first; version < end; version++)
        commit_range(name, 0, version % 16 == 1 ? keys : 1, version % 16 == 6 ? 0 : version);
}

static void create(const char *name, DbmTableOptions options, unsigned records)
{
    options.size = sizeof options;
    must(DbmTableCreate(dbm, NULL, name, &options));
    commit_range(name, 0, records, 1);
}

static void create_index(const char *table_name, const char *name, DbmIndexOptions options)
{
    Dbm *table;
    options.size = sizeof options;
    must(DbmTableOpen(dbm, table_name, &table));
    must(DbmIndexCreate(table, NULL, name, &options));
    must(DbmClose(table));
}

static void create_tables(void)
{
    create("hash", (DbmTableOptions){.backend = DBM_BACKEND_HASH}, 14);
    create("tree", (DbmTableOptions){.comparator = "reversed"}, 14);
    create("numbers", (DbmTableOptions){.backend = DBM_BACKEND_RECNO, .record_size = 9}, 4);
    create("past",
           (DbmTableOptions){.backend = DBM_BACKEND_VERSIONED, .archive_mode = DBM_ARCHIVE_NONE},
           4);
    create_index("tree", "by field", (DbmIndexOptions){.field = 1, .separator = ','});
    create_index("past", "by bytes", (DbmIndexOptions){.offset = 2, .length = 20});
    make_past("past", 3, 1, 8);
}

/* Its data would do for a part of a transaction on several databases. */
static Tid *precommit(unsigned first, unsigned end)
{
    static char others[] = ANY_ID TWIN_NAME "\0" ANY_ID DATABASE_NAME;
    DbmPrecommitOptions options = {.size = sizeof options,
                                   .global_id = {(char[]){(char)first}, 1, ALIGN0},
                                   .data = {others, sizeof others, ALIGN0}};
    Tid *tid;
    must(DbmBegin(NULL, &tid));
    put_range(dbm, tid, first, end, 9);
    put_range(dbm, tid, first, first + 1, 0);
    must(DbmPrecommitWith(tid, &options, NULL));
    return tid;
}

static void make_databases(void)
{
    static const struct {
        const char *name;
        DbmBackend backend;
        unsigned records;
    } plain[] = {{"database/hash", DBM_BACKEND_HASH, 48},
                 {"database/btree", DBM_BACKEND_BTREE, SAMPLE_KEYS},
                 {"database/recno", DBM_BACKEND_RECNO, 48}};
    for (size_t i = 0; i < sizeof plain / sizeof *plain; i++) {
        start(plain[i].backend);
        commit_range(NULL, 0, plain[i].records, 1);
        commit_range(NULL, 26, 32, 0);
        save_closed(plain[i].name);
    }

    start(DBM_BACKEND_VERSIONED);
    create_index(NULL, "by function", (DbmIndexOptions){.function = "first"});
    make_past(NULL, 9, 1, 34);
    save_closed("database/versioned");

    start(DBM_BACKEND_BTREE);
    create_tables();
    save_closed("database/tables");

    start(DBM_BACKEND_HASH);
    commit_range(NULL, 0, 16, 1);
    precommit(2, 6);
    precommit(9, 11);
    save_closed("database/in-doubt");
}

static void make_working_roots(void)
{
    start(DBM_BACKEND_HASH);
    commit_range(NULL, 0, 24, 1);
    restart_with(DBM_COMMIT_LAZY, DBM_OPEN_ONE_FILE);
    commit_range(NULL, 4, 40, 2);
    commit_range(NULL, 5, 12, 0);
    save("database/unlogged");

    start(DBM_BACKEND_BTREE);
    commit_range(NULL, 0, 24, 1);
    restart(DBM_COMMIT_LOG);
    create("hash", (DbmTableOptions){.backend = DBM_BACKEND_HASH}, 6);
    precommit(2, 6);
    commit_range(NULL, 14, 30, 2);
    save("database/killed");
}

static void make_intentions(void)
{
    static const struct {
        const char *name;
        DbmBackend backend;
        DbmCommitMode mode;
    } plain[] = {{"intention/hash-lists", DBM_BACKEND_HASH, DBM_COMMIT_SHADOW},
                 {"intention/hash-items", DBM_BACKEND_HASH, DBM_COMMIT_LAZY},
                 {"intention/btree-lists", DBM_BACKEND_BTREE, DBM_COMMIT_SHADOW},
                 {"intention/versioned", DBM_BACKEND_VERSIONED, DBM_COMMIT_LOG}};
    for (size_t i = 0; i < sizeof plain / sizeof *plain; i++) {
        start(plain[i].backend);
        commit_range(NULL, 0, 12, 1);
        restart(plain[i].mode);
        commit_range(NULL, 4, 24, 2);
        commit_range(NULL, 5, 12, 0);
        must(DbmCommit(precommit(2, 5)));
        must(DbmAbort(precommit(6, 8)));
        precommit(0, 2);
        commit_range(NULL, 14, 16, 3);
        save(plain[i].name);
    }

    start(DBM_BACKEND_RECNO);
    restart(DBM_COMMIT_LOG);
    commit_range(NULL, 0, 4, 1);
    create_tables();
    must(DbmTableDrop(dbm, NULL, "numbers"));
    save("intention/tables");

    start(DBM_BACKEND_HASH);
    restart(DBM_COMMIT_SHADOW);
    create("hash", (DbmTableOptions){.backend = DBM_BACKEND_HASH}, 6);
    create("tree", (DbmTableOptions){0}, 6);
    create_index("tree", "by field", (DbmIndexOptions){.field = 1, .separator = ','});
    save("intention/table-lists");
}

static void make_archives(void)
{
    start(DBM_BACKEND_VERSIONED);
    for (unsigned round = 0; round < 18; round++) { /* enough stubs for a directory */
        make_past(NULL, 2, 1 + 4 * round, 5 + 4 * round);
        must(DbmVacuum(dbm, NULL, NULL));
    }
    make_past(NULL, 3, 1, 20);
    save_closed("archive/directories");

    start(DBM_BACKEND_VERSIONED);
    create_index(NULL, "by bytes", (DbmIndexOptions){.offset = 2, .length = 20});
    make_past(NULL, 8, 1, 36);
    must(DbmVacuum(dbm, NULL, NULL));
    restart(DBM_COMMIT_LOG);
    make_past(NULL, 4, 1, 20);
    must(DbmVacuum(dbm, NULL, NULL));
    save("archive/crashed");
}

int main(int count, char **arguments)
{
    fuzz_require(count == 2);
    corpus = arguments[1];
    make_databases();
    make_working_roots();
    make_intentions();
    make_archives();
    return 0;
}
