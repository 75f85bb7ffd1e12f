/* btree_test.c - the B+tree, over the toy pager. */
#include "tests/support/model.h"
#include "tests/unit/suite.h"
#include "tests/unit/toy_pager.h"

#include "backends/btree/btree.h"

#include <stdio.h>

enum { PAGE_SIZE = 480, KEYS = MODEL_KEYS, FEW_KEYS = 200, LONG_START = 100, TAIL = 40 };

enum style {
    MIXED,    /* the model's */
    COUNTING, /* in order, with a long tail that no separator needs */
    LONG,     /* in order, and alike for so long that separators too are outside their pages */
    NESTED,   /* of zeros and ones, so that many are the start of another, with the same tag */
    STYLES
};

static struct toy_pager toy;
static struct table table;
static struct model model;
static enum style style;

static void start(enum style chosen, DbmCompareFunction compare)
{
    toy_init(&toy, PAGE_SIZE);
    table = (struct table){.method = &btree_method, .compare = compare};
    model = (struct model){{0}};
    style = chosen;
}

static struct item_part part_from(Datum datum)
{
    return (struct item_part){(const uint8_t *)datum.dptr, 0, (uint32_t)datum.dsize, datum.desc};
}

static Datum datum_of(struct item_part part)
{
    return (Datum){(char *)part.bytes, (int)part.size, part.desc};
}

static int compare_backwards(void *context, Datum a, Datum b)
{
    (void)context;
    struct item_part parts[] = {part_from(a), part_from(b)};
    return part_compare(&parts[1], &parts[0]);
}

static Datum styled_key(unsigned key, struct model_bytes *memory)
{
    char *bytes = memory->bytes;
    int size = 0;
    if (style == MIXED)
        return model_key(key, memory);
    if (style == NESTED) {
        for (unsigned bits = key + 1; bits > 1; bits /= 2)
            bytes[size++] = (char)(bits % 2);
    } else {
        size = snprintf(bytes, sizeof memory->bytes, "%0*u%*s", style == LONG ? LONG_START : 4, key,
                        TAIL, "");
    }
    return (Datum){bytes, size, ALIGN0};
}

/* It lasts until the next one. */
static struct item record_of(struct model_change change)
{
    static struct model_bytes memory[2];
    return (struct item){0, part_from(styled_key(change.key, &memory[0])),
                         part_from(model_value(change.value | 1, &memory[1]))};
}

static DbmRc make_change(struct model_change change)
{
    struct item record = record_of(change);
    DbmRc rc = change.value != 0 ? btree_method.put(&toy.pager, &table, &record, DBM_REPLACE)
                                 : btree_method.remove(&toy.pager, &table, &record);
    toy_end_operation(&toy);
    if (rc == DBM_OK)
        model.values[change.key] = change.value;
    return rc;
}

/* All with one short value. */
static void store_key(unsigned key)
{
    static uint32_t value = 1;
    while (record_of((struct model_change){key, value}).value.size != 10)
        value += 2;
    assert_ok(make_change((struct model_change){key, value}));
}

/* Visits every number below KEYS once, out of order. */
static unsigned scattered(unsigned turn)
{
    return turn * 217 % KEYS;
}

/* ---- What must always hold ---- */

static void assert_key_is_right(unsigned key)
{
    struct item record = record_of((struct model_change){key, 0});
    assert_rc(btree_method.get(&toy.pager, &table, LOCK_READ, WANT_BYTES, &record),
              model.values[key] != 0 ? DBM_OK : DBM_NOTFOUND);
    require(model.values[key] == 0 || model_value_is(datum_of(record.value), model.values[key]));
}

/* How many records a walk meets, in order, before it gives `*rc`. */
static uint64_t walk(enum direction direction, DbmRc *rc)
{
    struct item last;
    struct item next;
    struct item_run run;
    struct step step = {direction, NULL, LOCK_READ, WANT_BYTES};
    uint64_t count = 0;
    for (; (*rc = btree_method.step(&toy.pager, &table, &step, &next, &run)) == DBM_OK; count++) {
        int order = count == 0 ? 0 : table_compare(&table, &next.key, &last.key);
        require(count == 0 || (direction == STEP_BEFORE ? order < 0 : order > 0));
        require(count < TOY_PAGES);
        last = next;
        step.from = &last;
    }
    return count;
}

