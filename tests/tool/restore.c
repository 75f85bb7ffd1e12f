/* restore.c - backup and restore --from, over live, damaged and missing databases. */
#include "tests/tool/groups.h"
#include "tests/tool/run.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { HEADER_AREA = 8192 };

#define restore(path) tool("restore", path, "--from", "backup")

static void make_both(void)
{
    assert_prints(fed("put a 1\nput b 2\nput --table t k v\nbackup backup\n"
                      "put a 10\ndel b\nput c 3\ndrop t\n",
                      "db"),
                  "");
}

static void assert_restored(const char *path)
{
    assert_string_equal(contents_of(path), "a=1 b=2");
    assert_prints(fed("get --table t k\nput new 1\ncheck\ndel new\n", path), "v\nok\n");
}

static Dbm *open_db(unsigned flags)
{
    Dbm *dbm;
    DbmOpenOptions options = {.size = sizeof options, .flags = flags};
    assert_ok(DbmOpenWith("db", &options, &dbm, NULL));
    return dbm;
}

static void assert_holds(Dbm *dbm, Tid *tid, const char *key, const char *expected)
{
    Datum value;
    assert_ok(DbmFetch(dbm, tid, text(key), &value));
    assert_true(datum_equal(value, text(expected)));
}

static uint64_t commits_of(Dbm *dbm)
{
    DbmStatistics stats = {.size = sizeof stats};
    assert_ok(DbmStats(dbm, &stats));
    return stats.commits;
}

static void fill(const char *path, size_t from, size_t count, int byte)
{
    size_t size;
    uint8_t *bytes = file_read(path, &size);
    memset(bytes + from, byte, count < size - from ? count : size - from);
    file_write(path, bytes, size);
    free(bytes);
}

static void handles_find_the_new_contents_and_snapshots_keep_the_old(void **state)
{
    (void)state;
    make_both();
    char large[10000] = ""; /* in a page of its own, which no cache of this process has yet */
    memset(large, 'x', sizeof large - 1);
    assert_prints(tool("put", "db", "large", large), "");
    assert_int_equal(chmod("db", 0640), 0);
    Dbm *dbm = open_db(0);
    Tid *snapshot;
    Tid *stale;
    assert_ok(DbmStore(dbm, NULL, text("d"), text("4"), DBM_INSERT));
    assert_ok(
        DbmBeginWith(NULL, &(DbmBeginOptions){sizeof(DbmBeginOptions), .read_only = 1}, &snapshot));
    assert_ok(DbmBegin(NULL, &stale));
    assert_holds(dbm, snapshot, "a", "10");
    assert_holds(dbm, stale, "a", "10");
    uint64_t commits = commits_of(dbm);

    assert_prints(restore("db"), "");
    assert_holds(dbm, NULL, "a", "1");
    assert_int_equal(commits_of(dbm), commits + 1);
    assert_rc(DbmStore(dbm, stale, text("a"), text("11"), DBM_REPLACE), DBM_DEADLOCK);
    assert_ok(DbmAbort(stale));
    for (int i = 0; i < 3; i++) { /* which would use the old contents' space again */
        assert_ok(DbmStore(dbm, NULL, text("a"), text("1"), DBM_REPLACE));
        assert_prints(tool("compact", "db"), "");
    }
    assert_holds(dbm, snapshot, "large", large);
    assert_holds(dbm, snapshot, "d", "4");
    assert_ok(DbmAbort(snapshot));
    assert_ok(DbmClose(dbm));

    struct stat facts;
    assert_int_equal(stat("db", &facts), 0);
    assert_int_equal(facts.st_mode & 0777, 0640);
    assert_restored("db");
    assert_string_equal(directory(), "backup db");
}

