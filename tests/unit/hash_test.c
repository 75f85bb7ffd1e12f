/* hash_test.c - the hashed access method and its splitmap, over the toy pager. */
#include "tests/support/model.h"
#include "tests/unit/suite.h"
#include "tests/unit/toy_pager.h"

#include "page/method.h"
#include "page/splitmap.h"

enum { PAGE_SIZE = 480, KEYS = 200 };

static struct toy_pager toy;
static struct table table;
static struct model model;

static void start(DbmHashFunction function)
{
    toy_init(&toy, PAGE_SIZE);
    table = (struct table){.method = &hash_method, .seed = test_seed(), .hash = function};
    model = (struct model){{0}};
}

static struct item_part part_from(Datum datum)
{
    return (struct item_part){(const uint8_t *)datum.dptr, 0, (uint32_t)datum.dsize, datum.desc};
}

static Datum datum_of(struct item_part part)
{
    return (Datum){(char *)part.bytes, (int)part.size, part.desc};
}

/* It lasts until the next one. */
static struct item record_of(struct model_change change)
{
    static struct model_bytes memory[2];
    struct item record = {0, part_from(model_key(change.key, &memory[0])),
                          part_from(model_value(change.value | 1, &memory[1]))};
    record.tag = hash_method.tag(&table, &record.key);
    return record;
}

static DbmRc make_change(struct model_change change)
{
    struct item record = record_of(change);
    DbmRc rc = change.value != 0 ? hash_method.put(&toy.pager, &table, &record, DBM_REPLACE)
                                 : hash_method.remove(&toy.pager, &table, &record);
    toy_end_operation(&toy);
    if (rc == DBM_OK)
        model.values[change.key] = change.value;
    return rc;
}

/* The record after `*last`, or the first; its run must start with it. */
static DbmRc step(const struct item *last, enum value_want want, struct item *next)
{
    struct item_run run;
    DbmRc rc = hash_method.step(&toy.pager, &table,
                                &(struct step){STEP_AFTER, last, LOCK_READ, want}, next, &run);
    require(rc != DBM_OK || item_tag(&run.page, run.index) == next->tag);
    return rc;
}

static void assert_key_is_right(unsigned key)
{
    struct item record = record_of((struct model_change){key, 0});
    assert_rc(hash_method.get(&toy.pager, &table, LOCK_READ, WANT_BYTES, &record),
              model.values[key] != 0 ? DBM_OK : DBM_NOTFOUND);
    require(model.values[key] == 0 || model_value_is(datum_of(record.value), model.values[key]));
}

/* The survey reaches every page that exists, so S1 holds and no loose page is lost. */
static void assert_all_is_right(void)
{
    struct survey survey = {0};
    uint64_t records = 0;
    for (unsigned key = 0; key < KEYS; key++) {
        assert_key_is_right(key);
        records += model.values[key] != 0;
    }
    assert_ok(hash_method.survey(&toy.pager, &table, &survey));
    require(survey.problems == 0 && survey.records == records);
    require(toy.pager.records == (int64_t)records);
    require(survey.pages[SPACE_HASH] == toy_count(&toy, SPACE_HASH));
    require(survey.pages[SPACE_LOOSE] == toy_count(&toy, SPACE_LOOSE));

    struct item last;
    struct item next;
    for (uint64_t i = 0; i <= records; i++, last = next) {
        assert_rc(step(i == 0 ? NULL : &last, WANT_SIZE, &next),
                  i < records ? DBM_OK : DBM_NOTFOUND);
        require(i == 0 || i == records || next.tag >= last.tag);
    }
}

static void children_share_their_parents_tags(void **state)
{
    (void)state;
    struct rng rng = rng_start(1);
    require(splitmap_first_tag(SPLITMAP_ROOT) == 0);
    require(splitmap_end_tag(SPLITMAP_ROOT) == UINT64_C(1) << 32);
    uint64_t node = SPLITMAP_ROOT;
    for (unsigned depth = 0; depth < SPLITMAP_DEEPEST; depth++) {
        require(splitmap_first_tag(2 * node) == splitmap_first_tag(node));
        require(splitmap_end_tag(2 * node) == splitmap_first_tag(2 * node + 1));
        require(splitmap_end_tag(2 * node + 1) == splitmap_end_tag(node));
        node = 2 * node + rng_below(&rng, 2);
    }
    require(splitmap_end_tag(node) == splitmap_first_tag(node) + 1);
}

static uint64_t hash_to_five_values(const void *key, size_t size)
{
    (void)key;
    return size % 5;
}