/* The survey reaches every page that exists, so none is lost. */
static void assert_all_is_right(void)
{
    struct survey survey = {0};
    uint64_t records = 0;
    DbmRc rc;
    for (unsigned key = 0; key < KEYS; key++) {
        if (model.values[key] != 0)
            assert_key_is_right(key);
        records += model.values[key] != 0;
    }
    assert_ok(btree_method.survey(&toy.pager, &table, &survey));
    require(survey.problems == 0 && survey.records == records);
    require(toy.pager.records == (int64_t)records);
    require(survey.pages[SPACE_TABLES] == toy_count(&toy, SPACE_TABLES));
    require(survey.pages[SPACE_LOOSE] == toy_count(&toy, SPACE_LOOSE));
    require(walk(STEP_AFTER, &rc) == records && rc == DBM_NOTFOUND);
    require(walk(STEP_BEFORE, &rc) == records && rc == DBM_NOTFOUND);
}

/* ---- The shape of the tree ---- */

struct shape {
    unsigned leaves, full_leaves; /* those have no room for one more of their items */
    unsigned inner, full_inner;   /* those, for three more */
    unsigned least_depth, most_depth;
    uint32_t longest_separator, separators_outside;
};

static struct shape measure(void)
{
    static struct visit {
        page_id id;
        unsigned depth;
    } queue[TOY_PAGES];
    struct shape shape = {.least_depth = TOY_PAGES};
    size_t end = 0;
    queue[end++] = (struct visit){part_page(table.part), 0};
    for (size_t at = 0; at < end; at++) {
        struct page page;
        struct item_page node;
        struct item item = {0};
        assert_ok(toy.pager.ops->peek(&toy.pager, queue[at].id, &page));
        require(page.size == PAGE_SIZE && item_page_open(&node, page.bytes, page.size));
        for (uint32_t index = 0; index < node.count; index++) {
            require(item_get(&node, index, &item));
            if (node.level == 0)
                continue;
            page_id child = page_id_of(SPACE_LOOSE, get64(*(const le64 *)item.value.bytes));
            queue[end++] = (struct visit){child, queue[at].depth + 1};
            shape.longest_separator = (uint32_t)max64(shape.longest_separator, item.key.size);
            shape.separators_outside += item.key.outside != 0;
        }
        uint64_t room = (PAGE_SIZE - item_page_need(&node)) / item_need(&item);
        if (node.level > 0) {
            shape.inner++;
            shape.full_inner += room < 3;
        } else {
            shape.leaves++;
            shape.full_leaves += room == 0;
            shape.least_depth = (unsigned)min64(shape.least_depth, queue[at].depth);
            shape.most_depth = queue[at].depth;
        }
    }
    return shape;
}

static struct shape grow(enum style chosen, DbmCompareFunction compare)
{
    start(chosen, compare);
    for (unsigned turn = 0; turn < KEYS; turn++)
        store_key(scattered(turn));
    assert_all_is_right();
    struct shape shape = measure();
    require(shape.least_depth == shape.most_depth && shape.most_depth >= 2);
    return shape;
}

static void separators_are_shortened_unless_there_is_a_comparator(void **state)
{
    (void)state;
    require(grow(COUNTING, NULL).longest_separator == 4);
    toy_free(&toy);
    require(grow(COUNTING, compare_backwards).longest_separator == 4 + TAIL);
    toy_free(&toy);
}

static void pages_merge_down_to_one_and_give_back_long_separators(void **state)
{
    (void)state;
    for (unsigned order = 0; order < 3; order++) {
        struct shape full = grow(LONG, NULL);
        require(full.separators_outside == full.leaves - 1);
        for (unsigned turn = 0; turn < KEYS; turn++) {
            unsigned key = order == 0 ? turn : order == 1 ? KEYS - 1 - turn : turn * 7 % KEYS;
            assert_ok(make_change((struct model_change){key, 0}));
            if (turn == KEYS / 10 * 9) {
                assert_all_is_right();
                require(measure().leaves < full.leaves / 2);
            }
        }
        require(toy_count(&toy, SPACE_TABLES) == 1 && toy_count(&toy, SPACE_LOOSE) == 0);
        toy_free(&toy);
    }
}

static void keys_in_either_order_leave_full_pages(void **state)
{
    (void)state;
    for (unsigned each = 0; each < 4; each++) {
        start(COUNTING, each / 2 ? compare_backwards : NULL);
        for (unsigned turn = 0; turn < KEYS; turn++)
            store_key(each % 2 ? KEYS - 1 - turn : turn);
        assert_all_is_right();
        struct shape shape = measure();
        doing("case %u: %u of %u leaves and %u of %u inner pages are full", each, shape.full_leaves,
              shape.leaves, shape.full_inner, shape.inner);
        require(shape.full_leaves + 1 >= shape.leaves && shape.most_depth >= 2);
        require(shape.full_inner + shape.most_depth >= shape.inner && shape.full_inner > 0);
        toy_free(&toy);
    }
}