static void a_writing_transaction_is_waited_for(void **state)
{
    (void)state;
    make_both();
    Dbm *dbm = open_db(0);
    Tid *tid;
    assert_ok(DbmBegin(NULL, &tid));
    assert_ok(DbmStore(dbm, tid, text("d"), text("4"), DBM_INSERT));
    assert_says(tool("restore", "db", "--from=backup", "--timeout=0"), 4, "still writing");
    assert_rc(DbmRestore(dbm, "backup"), DBM_BUSY);
    /* What only reads waits for nobody. */
    assert_prints(fed("get a\ncount\ncheck\nbackup second\nexport dump\n", "db", "--timeout=0"),
                  "10\n2\nok\n");
    assert_ok(DbmCommit(tid));
    assert_string_equal(contents_of("db"), "a=10 c=3 d=4");
    assert_ok(DbmRestore(dbm, "backup"));
    assert_ok(DbmClose(dbm));
    assert_restored("db");
}

static void the_restoring_process_keeps_its_snapshots_and_tables(void **state)
{
    (void)state;
    make_both();
    assert_prints(fed("put --table u k other\nput --table t k new\n", "db"), "");
    Dbm *dbm = open_db(0);
    Dbm *tables[2];
    Tid *snapshot;
    assert_ok(DbmTableOpen(dbm, "t", &tables[0]));
    assert_ok(DbmTableOpen(dbm, "u", &tables[1])); /* in the slot that "t" has in the backup */
    assert_ok(
        DbmBeginWith(NULL, &(DbmBeginOptions){sizeof(DbmBeginOptions), .read_only = 1}, &snapshot));
    assert_holds(tables[1], snapshot, "k", "other");
    for (int i = 0; i < 3; i++) {
        assert_ok(DbmRestore(dbm, "backup"));
        assert_holds(tables[0], NULL, "k", "v");
        assert_rc(DbmFind(tables[1], NULL, text("k"), NULL), DBM_NOTABLE);
        assert_ok(DbmStore(tables[0], NULL, text("k"), text("newer"), DBM_REPLACE));
        assert_holds(tables[0], snapshot, "k", "new");
        assert_holds(dbm, snapshot, "a", "10");
    }
    assert_ok(DbmAbort(snapshot));
    assert_ok(DbmCheck(dbm, NULL, NULL));
    assert_ok(DbmClose(tables[0]));
    assert_ok(DbmClose(tables[1]));
    assert_ok(DbmClose(dbm));
}

static void a_bad_backup_changes_nothing(void **state)
{
    (void)state;
    make_both();
    assert_says(tool("restore", "db", "--from", "db"), 2, "from itself");
    size_t sizes[2];
    uint8_t *before = file_read("db", &sizes[0]);
    assert_says(tool("restore", "db", "--from", "none"), 5, "\"none\": no such backup");
    assert_says(tool("restore", "db", "--from", "backup", "--table", "t"), 2, "every table");
    assert_says(tool("restore", "db", "a", "--from", "backup"), 2, "either a key or --from");
    assert_says(tool("restore", "db", "--from=backup", "--as-of=1"), 2, "no option --as-of");
    assert_says(fed("begin\nrestore --from backup\n", "db"), 2, "within a transaction");
    file_write("text", "", 0);
    assert_says(tool("restore", "db", "--from", "text"), 3, "empty");
    file_write("text", "hello", 5);
    assert_says(tool("restore", "db", "--from", "text"), 5, "\"text\"");
    assert_says(restore("text"), 5, "left alone");
    assert_says(restore("no/db"), 5, "cannot create \"no/db\"");

    fill("backup", HEADER_AREA, 1, '?');
    assert_says(restore("db"), 3, "Nothing was restored");
    assert_says(restore("missing"), 3, "\"backup\"");
    uint8_t *after = file_read("db", &sizes[1]);
    assert_int_equal(sizes[0], sizes[1]);
    assert_memory_equal(before, after, sizes[0]);
    free(before);
    free(after);

    Dbm *dbm = open_db(0);
    assert_rc(DbmRestore(dbm, "backup"), DBM_CORRUPT);
    assert_contains(DbmErrorMessage(), "\"backup\"");
    assert_ok(DbmClose(dbm));
    assert_string_equal(contents_of("db"), "a=10 c=3");
    assert_prints(tool("check", "db"), "ok\n");
    assert_string_equal(directory(), "backup db text");
}

