/* salvage.c - what salvage saves and what it says, held against all that the database has held. */
#include "tests/inspect/sample.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { HEADER_COPY = 4096, HEADER_AREA = 8192, INSIDE_BLOCK = 40 };

/* How the new database differs from the old one's last commit, and what was said. */
struct verdict {
    unsigned missing, stale, doubtful;
    uint64_t saved, lost_pages, lost_maps;
    const char *out;
};

static Dbm *open_saved(const struct sample *sample, int table, char printed[32])
{
    Dbm *dbm = NULL;
    DbmOpenOptions options = {
        .size = sizeof options, .flags = DBM_OPEN_READONLY, .table = sample->tables[table].name};
    snprintf(printed, 32, "%s", sample->tables[table].printed);
    DbmRc rc = DbmOpenWith("new", &options, &dbm, NULL);
    if (rc == DBM_NOTABLE) {
        snprintf(printed, 32, "lost+found.%d", table); /* its slot */
        options.table = printed;
        rc = DbmOpenWith("new", &options, &dbm, NULL);
    }
    assert_true(rc == DBM_OK || rc == DBM_NOTABLE);
    return dbm;
}

static bool has_held(const struct sample *sample, int table, int number, enum round round,
                     Datum value)
{
    struct record record;
    sample_record(sample, table, number, round, &record);
    return record.value.dptr != NULL && datum_equal(value, record.value) && value.desc == ALIGN4;
}

static void judge_table(const struct sample *sample, int table, struct verdict *verdict)
{
    char printed[32];
    char line[96];
    Dbm *dbm = open_saved(sample, table, printed);
    if (dbm == NULL) {
        verdict->missing += sample_count(sample, table);
        return;
    }
    snprintf(line, sizeof line, "\n  %s\t", printed);
    assert_contains(strstr(verdict->out, "\ntables:"), line);
    const char *row = strstr(strstr(verdict->out, "\ntables:"), line) + strlen(line);
    char *end;
    uint64_t saved = strtoull(strchr(row, '\t'), &end, 10);
    uint64_t doubtful = strtoull(end, NULL, 10);
    /* Without its description, a recno's keys are printed as bytes. */
    bool keys_are_bytes =
        sample->tables[table].backend == DBM_BACKEND_RECNO && strncmp(row, "recno", 5) != 0;

    unsigned found = 0;
    for (int number = 1; number <= SAMPLE_KEYS; number++) {
        struct record record;
        Datum value;
        sample_record(sample, table, number, sample->last, &record);
        if (DbmFetch(dbm, NULL, record.key, &value) == DBM_NOTFOUND) {
            verdict->missing += record.value.dptr != NULL;
            continue;
        }
        found++;
        if (has_held(sample, table, number, sample->last, value))
            continue;
        bool is_old = false;
        for (enum round round = ROUND_FILL; round < sample->last; round++)
            is_old |= has_held(sample, table, number, round, value);
        snprintf(line, sizeof line, "\n  %s\t%s\n", printed, record.printed);
        if (!is_old ||
            (doubtful < saved && (keys_are_bytes ? doubtful == 0 : !strstr(verdict->out, line))))
            fail_msg("%s %s is %s:\n%s", printed, record.printed,
                     is_old ? "stale, but not doubtful" : "wrong", verdict->out);
        verdict->stale++;
    }
    DbmStatistics stats = {.size = sizeof stats};
    assert_ok(DbmStats(dbm, &stats));
    assert_int_equal(stats.records, found);
    assert_int_equal(saved, found);
    if (table == 0)
        assert_ok(DbmCheck(dbm, NULL, NULL));
    assert_ok(DbmClose(dbm));
}

