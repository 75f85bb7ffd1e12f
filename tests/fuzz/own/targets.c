/*
 * targets.c - fuzzing targets for tdbm's own files.
 *
 * The three do the same with a bundle, and differ in the file that they change most.
 * Since its checksums are right it may hold anything, so no result is compared.  But
 * every call must end, and blame nothing but the files.
 */
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/own/bundle.h"
#include "tests/fuzz/own/cage.h"
#include "tests/fuzz/own/commands.h"
#include "tests/fuzz/own/sample.h"

#include <stdio.h>

/* No input has room for so many records. */
enum { LONGEST_WALK = BUNDLE_CAPACITY / 8, MOST_TABLES = 12 };

static struct bundle bundle;
static struct dice dice;

struct opened {
    Dbm *dbm;
    DbmTableInfo info;
};

/* The first is the main one. */
struct database {
    struct opened tables[MOST_TABLES];
    unsigned count;
    DbmRecovery *in_doubt;
};

static bool is_planned(enum plan_step step)
{
    return bundle_plans(&bundle, step);
}

#define succeeds(call) judge(call, #call, __LINE__)

static bool judge(DbmRc rc, const char *call, int line)
{
    if (rc == DBM_NOMEM || rc == DBM_NOSPACE || rc == DBM_IOERR || rc == DBM_UNKNOWN) {
        fprintf(stderr, "%s\n", DbmErrorMessage());
        fuzz_fail(call, __FILE__, line);
    }
    return rc == DBM_OK;
}

/* So that a sanitizer sees every byte read. */
static void touch(Datum datum)
{
    static uint8_t copy[BUNDLE_CAPACITY];
    fuzz_require(datum.dsize >= 0);
    bytes_put(copy, datum.dptr, min64((size_t)datum.dsize, sizeof copy));
}

static Datum key_of(const struct opened *table, unsigned number)
{
    return sample_key(number, table->info.backend == DBM_BACKEND_RECNO);
}

/* Every table has the first few. */
static unsigned pick_number(void)
{
    return dice_below(&dice, dice_one_in(&dice, 2) ? 8 : SAMPLE_KEYS);
}

static struct opened *pick_table(struct database *database)
{
    return &database->tables[dice_below(&dice, database->count)];
}

/* ---- Reading ---- */

static void walk(const struct opened *table, Tid *tid, bool is_backwards)
{
    DbmCursor *cursor;
    Datum key, value;
    if (!succeeds(DbmCursorOpen(table->dbm, tid, &cursor)))
        return;
    for (unsigned steps = 0;
         succeeds((is_backwards ? DbmCursorPrev : DbmCursorNext)(cursor, &key, &value)); steps++) {
        fuzz_require(steps < LONGEST_WALK);
        touch(key);
        touch(value);
    }
    Datum from = key_of(table, pick_number());
    if (succeeds((is_backwards ? DbmCursorBefore : DbmCursorSeek)(cursor, from, &key, &value)))
        touch(value);
    DbmCursorClose(cursor);
}

static void read_table(const struct opened *table, Tid *tid)
{
    Datum value;
    for (int i = 0; i < 4; i++)
        if (succeeds(DbmFetch(table->dbm, tid, key_of(table, pick_number()), &value)))
            touch(value);
    walk(table, tid, table->info.backend != DBM_BACKEND_HASH && dice_one_in(&dice, 2));
}

static void read_present(const struct opened *table)
{
    Tid *tid = NULL;
    if (dice_one_in(&dice, 2))
        fuzz_require(DbmBegin(NULL, &tid) == DBM_OK);
    read_table(table, tid);
    if (tid != NULL)
        succeeds(DbmCommit(tid));
    if (dice_one_in(&dice, 4))
        succeeds(DbmStats(table->dbm, &(DbmStatistics){.size = sizeof(DbmStatistics)}));
}

static void read_history(DbmHistory *history)
{
    DbmVersion version;
    for (unsigned steps = 0; succeeds(DbmHistoryNext(history, &version)); steps++) {
        fuzz_require(steps < LONGEST_WALK);
        touch(version.key);
        touch(version.value);
    }
    DbmHistoryClose(history);
}

