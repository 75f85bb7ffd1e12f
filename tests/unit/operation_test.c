/* operation_test.c - operations as bytes, and a transaction's journal of them. */
#include "tests/unit/suite.h"

#include "sys/os.h"
#include "txn/tree/journal.h"

#include <stdlib.h>

enum { LARGEST = 70000 };

static uint8_t source[2 * LARGEST];

static struct item_part random_part(struct rng *rng, uint32_t most)
{
    return (struct item_part){source + rng_below(rng, LARGEST), 0, (uint32_t)rng_below(rng, most),
                              (uint8_t)rng_below(rng, 4)};
}

static struct operation random_operation(struct rng *rng, uint32_t most)
{
    struct operation operation = {
        (enum operation_kind)rng_below(rng, 4), (part_id)rng_below(rng, TABLE_SLOTS), {0}};
    operation.record.tag = (uint32_t)rng_next(rng);
    operation.record.key = random_part(rng, 200);
    operation.record.value = random_part(rng, operation.kind == OPERATION_DELETE ? 1 : most);
    return operation;
}

static bool parts_equal(struct item_part a, struct item_part b)
{
    return a.size == b.size && a.desc == b.desc && memcmp(a.bytes, b.bytes, a.size) == 0;
}

static void assert_next_is(const uint8_t **from, const uint8_t *end, struct operation expected)
{
    struct operation found;
    assert_ok(operation_get(from, end, &found));
    require(found.kind == expected.kind && found.part == expected.part &&
            found.record.tag == expected.record.tag);
    require(parts_equal(found.record.key, expected.record.key));
    require(parts_equal(found.record.value, expected.record.value));
}

static void an_operation_comes_back_whole_or_not_at_all(void **state)
{
    (void)state;
    struct rng rng = rng_start(1);
    rng_fill(&rng, source, sizeof source);
    for (unsigned round = 0; round < test_scale(300); round++) {
        struct operation operation = random_operation(&rng, 300);
        size_t size = (size_t)operation_size(&operation);
        uint8_t *bytes = malloc(size);
        const uint8_t *from = bytes;
        require(bytes != NULL && operation_put(bytes, &operation) == bytes + size);
        assert_next_is(&from, bytes + size, operation);
        require(from == bytes + size);
        uint8_t *start = malloc(size);
        require(start != NULL);
        for (size_t cut = 0; cut < size; cut++) {
            struct operation found;
            from = memcpy(start + size - cut, bytes, cut); /* so that nothing follows it */
            assert_rc(operation_get(&from, start + size, &found), DBM_CORRUPT);
        }
        free(start);

        rng_fill(&rng, bytes + 2, size - 2);
        from = bytes;
        if (operation_get(&from, bytes + size, &operation) == DBM_OK)
            require(from <= bytes + size &&
                    operation.record.value.bytes + operation.record.value.size == from);
        free(bytes);
    }
}

static uint32_t most_at(unsigned step)
{
    return step % 50 == 0 ? LARGEST : 100;
}

static void a_journal_keeps_its_order_through_merges(void **state)
{
    (void)state;
    enum { DEPTH = 4, STEPS = 3000 };
    struct journal journals[DEPTH] = {0};
    struct arena arena;
    struct rng rng = rng_start(2);
    struct rng operations = rng_start(3);
    unsigned depth = 0;
    rng_fill(&rng, source, sizeof source);
    arena_init(&arena, MEGABYTE, OS_NO_FD);
    for (unsigned step = 0; step < STEPS; step++) {
        struct operation dropped = random_operation(&rng, 2000);
        struct operation operation = random_operation(&operations, most_at(step));
        assert_ok(journal_stage(&journals[depth], &arena, &dropped));
        assert_ok(journal_stage(&journals[depth], &arena, &operation));
        journal_add(&journals[depth], &arena, &operation);
        unsigned next = step == STEPS - 1 ? 0 : step % 3 ? depth : (unsigned)rng_below(&rng, DEPTH);
        for (; depth > next; depth--)
            journal_merge(&journals[depth - 1], &arena, &journals[depth]);
        depth = next;
    }

    uint8_t *bytes = malloc((size_t)journals[0].size);
    require(bytes != NULL);
    const uint8_t *from = bytes;
    const uint8_t *end = bytes + journals[0].size;
    assert_ok(journal_put(bytes, &journals[0], NULL));
    operations = rng_start(3);
    for (unsigned step = 0; step < STEPS; step++)
        assert_next_is(&from, end, random_operation(&operations, most_at(step)));
    require(from == end && journals[0].count == STEPS);
    free(bytes);
    journal_clear(&journals[0], &arena);
    require(arena.frames == 0);
    arena_clear(&arena);
}

static void past_its_limit_a_journal_only_counts(void **state)
{
    (void)state;
    struct operation operation = {.record = {0, {source, 0, 1, 0}, {source, 0, LARGEST, 0}}};
    struct journal journals[2] = {0};
    struct arena arena;
    uint64_t fitting = JOURNAL_LIMIT / operation_size(&operation);
    arena_init(&arena, MEGABYTE, OS_NO_FD);
    for (uint64_t i = 0; i < fitting + 2; i++) {
        struct journal *journal = &journals[i > 0];
        require(!journal->overflowed);
        assert_ok(journal_stage(journal, &arena, &operation));
        journal_add(journal, &arena, &operation);
    }
    journal_merge(&journals[0], &arena, &journals[1]);
    require(journals[0].overflowed && journals[0].count == fitting + 2 && arena.frames == 0);
    arena_clear(&arena);
}

SUITE("operation", cmocka_unit_test(an_operation_comes_back_whole_or_not_at_all),
      cmocka_unit_test(a_journal_keeps_its_order_through_merges),
      cmocka_unit_test(past_its_limit_a_journal_only_counts))
