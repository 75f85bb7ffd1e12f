/* pointer_test.c - returned bytes last as long as tdbm.h says, whatever goes on around them. */
#include "tests/unit/subject.h"

#include <string.h>

enum { PAGE_SIZE = 512, KEYS = 300, HELD = 6, LARGE = 3000 };

static const int sizes[HELD] = {0, 8, 40, 100, LARGE, LARGE};

/* Key `index` has a value of its own size, filled with one letter. */
static const char *const keys[HELD] = {"#0", "#1", "#2", "#3", "#4", "#5"};

static DbmRc store_letter(Dbm *dbm, Tid *tid, unsigned index, char letter)
{
    char bytes[LARGE];
    memset(bytes, letter, sizeof bytes);
    return DbmStore(dbm, tid, key_of(keys[index]), (Datum){bytes, sizes[index], ALIGN8},
                    DBM_REPLACE);
}

static void store_all(Dbm *dbm, Tid *tid, char letter)
{
    for (unsigned i = 0; i < HELD; i++)
        assert_ok(store_letter(dbm, tid, i, letter));
}

static void fetch_all(Dbm *dbm, Tid *tid, Datum held[HELD])
{
    for (unsigned i = 0; i < HELD; i++)
        assert_ok(DbmFetch(dbm, tid, key_of(keys[i]), &held[i]));
}

static bool all_are(const Datum held[HELD], char letter)
{
    char bytes[LARGE];
    bool same = true;
    memset(bytes, letter, sizeof bytes);
    for (unsigned i = 0; i < HELD; i++)
        same = same && datum_equal(held[i], (Datum){bytes, sizes[i], ALIGN8});
    return same;
}

/* Where the fetched values are when they are fetched. */
enum home { IN_THE_FILE, IN_THE_MAPPING, COMMITTED, OWN, A_CHILDS, HOMES };

/* Every commit applies the one before, and every changed page spills. */
static Dbm *open_restless(DbmCommitMode mode)
{
    DbmOpenOptions options = options_for(mode, PAGE_SIZE);
    options.intention_limit = options.memory_limit = 1;
    return open_with(DB, options);
}

static Tid *fetch_from(enum home home, DbmCommitMode mode, Dbm **dbm, Datum held[HELD])
{
    struct model model = {{0}};
    struct rng rng = rng_start(home);
    scratch_clear();
    *dbm = open_restless(mode);
    Tid *tid = begin(NULL);
    churn(*dbm, tid, &model, &rng, KEYS, KEYS);
    store_all(*dbm, tid, home < OWN ? 'a' : '-');
    assert_ok(DbmCommit(tid));
    if (home <= IN_THE_MAPPING) {
        assert_ok(DbmClose(*dbm));
        *dbm = open_restless(mode);
    }
    for (unsigned i = 0; home == IN_THE_MAPPING && i < KEYS; i++)
        require(has(*dbm, NULL, "absent", NULL));

    tid = begin(NULL);
    Tid *writer = home == A_CHILDS ? begin(tid) : tid;
    if (home >= OWN)
        store_all(*dbm, writer, 'a');
    if (home == A_CHILDS)
        assert_ok(DbmCommit(writer));
    fetch_all(*dbm, tid, held);
    return tid;
}

static void in_every_home(void (*disturb)(Dbm *dbm, Tid *tid))
{
    for (unsigned each = 0; each < HOMES * DBM_COMMIT_STRICT; each++) {
        if (!subject_takes(each, 7))
            continue;
        Dbm *dbm;
        Datum held[HELD];
        DbmCommitMode mode = (DbmCommitMode)(1 + each / HOMES);
        doing("home %u, commit mode %d", each % HOMES, (int)mode);
        Tid *tid = fetch_from((enum home)(each % HOMES), mode, &dbm, held);
        disturb(dbm, tid);
        require(all_are(held, 'a'));

        Datum copy;
        unsigned index = 1 + each % (HELD - 1);
        assert_ok(DbmStore(dbm, tid, key_of(keys[index]), held[index], DBM_REPLACE));
        assert_ok(DbmCommit(tid));
        assert_ok(DbmFetch(dbm, NULL, key_of(keys[index]), &copy));
        require(copy.dsize == sizes[index] && copy.dptr[0] == 'a' &&
                copy.dptr[copy.dsize - 1] == 'a');
        assert_sound(dbm);
        assert_ok(DbmClose(dbm));
    }
}

static void let_children_write(Dbm *dbm, Tid *tid)
{
    for (int round = 0; round < 4; round++) {
        char letter = (char)('b' + round);
        Datum held[HELD];
        Tid *child = begin(tid);
        store_all(dbm, child, letter);
        fetch_all(dbm, child, held);
        Tid *grandchild = begin(child);
        for (unsigned i = 0; i < HELD; i++)
            assert_ok(DbmDelete(dbm, grandchild, key_of(keys[i])));
        store_all(dbm, grandchild, '+');
        assert_ok(DbmCommit(grandchild));
        require(all_are(held, letter));
        assert_ok(letter == 'c' ? DbmAbort(child) : DbmCommit(child));
    }
}

static void bytes_outlast_the_writes_of_children(void **state)
{
    (void)state;
    in_every_home(let_children_write);
}