static struct verdict judge(const struct sample *sample, const struct outcome *outcome)
{
    if (!file_exists("new"))
        fail_msg("status %d: %s", outcome->status, outcome->err);
    struct verdict verdict = {.out = outcome->out,
                              .doubtful = (unsigned)field_of(outcome->out, "doubtful_records"),
                              .saved = field_of(outcome->out, "saved_records"),
                              .lost_pages = field_of(outcome->out, "lost_pages"),
                              .lost_maps = field_of(outcome->out, "lost_maps")};
    for (int table = 0; table < SAMPLE_TABLES; table++)
        judge_table(sample, table, &verdict);
    bool is_complete = strstr(outcome->out, "\ncomplete: yes") != NULL;
    assert_int_equal(outcome->status, is_complete ? 0 : 3);
    assert_true(!is_complete || verdict.missing + verdict.stale + verdict.doubtful == 0);
    return verdict;
}

static struct verdict salvage(const struct sample *sample)
{
    unlink("new");
    return judge(sample, tool("salvage", "db", "new"));
}

static void a_whole_database_is_saved_whole(void **state)
{
    (void)state;
    for (DbmBackend backend = DBM_BACKEND_HASH; backend <= DBM_BACKEND_VERSIONED; backend++) {
        scratch_clear();
        struct sample sample = sample_make(backend, ROUND_PRECOMMITTED);
        struct verdict verdict = salvage(&sample);
        assert_contains(verdict.out, "complete: yes");
        assert_contains(verdict.out, "\"past\" has its present, but not its history");
        assert_int_equal(verdict.saved, SAMPLE_TABLES * sample_count(&sample, 0));
    }
    assert_prints(tool("get", "new", "022", "--table", "by_start"), "key022\n");
    assert_says(tool("salvage", "db", "new"), 5, "already exists");
    file_write("text", "hello", 5);
    assert_says(tool("salvage", "text", "other"), 3, "neither a header nor pages");
    assert_string_equal(directory(), "db db.trans new text");
    file_write("text", "", 0);
    assert_contains(tool("salvage", "text", "other")->out, "complete: no");
}

static void lost_pages_are_counted_and_not_replaced_by_old_ones(void **state)
{
    (void)state;
    struct sample sample = sample_make(DBM_BACKEND_BTREE, ROUND_APPLIED);
    /* Two roots, the description of "hashed", and the freemap. */
    uint64_t harmless[] = {address_of("table page 0", 0), address_of("table page 8", 0),
                           address_of("table page 17", 0), address_of("freemap page 0", 0)};
    const char *page = page_of("tree", "key042");
    uint64_t leaf = address_of(page, 0);
    unsigned items = 0;
    for (const char *at = tool("page", "db", page)->out; (at = strstr(at + 1, "\tkey0")) != NULL;)
        items++;
    uint64_t value = address_of(located("", "key001", "\nvalue_page: "), 0);

    for (size_t i = 0; i < sizeof harmless / sizeof *harmless; i++)
        flip_byte("db", harmless[i] + INSIDE_BLOCK - 8);
    struct verdict verdict = salvage(&sample);
    assert_int_equal(verdict.lost_pages, 3);
    assert_int_equal(verdict.missing + verdict.doubtful, 0);
    assert_contains(verdict.out, "is now \"lost+found.2\"");

    flip_byte("db", leaf + INSIDE_BLOCK);
    flip_byte("db", value + INSIDE_BLOCK);
    verdict = salvage(&sample);
    assert_int_equal(verdict.lost_pages, 5);
    assert_int_equal(verdict.missing, items + 1);
    assert_int_equal(verdict.doubtful, 0);
    assert_contains(verdict.out, "in the main table, the value of key001 is lost");
}

static void pages_under_a_lost_map_are_found_but_doubtful(void **state)
{
    (void)state;
    struct sample sample = sample_make(DBM_BACKEND_HASH, ROUND_APPLIED);
    uint64_t nodes[] = {address_of("hash page 0", 1), address_of("loose page 0", 1),
                        address_of("freemap page 0", 1)};
    flip_byte("db", nodes[0] + INSIDE_BLOCK);
    struct verdict verdict = salvage(&sample);
    assert_int_equal(verdict.lost_maps, 1);
    assert_int_equal(verdict.doubtful, sample_count(&sample, 0));
    assert_int_equal(verdict.missing + verdict.stale + verdict.lost_pages, 0);

    flip_byte("db", nodes[1] + INSIDE_BLOCK);
    verdict = salvage(&sample);
    assert_int_equal(verdict.missing + verdict.stale + verdict.lost_pages, 0);

    flip_byte("db", nodes[2]); /* so that nothing tells old pages from new */
    assert_int_equal(salvage(&sample).lost_maps, 2);
}