static void crash_a_writer(void)
{
    int pid = child_fork();
    if (pid == 0) {
        Dbm *dbm;
        child_check(DbmOpen("db", DBM_PERSISTENT, NULL, &dbm, NULL) == DBM_OK);
        child_check(DbmStore(dbm, NULL, text("e"), text("5"), DBM_INSERT) == DBM_OK);
        _exit(0);
    }
    assert_int_equal(child_wait(pid), 0);
}

enum mishap { REMOVED, EMPTIED, CUT_SHORT, NO_HEADER, NO_BLOCKS, NO_LOG, MISHAPS };

static void a_missing_or_damaged_database_is_replaced(void **state)
{
    (void)state;
    for (enum mishap mishap = REMOVED; mishap < MISHAPS; mishap++) {
        scratch_clear();
        make_both();
        crash_a_writer();
        Dbm *reader = open_db(DBM_OPEN_READONLY);
        if (mishap == REMOVED || mishap == NO_LOG)
            assert_int_equal(unlink(mishap == REMOVED ? "db" : "db.trans"), 0);
        else if (mishap == EMPTIED || mishap == CUT_SHORT)
            assert_int_equal(truncate("db", mishap == EMPTIED ? 0 : HEADER_AREA - 100), 0);
        else
            fill("db", mishap == NO_HEADER ? 0 : HEADER_AREA,
                 mishap == NO_HEADER ? HEADER_AREA : SIZE_MAX, '?');
        assert_int_not_equal(tool("get", "db", "e")->status, 0);
        assert_true(mishap == REMOVED || link("db", "link") == 0);
        assert_prints(tool("--from", "backup", "restore", "db"), "");
        assert_holds(reader, NULL, "a", mishap == REMOVED ? "10" : "1");
        assert_ok(DbmClose(reader));
        assert_restored(mishap == REMOVED ? "db" : "link");
        assert_true(mishap == REMOVED || unlink("link") == 0);
        assert_restored("db");
        assert_string_equal(directory(), "backup db");
    }
}

static void the_archive_comes_along(void **state)
{
    (void)state;
    static const char past[] = "get k --as-of 1\nvacuum --older-than 0s\nget k --as-of 1\ncheck\n";
    assert_int_equal(fed("create --backend versioned\nput k 1\nput k 2\nvacuum --older-than 0s\n"
                         "backup backup\nput k 3\nvacuum --older-than 0s\n",
                         "db")
                         ->status,
                     0);
    assert_int_equal(
        fed("create --backend versioned\nput k x\nput k y\nvacuum --older-than 0s\n", "other")
            ->status,
        0);
    file_write("lost.archive", "left", 4);
    static const char *const names[] = {"db", "other", "lost"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        assert_prints(restore(names[i]), "");
        assert_prints(fed("get k\nput k 4\n", names[i]), "2\n");
        const struct outcome *outcome = fed(past, names[i]);
        assert_string_equal(outcome->out, "1\n1\nok\n");
    }
    assert_prints(fed("get k --as-of 1\ncheck\n", "./backup"), "1\nok\n");
    assert_int_equal(unlink("backup.archive"), 0);
    assert_int_equal(unlink("db.archive"), 0); /* which could stand in for it */
    assert_says(restore("other"), 5, "archive");
    assert_prints(fed("get k\nget k --as-of 1\n", "other"), "4\n1\n");
}