static void a_taken_parent_makes_a_tall_subtree_that_later_writers_hoist(void **state)
{
    (void)state;
    for (enum style chosen = COUNTING; chosen < STYLES; chosen++) {
        start(chosen, NULL);
        for (unsigned turn = 0; turn < KEYS; turn++) {
            toy.is_crowded = turn >= KEYS / 4;
            store_key(chosen == LONG ? turn % 2 * (KEYS / 2) + turn / 2 : scattered(turn));
        }
        assert_all_is_right();
        struct shape tall = measure();
        require(tall.most_depth > tall.least_depth);

        toy.is_crowded = false;
        struct shape shape = tall;
        for (unsigned pass = 0; shape.most_depth > shape.least_depth; pass++) {
            require(pass < 8);
            for (unsigned key = 0; key < KEYS; key++)
                store_key(key);
            shape = measure();
        }
        assert_all_is_right();
        require(shape.inner < tall.inner && shape.leaves == tall.leaves);
        toy_free(&toy);
    }
}

static void clearing_leaves_no_page(void **state)
{
    (void)state;
    start(LONG, NULL);
    for (unsigned key = 0; key < KEYS; key++)
        assert_ok(make_change((struct model_change){key, 2 * key + 1}));
    assert_ok(btree_method.clear(&toy.pager, &table));
    require(toy_count(&toy, SPACE_TABLES) == 0 && toy_count(&toy, SPACE_LOOSE) == 0);
    toy_free(&toy);
}

/* ---- Failures and damage ---- */

/*
 * Each change meets a failure at one call of the pager after another.  A merge
 * or a hoist keeps quiet about one, so some changes start at a later call.
 */
static void work_with_failures(struct rng *rng)
{
    enum { TIDE = 400, LATE = 80 };
    unsigned failures = 0;
    for (unsigned step = 0; step < 2 * TIDE; step++) {
        struct model_change change = model_random_change(rng, FEW_KEYS, step / TIDE ? 90 : 10);
        DbmRc rc = DBM_NOMEM;
        toy.lends = rng_below(rng, 2);
        toy.is_crowded = rng_below(rng, 4) == 0;
        doing("step %u, with keys of style %d", step, (int)style);
        for (unsigned call = 1 + (step % 3 ? (unsigned)rng_below(rng, LATE) : 0); rc == DBM_NOMEM;
             call++) {
            toy.fail_in = call;
            rc = make_change(change);
            failures += rc == DBM_NOMEM;
            assert_key_is_right(change.key);
        }
        require(rc == DBM_OK || (rc == DBM_NOTFOUND && change.value == 0));
        if (step % 100 == 99)
            assert_all_is_right();
    }
    require(failures > 0);
}

static void a_failure_at_any_call_changes_no_record(void **state)
{
    (void)state;
    struct rng rng = rng_start(1);
    for (unsigned round = 0; round < test_scale(STYLES + 1); round++) {
        start((enum style)(round % STYLES),
              round % (STYLES + 1) == STYLES ? compare_backwards : NULL);
        work_with_failures(&rng);
        toy_free(&toy);
    }
}

/* Some bytes, the kind, or a child's number: which makes cycles, and children with two parents. */
static void spoil_a_page(struct rng *rng)
{
    struct page *page;
    struct item_page node;
    struct item item;
    do
        page = &toy.pages[rng_below(rng, TOY_PAGES)].page;
    while (page->own == NULL || (page->kind != PAGE_ITEMS && rng_below(rng, 8) != 0));
    if (page->kind == PAGE_ITEMS && item_page_open(&node, page->own, page->size) &&
        node.level > 0 && node.count > 0 &&
        item_get(&node, (uint32_t)rng_below(rng, node.count), &item) && item.value.outside == 0 &&
        item.value.size == sizeof(le64) && rng_below(rng, 2)) {
        *(le64 *)(page->own + (item.value.bytes - page->own)) =
            make64(1 + rng_below(rng, toy.numbers));
        return;
    }
    if (page->kind != PAGE_ITEMS || rng_below(rng, 8) == 0)
        page->kind = (enum page_kind)rng_below(rng, PAGE_MAP + 1);
    for (uint64_t left = rng_below(rng, 8); left > 0 && page->size > 0; left--)
        page->own[rng_below(rng, 1 + rng_below(rng, page->size))] = (uint8_t)rng_next(rng);
}