static void the_header_can_be_done_without(void **state)
{
    (void)state;
    for (DbmBackend backend = DBM_BACKEND_HASH; backend <= DBM_BACKEND_VERSIONED; backend++) {
        scratch_clear();
        struct sample sample = sample_make(backend, ROUND_APPLIED);
        zero_bytes("db", 0, HEADER_COPY);
        assert_contains(salvage(&sample).out, "complete: yes");

        zero_bytes("db", 0, HEADER_AREA);
        unlink("new");
        struct verdict verdict =
            backend == DBM_BACKEND_RECNO
                ? judge(&sample, tool("salvage", "db", "new", "--backend", "recno"))
                : salvage(&sample);
        assert_int_equal(verdict.missing + verdict.stale + verdict.lost_pages, 0);
        assert_int_equal(verdict.doubtful, verdict.saved);
        Dbm *dbm;
        DbmOpenOptions options = {.size = sizeof options, .backend = backend};
        assert_ok(DbmOpenWith("new", &options, &dbm, NULL));
        assert_ok(DbmClose(dbm));
    }
}

static void lost_commits_make_everything_doubtful(void **state)
{
    (void)state;
    struct sample sample = sample_make(DBM_BACKEND_HASH, ROUND_ITEMS);
    flip_byte("db.trans", field_of(tool("trans", "db")->out, "end") - 20);
    for (enum round saved = ROUND_LIST; saved >= ROUND_APPLIED; saved--) {
        struct verdict verdict = salvage(&sample);
        struct sample older = sample;
        older.last = saved;
        assert_int_equal(verdict.saved, SAMPLE_TABLES * sample_count(&older, 0));
        assert_int_equal(verdict.doubtful, verdict.saved);
        assert_true(verdict.stale > 0);
        unlink("db.trans");
    }
}

static void damage_at_random(struct rng *rng, size_t size)
{
    for (uint64_t left = 1 + rng_below(rng, 4); left > 0; left--) {
        uint64_t offset = rng_below(rng, size);
        if (rng_below(rng, 2) == 0)
            flip_byte("db", offset);
        else
            zero_bytes("db", offset, 1 + rng_below(rng, size / 8));
    }
    if (rng_below(rng, 4) == 0)
        zero_bytes("db", 0, HEADER_AREA);
    if (rng_below(rng, 4) == 0)
        assert_int_equal(truncate("db", (off_t)(size - rng_below(rng, size / 4))), 0);
}

static void no_damage_makes_a_wrong_or_stale_record_look_certain(void **state)
{
    (void)state;
    struct rng rng = rng_start(1);
    for (unsigned kind = 0; kind < 4; kind++) {
        scratch_clear();
        struct sample sample = sample_make(kind % 2 == 0 ? DBM_BACKEND_HASH : DBM_BACKEND_BTREE,
                                           kind < 2 ? ROUND_APPLIED : ROUND_PRECOMMITTED);
        size_t size;
        uint8_t *whole = file_read("db", &size);
        for (unsigned left = test_scale(4); left > 0; left--) {
            file_write("db", whole, size);
            damage_at_random(&rng, size);
            (void)salvage(&sample);
            int status = tool(left % 2 == 0 ? "maps" : "stat", "db")->status;
            assert_true(status == 0 || status == 3 || status == 5);
        }
        free(whole);
    }
}

int test_salvage(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(a_whole_database_is_saved_whole),
        scratch_test(lost_pages_are_counted_and_not_replaced_by_old_ones),
        scratch_test(pages_under_a_lost_map_are_found_but_doubtful),
        scratch_test(the_header_can_be_done_without),
        scratch_test(lost_commits_make_everything_doubtful),
        scratch_test(no_damage_makes_a_wrong_or_stale_record_look_certain),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