static void let_others_commit(Dbm *dbm, Tid *tid)
{
    (void)tid;
    struct rng rng = rng_start(0);
    uint64_t applies = stats_of(dbm).applies;
    for (unsigned commits = 0; commits < 12;) {
        DbmRc rc = model_make_change(dbm, NULL, model_random_change(&rng, KEYS, 0));
        require(rc == DBM_OK || rc == DBM_DEADLOCK);
        commits += rc == DBM_OK;
    }
    require(stats_of(dbm).applies >= applies + 10);
}

static void bytes_outlast_other_commits_and_applies(void **state)
{
    (void)state;
    in_every_home(let_others_commit);
}

static void let_calls_fail(Dbm *dbm, Tid *tid)
{
    assert_rc(DbmStore(dbm, tid, key_of(keys[1]), text("x"), DBM_INSERT), DBM_EXISTS);
    assert_rc(DbmDelete(dbm, tid, key_of("absent")), DBM_NOTFOUND);
    assert_rc(DbmStore(dbm, tid, key_of(keys[1]), text("x"), -1), DBM_INVALID);
    let_others_commit(dbm, tid);
}

static void bytes_outlast_writes_that_change_nothing(void **state)
{
    (void)state;
    in_every_home(let_calls_fail);
}

static void let_handles_come_and_go(Dbm *dbm, Tid *tid)
{
    Dbm *other = open_usual();
    let_others_commit(other, tid);
    assert_ok(DbmSync(other));
    assert_ok(DbmCompact(other));
    assert_sound(dbm);
    assert_ok(DbmClose(other));
    DbmOpenOptions truncating = flagged(DBM_OPEN_TRUNCATE);
    truncating.table = NULL;
    assert_rc(try_open(DB, truncating), DBM_BUSY);
}

static void bytes_outlast_other_handles(void **state)
{
    (void)state;
    in_every_home(let_handles_come_and_go);
}

static void a_readers_bytes_outlast_the_writers_close(void **state)
{
    (void)state;
    Dbm *writer;
    Datum held[HELD];
    assert_ok(DbmAbort(fetch_from(IN_THE_MAPPING, DBM_COMMIT_LAZY, &writer, held)));
    Dbm *reader = open_with(DB, flagged(DBM_OPEN_READONLY));
    Tid *tid = begin(NULL);
    fetch_all(reader, tid, held);
    for (unsigned key = 0; key < KEYS; key++) {
        DbmRc rc = model_make_change(writer, NULL, (struct model_change){key, 0});
        require(rc == DBM_OK || rc == DBM_DEADLOCK);
    }
    assert_ok(DbmClose(writer));
    require(all_are(held, 'a'));
    assert_sound(reader);
    assert_ok(DbmClose(reader));
}

static void part_of_a_value_may_replace_it_or_be_a_key(void **state)
{
    (void)state;
    for (DbmCommitMode mode = DBM_COMMIT_SHADOW; mode <= DBM_COMMIT_LAZY; mode++) {
        Dbm *dbm = open_with(DB, options_for(mode, PAGE_SIZE));
        Tid *tid = begin(NULL);
        Datum value;
        assert_ok(put(dbm, tid, "self", "selfish"));
        assert_ok(DbmFetch(dbm, tid, key_of("self"), &value));
        assert_ok(DbmStore(dbm, tid, (Datum){value.dptr, 4, 0}, text("another"), DBM_REPLACE));
        assert_ok(DbmFetch(dbm, tid, key_of("self"), &value));
        assert_ok(DbmStore(dbm, tid, value, (Datum){value.dptr + 2, 5, 0}, DBM_REPLACE));
        assert_ok(DbmCommit(tid));

        copy_file(DB, "copy");
        copy_file(INTENTIONS, "copy.trans");
        assert_ok(DbmClose(dbm));
        dbm = open_with("copy", usual_options());
        require(has(dbm, NULL, "self", "another") && has(dbm, NULL, "another", "other"));
        require(stats_of(dbm).records == 2);
        assert_ok(DbmClose(dbm));
        scratch_clear();
    }
}

static void a_copy_may_be_the_argument_of_the_next_read(void **state)
{
    (void)state;
    Dbm *dbm = open_with(NULL, volatile_options());
    char chain[LARGE] = "x";
    for (size_t length = 1; length < LARGE - 1; length += length / 2 + 1) {
        size_t next = length + length / 2 + 1 < LARGE ? length + length / 2 + 1 : 0;
        memset(chain, 'x', sizeof chain);
        assert_ok(DbmStore(dbm, NULL, (Datum){chain, (int)length, 0}, (Datum){chain, (int)next, 0},
                           DBM_INSERT));
    }
    Datum link = text("x");
    uint64_t links = 0;
    while (DbmFetch(dbm, NULL, link, &link) == DBM_OK)
        links++;
    require(links == stats_of(dbm).records && link.dsize == 0);
    assert_ok(DbmClose(dbm));
}

SUITE_ON(ON_ALL, "pointers", scratch_test(bytes_outlast_the_writes_of_children),
         scratch_test(bytes_outlast_other_commits_and_applies),
         scratch_test(bytes_outlast_writes_that_change_nothing),
         scratch_test(bytes_outlast_other_handles),
         scratch_test(a_readers_bytes_outlast_the_writers_close))

SUITE_ON(ON_ANY_KEYS, "pointers", scratch_test(part_of_a_value_may_replace_it_or_be_a_key),
         scratch_test(a_copy_may_be_the_argument_of_the_next_read))