static void doubts_and_the_mirror_follow(void **state)
{
    (void)state;
    assert_int_equal(fed("put a 1\nbegin\nput b 2\nprecommit --global-id old\n", "first")->status,
                     0);
    assert_prints(tool("backup", "first", "backup"), "");
    assert_int_equal(fed("create --backend btree --pagesize 512\nmirror twin\nbegin\nput c 3\n"
                         "precommit --global-id new\n",
                         "db")
                         ->status,
                     0);
    assert_prints(restore("db"), "");
    assert_says(tool("resolve", "db", "new", "commit"), 1, "no such transaction");
    assert_prints(fed("resolve old commit\ncheck\n", "db"), "ok\n");
    assert_string_equal(contents_of("db"), "a=1 b=2");
    assert_string_equal(contents_of("twin"), "a=1 b=2");
}

static int backwards(void *context, Datum a, Datum b)
{
    (void)context;
    return (uint8_t)b.dptr[0] - (uint8_t)a.dptr[0];
}

static void a_named_tables_comparator_is_not_needed(void **state)
{
    (void)state;
    Dbm *table;
    Datum key;
    DbmFunction function = {.name = "backwards", .compare = backwards};
    DbmOpenOptions options = {.size = sizeof options,
                              .table = "t",
                              .comparator = "backwards",
                              .functions = &function,
                              .function_count = 1};
    assert_int_equal(
        fed("create --backend versioned\nput k 1\nput k 2\nvacuum --older-than 0s\n", "db")->status,
        0);
    assert_ok(DbmOpenWith("db", &options, &table, NULL));
    assert_ok(DbmStore(table, NULL, text("a"), text("1"), DBM_INSERT));
    assert_ok(DbmStore(table, NULL, text("b"), text("2"), DBM_INSERT));
    assert_prints(tool("backup", "db", "backup"), "");
    assert_ok(DbmDelete(table, NULL, text("b")));
    assert_prints(restore("db"), "");
    assert_ok(DbmFirstkey(table, NULL, &key));
    assert_true(datum_equal(key, text("b")));
    assert_ok(DbmCheck(table, NULL, NULL));
    assert_ok(DbmClose(table));
}

/* ---- Under load ---- */

enum { ACCOUNTS = 60, ACCOUNT_BYTES = 300, RESTORES = 12 };

/* Each backup's accounts have a total of their own, and all say which. */
struct account {
    int total, balance;
    char padding[ACCOUNT_BYTES];
};

static DbmRc get_account(Dbm *dbm, Tid *tid, int number, struct account *account)
{
    Datum value;
    DbmRc rc = DbmFetch(dbm, tid, (Datum){(char *)&number, sizeof number, ALIGN0}, &value);
    if (rc == DBM_OK)
        memcpy(account, value.dptr, sizeof *account);
    return rc;
}

static DbmRc put_account(Dbm *dbm, Tid *tid, int number, struct account account)
{
    return DbmStore(dbm, tid, (Datum){(char *)&number, sizeof number, ALIGN0},
                    (Datum){(char *)&account, sizeof account, ALIGN0}, DBM_REPLACE);
}

static DbmRc transfer(void *context, Dbm *dbm, Tid *tid)
{
    DbmRc rc = DBM_OK;
    for (int amount = -1; rc == DBM_OK && amount <= 1; amount += 2) {
        struct account account;
        int number = (int)rng_below(context, ACCOUNTS);
        if ((rc = get_account(dbm, tid, number, &account)) != DBM_OK)
            break;
        account.balance += amount;
        rc = put_account(dbm, tid, number, account);
    }
    return rc;
}

static DbmRc audit(void *context, Dbm *dbm, Tid *tid)
{
    struct account account = {0};
    int sum = 0;
    DbmRc rc = DBM_OK;
    (void)context;
    for (int number = 0; rc == DBM_OK && number < ACCOUNTS; number++) {
        rc = get_account(dbm, tid, number, &account);
        sum += account.balance;
    }
    return rc == DBM_OK && sum != account.total ? DBM_CORRUPT : rc;
}

enum role { LOGS, KEEPS_ONE_FILE, AUDITS, GLANCES, ROLES };