static bool is_answer_or_damage(DbmRc rc)
{
    return rc == DBM_OK || rc == DBM_NOTFOUND || rc == DBM_CORRUPT;
}

/* No checksum stands in the way here, so answers may be wrong.  But every call must end. */
static void malformed_pages_cause_no_crash_and_no_endless_walk(void **state)
{
    (void)state;
    enum { USED = 100 };
    uint64_t problems = 0;
    for (unsigned round = 0; round < test_scale(100); round++) {
        struct rng rng = rng_start(100 + round);
        struct survey survey = {0};
        DbmRc rc;
        doing("round %u", round);
        start((enum style)(round % STYLES), round % 5 == 0 ? compare_backwards : NULL);
        toy.lends = true;
        for (unsigned turn = 0; turn < USED; turn++) {
            toy.is_crowded = round % 3 == 0;
            store_key(turn * 37 % USED);
        }
        for (unsigned i = 0; i < 3; i++)
            spoil_a_page(&rng);
        assert_ok(btree_method.survey(&toy.pager, &table, &survey));
        problems += survey.problems;
        (void)walk(round % 2 ? STEP_AFTER : STEP_BEFORE, &rc);
        require(is_answer_or_damage(rc));
        toy.is_crowded = false;
        for (unsigned i = 0; i < USED; i++) {
            toy.lends = rng_below(&rng, 2);
            require(
                is_answer_or_damage(make_change(model_random_change(&rng, USED, round % 7 * 15))));
        }
        require(is_answer_or_damage(btree_method.clear(&toy.pager, &table)));
        toy_free(&toy);
    }
    require(problems > 0);
}

/* Its separators could be too long for the pages that a split makes. */
static void a_node_larger_than_a_page_is_damage(void **state)
{
    (void)state;
    for (unsigned keys = 1; keys <= FEW_KEYS; keys *= FEW_KEYS) { /* a leaf, and an inner root */
        struct survey survey = {0};
        start(COUNTING, NULL);
        toy.pager.page_size = 2 * PAGE_SIZE;
        for (unsigned key = 0; key < keys; key++)
            store_key(key);
        toy.pager.page_size = PAGE_SIZE;
        struct item record = record_of((struct model_change){0, 0});
        assert_rc(btree_method.get(&toy.pager, &table, LOCK_READ, WANT_BYTES, &record),
                  DBM_CORRUPT);
        assert_rc(make_change((struct model_change){FEW_KEYS, 1}), DBM_CORRUPT);
        assert_rc(make_change((struct model_change){0, 0}), DBM_CORRUPT);
        assert_ok(btree_method.survey(&toy.pager, &table, &survey));
        require(survey.problems > 0);
        toy_free(&toy);
    }
}

/* As damage may: a key that has been found once is not found again. */
static int compare_forgetfully(void *has_found, Datum a, Datum b)
{
    int order = compare_backwards(NULL, a, b);
    if (order != 0 || *(bool *)has_found)
        return order != 0 ? order : 1;
    *(bool *)has_found = true;
    return 0;
}

static void a_key_that_a_split_loses_causes_no_crash(void **state)
{
    (void)state;
    static const uint8_t longer[PAGE_SIZE / 8];
    start(LONG, compare_backwards);
    for (unsigned key = 0; key < FEW_KEYS; key++)
        store_key(key);
    table.compare = compare_forgetfully;
    for (unsigned key = 0; key < FEW_KEYS; key++) {
        bool has_found = false;
        struct item record = record_of((struct model_change){key, 0});
        record.value = part_of(longer, sizeof longer);
        table.context = &has_found;
        require(is_answer_or_damage(btree_method.put(&toy.pager, &table, &record, DBM_REPLACE)));
        toy_end_operation(&toy);
    }
    toy_free(&toy);
}

SUITE("btree", cmocka_unit_test(separators_are_shortened_unless_there_is_a_comparator),
      cmocka_unit_test(pages_merge_down_to_one_and_give_back_long_separators),
      cmocka_unit_test(keys_in_either_order_leave_full_pages),
      cmocka_unit_test(a_taken_parent_makes_a_tall_subtree_that_later_writers_hoist),
      cmocka_unit_test(clearing_leaves_no_page),
      cmocka_unit_test(a_failure_at_any_call_changes_no_record),
      cmocka_unit_test(malformed_pages_cause_no_crash_and_no_endless_walk),
      cmocka_unit_test(a_node_larger_than_a_page_is_damage),
      cmocka_unit_test(a_key_that_a_split_loses_causes_no_crash))