static void read_past(const struct opened *table)
{
    Dbm *dbm = table->dbm;
    DbmHistory *history;
    DbmTime time;
    Tid *tid;
    uint64_t commit = table->info.oldest_commit;
    uint64_t later = commit + dice_below(&dice, 8 << dice_below(&dice, 6));
    if (succeeds(
            DbmHistoryOpen(dbm, key_of(table, dice_below(&dice, 8)), commit, DBM_LATEST, &history)))
        read_history(history);
    if (succeeds(DbmHistoryOpenAll(dbm, later, dice_one_in(&dice, 4) ? DBM_LATEST : later + 8,
                                   &history)))
        read_history(history);
    if (succeeds(DbmHistoryCommitAfter(dbm, later, &commit, &time)))
        succeeds(DbmHistoryCommitAt(dbm, time, &commit));
    if (succeeds(DbmBeginAsOf(dbm, commit, &tid))) {
        read_table(table, tid);
        succeeds(DbmAbort(tid));
    }
}

/* ---- Writing ---- */

static void resolve(struct database *database)
{
    for (unsigned steps = 0; database->in_doubt != NULL && steps < 8; steps++) {
        Tid *tid;
        touch(database->in_doubt->global_id);
        touch(database->in_doubt->data);
        if (succeeds(DbmRecover(database->tables[0].dbm, &database->in_doubt, &tid)))
            succeeds(dice_one_in(&dice, 4) ? DbmAbort(tid) : DbmCommit(tid));
    }
}

/* Neighbours, so that pages split and join. */
static void write_range(const struct opened *table, Tid *tid)
{
    bool deletes = dice_one_in(&dice, 2);
    unsigned first = pick_number();
    unsigned end = first + 1 + dice_below(&dice, dice_one_in(&dice, 4) ? 64 : 12);
    unsigned shift = dice_below(&dice, 16);
    for (unsigned number = first; number < end; number++)
        succeeds(deletes ? DbmDelete(table->dbm, tid, key_of(table, number))
                         : DbmStore(table->dbm, tid, key_of(table, number),
                                    sample_value(number + shift, shift), DBM_REPLACE));
    if (table->info.backend == DBM_BACKEND_RECNO)
        succeeds(DbmAppend(table->dbm, tid, sample_value(first, 0), NULL));
}

static void write_some(struct database *database)
{
    DbmBeginOptions options = {.size = sizeof options,
                               .commit_mode = dice_below(&dice, DBM_COMMIT_STRICT + 1)};
    Tid *tid, *child;
    fuzz_require(DbmBeginWith(NULL, &options, &tid) == DBM_OK);
    write_range(pick_table(database), tid);
    if (dice_one_in(&dice, 3) && succeeds(DbmBegin(tid, &child))) {
        write_range(pick_table(database), child);
        succeeds(dice_one_in(&dice, 3) ? DbmAbort(child) : DbmCommit(child));
    }
    if (dice_one_in(&dice, 8))
        succeeds(DbmPrecommit(tid, NULL));
    succeeds(DbmCommit(tid));

    const struct opened *table = pick_table(database);
    succeeds(DbmStore(table->dbm, NULL, key_of(table, pick_number()),
                      sample_value(pick_number(), 0), DBM_REPLACE));
}

static void vacuum(Dbm *dbm)
{
    DbmVacuumOptions options = {.size = sizeof options};
    if (dice_one_in(&dice, 2))
        options.older_than = (DbmTime)(cage_time() - SAMPLE_TIME) - 1000 * dice_below(&dice, 400);
    succeeds(DbmVacuum(dbm, &options, NULL));
}