/* Each change meets a failure at the pager's first call, then at its second, until it succeeds. */
static void work_with_failures(DbmHashFunction function)
{
    struct rng rng = rng_start(2);
    unsigned failures = 0;
    start(function);
    for (unsigned step = 0; step < test_scale(1) * 1500 && toy.numbers < TOY_PAGES / 2; step++) {
        struct model_change change = model_random_change(&rng, KEYS, step / 500 % 2 ? 90 : 10);
        unsigned hint = (unsigned)rng_below(&rng, 40);
        DbmRc rc = DBM_NOMEM;
        toy.lends = rng_below(&rng, 2);
        for (unsigned call = 1; rc == DBM_NOMEM; call++) {
            toy.pager.hint = hint;
            toy.fail_in = call;
            rc = make_change(change);
            assert_key_is_right(change.key);
            failures += rc == DBM_NOMEM;
        }
        require(rc == DBM_OK || (rc == DBM_NOTFOUND && change.value == 0));
        if (step % 100 == 0)
            assert_all_is_right();
    }
    assert_all_is_right();
    require(failures > 0);
    toy_free(&toy);
}

static void a_failure_at_any_call_changes_no_record(void **state)
{
    (void)state;
    work_with_failures(NULL);
    work_with_failures(hash_to_five_values);
}

static void pages_split_as_they_fill_and_join_as_they_empty(void **state)
{
    (void)state;
    start(NULL);
    for (unsigned key = 0; key < KEYS; key++)
        assert_ok(make_change((struct model_change){key, 2 * key + 1}));
    assert_all_is_right();
    require(toy_count(&toy, SPACE_HASH) > KEYS / 10 && toy_count(&toy, SPACE_LOOSE) > 0);
    for (size_t i = 0; i < TOY_PAGES; i++)
        require(toy.pages[i].page.kind != PAGE_ITEMS || toy.pages[i].page.size == PAGE_SIZE);
    for (unsigned key = 0; key < KEYS; key++)
        assert_ok(make_change((struct model_change){key, 0}));
    require(toy_count(&toy, SPACE_HASH) == 1 && toy_count(&toy, SPACE_LOOSE) == 0);
    toy_free(&toy);
}

/* With tags that differ in the last bit only, the splits go to the bottom, and stop there. */
static void equal_tags_do_not_split_for_ever(void **state)
{
    (void)state;
    for (uint32_t tags = 1; tags <= 2; tags++) {
        start(NULL);
        for (unsigned key = 0; key < KEYS; key++) {
            struct item record = record_of((struct model_change){key, 1});
            record.tag = UINT32_MAX - key % tags;
            assert_ok(hash_method.put(&toy.pager, &table, &record, DBM_INSERT));
            assert_rc(hash_method.put(&toy.pager, &table, &record, DBM_INSERT), DBM_EXISTS);
            toy_end_operation(&toy);
        }
        require(toy_count(&toy, SPACE_HASH) == (tags == 1 ? 1 : 2 * SPLITMAP_DEEPEST + 1));
        toy_free(&toy);
    }
}

static void spoil_a_page(struct rng *rng)
{
    struct page *page;
    do
        page = &toy.pages[rng_below(rng, TOY_PAGES)].page;
    while (page->kind == PAGE_ABSENT);
    if (page->kind != PAGE_ITEMS || rng_below(rng, 8) == 0)
        page->kind = (enum page_kind)rng_below(rng, page->own != NULL ? PAGE_MAP + 1 : PAGE_BYTES);
    for (uint64_t left = rng_below(rng, 8); left > 0 && page->size > 0; left--)
        page->own[rng_below(rng, 1 + rng_below(rng, page->size))] = (uint8_t)rng_next(rng);
}

/* No checksum stands in the way here, so answers may be wrong.  But every call must end. */
static void malformed_pages_cause_no_crash_and_no_endless_walk(void **state)
{
    (void)state;
    struct rng rng = rng_start(3);
    uint64_t problems = 0;
    for (unsigned round = 0; round < test_scale(150); round++) {
        struct survey survey = {0};
        struct item last;
        struct item next;
        start(round % 4 == 0 ? hash_to_five_values : NULL);
        for (unsigned key = 0; key < KEYS / 4; key++)
            assert_ok(make_change((struct model_change){key, 2 * key + 1}));
        for (unsigned i = 0; i < 3; i++)
            spoil_a_page(&rng);
        assert_ok(hash_method.survey(&toy.pager, &table, &survey));
        problems += survey.problems;
        for (unsigned i = 0; step(i == 0 ? NULL : &last, WANT_BYTES, &next) == DBM_OK; i++) {
            require(i < TOY_PAGES);
            last = next;
        }
        for (unsigned i = 0; i < KEYS / 2; i++) {
            toy.lends = rng_below(&rng, 2);
            DbmRc rc = make_change(model_random_change(&rng, KEYS / 2, 50));
            require(rc == DBM_OK || rc == DBM_NOTFOUND || rc == DBM_CORRUPT);
        }
        toy_free(&toy);
    }
    require(problems > 0);
}

SUITE("hash", cmocka_unit_test(children_share_their_parents_tags),
      cmocka_unit_test(a_failure_at_any_call_changes_no_record),
      cmocka_unit_test(pages_split_as_they_fill_and_join_as_they_empty),
      cmocka_unit_test(equal_tags_do_not_split_for_ever),
      cmocka_unit_test(malformed_pages_cause_no_crash_and_no_endless_walk))