_Noreturn static void use_until_told(enum role role, int ready)
{
    Dbm *dbm;
    struct account account;
    struct rng rng = {role + 1U};
    DbmOpenOptions options = {.size = sizeof options,
                              .flags = role >= AUDITS ? DBM_OPEN_READONLY
                                       : role == LOGS ? 0U
                                                      : DBM_OPEN_ONE_FILE,
                              .commit_mode = role == LOGS ? DBM_COMMIT_LOG : DBM_COMMIT_LAZY};
    DbmBeginOptions begin = {.size = sizeof begin, .read_only = role == AUDITS};
    DbmRc rc = DbmOpenWith("db", &options, &dbm, NULL);
    close(ready);
    while (rc == DBM_OK && !file_exists("stop"))
        rc = role == GLANCES ? get_account(dbm, NULL, (int)rng_below(&rng, ACCOUNTS), &account)
                             : DbmRun(dbm, NULL, &begin, role == AUDITS ? audit : transfer, &rng);
    if (rc != DBM_OK || DbmClose(dbm) != DBM_OK) {
        fprintf(stderr, "role %d has the result %d: %s\n", (int)role, (int)rc, DbmErrorMessage());
        _exit(1);
    }
    _exit(0);
}

static void make_bank(const char *path, DbmBackend backend, int pagesize, int balance)
{
    Dbm *dbm;
    DbmOpenOptions options = {.size = sizeof options,
                              .backend = backend,
                              .config.pagesize = pagesize,
                              .commit_mode = DBM_COMMIT_LAZY};
    assert_ok(DbmOpenWith(path, &options, &dbm, NULL));
    for (int number = 0; number < ACCOUNTS; number++)
        assert_ok(put_account(dbm, NULL, number,
                              (struct account){.total = ACCOUNTS * balance, .balance = balance}));
    assert_ok(DbmClose(dbm));
}

static void other_processes_read_and_write_throughout(void **state)
{
    (void)state;
    make_bank("db", DBM_BACKEND_HASH, 4096, 1);
    assert_prints(tool("backup", "db", "own"), "");
    make_bank("tree", DBM_BACKEND_BTREE, 512, 1000);
    int pids[ROLES];
    int ready[2];
    assert_int_equal(pipe(ready), 0);
    for (enum role role = LOGS; role < ROLES; role++)
        if ((pids[role] = child_fork()) == 0)
            use_until_told(role, ready[1]);
    close(ready[1]);
    assert_int_equal(read(ready[0], &(char){0}, 1), 0);
    close(ready[0]);

    static const char *const backups[] = {"own", "own", "tree"};
    const struct outcome *outcome = NULL;
    for (unsigned i = 0; i < test_scale(RESTORES) && (outcome == NULL || outcome->status == 0); i++)
        if ((outcome = tool("restore", "db", "--from", backups[i % 3]))->status == 0)
            outcome = i % 2 == 0 ? tool("check", "db") : fed("maps\nroots\n", "db");
    file_write("stop", "", 0);
    int failures = 0;
    for (enum role role = LOGS; role < ROLES; role++)
        failures += child_wait(pids[role]) != 0;
    assert_string_equal(outcome->err, "");
    assert_int_equal(failures, 0);
    Dbm *dbm = open_db(0);
    assert_ok(DbmRun(dbm, NULL, NULL, audit, NULL));
    assert_ok(DbmCheck(dbm, NULL, NULL));
    assert_ok(DbmClose(dbm));
}

int test_restore(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(handles_find_the_new_contents_and_snapshots_keep_the_old),
        scratch_test(a_writing_transaction_is_waited_for),
        scratch_test(the_restoring_process_keeps_its_snapshots_and_tables),
        scratch_test(a_bad_backup_changes_nothing),
        scratch_test(a_missing_or_damaged_database_is_replaced),
        scratch_test(the_archive_comes_along),
        scratch_test(doubts_and_the_mirror_follow),
        scratch_test(a_named_tables_comparator_is_not_needed),
        scratch_test(other_processes_read_and_write_throughout),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