static void reshape(struct database *database)
{
    const struct opened *table = pick_table(database);
    DbmIndexOptions index = {.size = sizeof index, .field = 1, .separator = ','};
    DbmTableOptions options = {.size = sizeof options,
                               .backend = dice_below(&dice, DBM_BACKEND_VERSIONED + 1)};
    if (dice_one_in(&dice, 2))
        succeeds(DbmIndexCreate(table->dbm, NULL, "new index", &index));
    if (dice_one_in(&dice, 2))
        succeeds(DbmTableCreate(table->dbm, NULL, "new table", &options));
    succeeds(DbmTableDrop(table->dbm, NULL, pick_table(database)->info.name));
}

/* ---- The whole ---- */

static bool open_database(struct database *database, unsigned flags)
{
    DbmOpenOptions options = sample_options();
    options.flags = DBM_OPEN_MUST_EXIST | flags;
    options.pool_size = is_planned(STEP_POOL) ? 64 * KILOBYTE : 0;
    options.intention_limit = is_planned(STEP_SMALL_LIMITS) ? KILOBYTE : 0;
    struct opened *main = &database->tables[0];
    if (!succeeds(DbmOpenWith(DATABASE_NAME, &options, &main->dbm, &database->in_doubt)))
        return false;
    DbmTableInfo info = main->info = (DbmTableInfo){.size = sizeof info};
    succeeds(DbmTableDescribe(main->dbm, NULL, &main->info));
    database->count = 1;
    for (unsigned steps = 1; steps < MOST_TABLES && succeeds(DbmTableNext(main->dbm, NULL, &info));
         steps++) {
        struct opened *table = &database->tables[database->count];
        table->info = info;
        database->count += succeeds(DbmTableOpen(main->dbm, info.name, &table->dbm));
    }
    return true;
}

static void close_database(struct database *database)
{
    while (database->count > 0)
        succeeds(DbmClose(database->tables[--database->count].dbm));
}

static void use_database(struct database *database)
{
    Dbm *dbm = database->tables[0].dbm;
    if (is_planned(STEP_CHECK))
        succeeds(DbmCheck(dbm, NULL, NULL));
    for (unsigned i = 0; i < database->count; i++) {
        if (is_planned(STEP_READ))
            read_present(&database->tables[i]);
        if (is_planned(STEP_PAST) && database->tables[i].info.backend == DBM_BACKEND_VERSIONED)
            read_past(&database->tables[i]);
    }
    if (is_planned(STEP_RESOLVE))
        resolve(database);
    if (is_planned(STEP_MIRROR))
        succeeds(DbmMirror(dbm, dice_one_in(&dice, 4) ? NULL : TWIN_NAME));
    for (int i = 0; is_planned(STEP_WRITE) && i < 2; i++)
        write_some(database);
    if (is_planned(STEP_VACUUM))
        vacuum(dbm);
    if (is_planned(STEP_RESHAPE))
        reshape(database);
    if (is_planned(STEP_BACKUP))
        succeeds(DbmBackup(dbm, "backup"));
    if (is_planned(STEP_COMPACT))
        succeeds(DbmCompact(dbm));
}

static void run_bundle(const uint8_t *bytes, size_t size)
{
    struct database database;
    bundle_unpack(&bundle, bytes, size);
    dice = (struct dice){.seed = bundle.choices};
    cage_enter(TARGET_TIME);
    bundle_write(&bundle);
    if (is_planned(STEP_INSPECT))
        commands_inspect(&dice);
    if (is_planned(STEP_SALVAGE))
        commands_salvage();
    if (open_database(&database, is_planned(STEP_READ_ONLY) ? DBM_OPEN_READONLY : 0)) {
        use_database(&database);
        close_database(&database);
    }
    if (is_planned(STEP_REOPEN) && open_database(&database, 0)) {
        succeeds(DbmCheck(database.tables[0].dbm, NULL, NULL));
        read_present(pick_table(&database));
        close_database(&database);
    }
    cage_leave();
}

FUZZ_STRUCTURED_TARGET(database, mutate_database)
{
    run_bundle(bytes, size);
}

FUZZ_STRUCTURED_TARGET(intention, mutate_intention)
{
    run_bundle(bytes, size);
}

FUZZ_STRUCTURED_TARGET(archive, mutate_archive)
{
    run_bundle(bytes, size);
}
