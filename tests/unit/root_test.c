/* root_test.c - roots in their blocks and in the header. */
#include "tests/unit/suite.h"

#include "page/root.h"

enum { ADDRESS = 3 * HEADER_AREA };

struct root_block {
    struct block_head head;
    uint8_t page[LARGEST_ROOT + sizeof(struct map_change)];
};

/* No two fields are alike, and its padding is zeros. */
static void make_root(struct root *root, uint32_t change_count)
{
    struct rng rng = rng_start(change_count);
    memset(root, 0, sizeof *root);
    uint64_t *free_fields[] = {&root->id,        &root->generation,        &root->commits,
                               &root->prepared,  &root->space.used,        &root->space.drawn,
                               &root->log.chain, &root->log.unlogged_since};
    for (size_t i = 0; i < COUNT(free_fields); i++)
        *free_fields[i] = rng_next(&rng);
    root->serial = UINT64_C(5) << 40;
    root->records = UINT64_C(6) << 40;
    root->last_time = -7;
    root->next_loose = PAGE_NUMBER_LIMIT;
    root->space.hole = UINT64_C(1) << 40;
    root->space.holes_end = UINT64_C(2) << 40;
    root->space.tail = UINT64_C(3) << 40;
    root->log.size = UINT64_C(7) << 40;
    root->log.has_items = change_count % 2;
    root->log.durable_serial = UINT64_C(4) << 40;
    for (unsigned space = 0; space < SPACE_COUNT; space++) {
        rng_fill(&rng, &root->maps[space].ref, sizeof(struct block_ref));
        root->maps[space].limit = PAGE_NUMBER_LIMIT - space;
    }
    for (; root->change_count < change_count; root->change_count++) {
        struct map_change *change = &root->changes[root->change_count];
        change->id = make64(page_id_of(SPACE_HASH, 1 + root->change_count));
        rng_fill(&rng, &change->ref, sizeof change->ref);
    }
}

static void seal(struct root_block *block, uint64_t id)
{
    block->head.checksum =
        make64(block_checksum(&block->head, block->page, get32(block->head.size), id, ADDRESS));
}

/* Gives its size, with the head. */
static size_t make_block(const struct root *root, struct root_block *block)
{
    *block = (struct root_block){.head = {.id = make64(ROOT_ID), .kind = PAGE_ROOT}};
    block->head.size = make32(root_encode(root, block->page));
    seal(block, root->id);
    return BLOCK_HEAD + get32(block->head.size);
}

static bool decodes(const struct root_block *block, size_t size)
{
    struct root root;
    return root_decode((const uint8_t *)block, size, ADDRESS, &root);
}

static void every_field_of_a_root_comes_back(void **state)
{
    (void)state;
    for (uint32_t count = 0; count <= ROOT_CHANGES; count++) {
        struct root root;
        struct root back;
        struct root_block block;
        struct root_block again;
        make_root(&root, count);
        require(make_block(&root, &block) == BLOCK_HEAD + ROOT_FIXED_SIZE + 24 * count);
        require(root_decode((const uint8_t *)&block, sizeof block, ADDRESS, &back));
        root.block = (struct block_ref){make64(ADDRESS), block.head.size,
                                        make32((uint32_t)get64(block.head.checksum))};
        assert_memory_equal(&back, &root, offsetof(struct root, log.has_items));
        require(back.log.has_items == root.log.has_items && root_has_same_pages(&back, &root));
        require(back.log.durable_serial == root.log.durable_serial &&
                back.log.unlogged_since == root.log.unlogged_since);
        (void)make_block(&back, &again);
        assert_memory_equal(&again, &block, sizeof block);
    }
}

static void a_root_counts_only_whole_and_where_it_was_written(void **state)
{
    (void)state;
    struct root root;
    struct root_block block;
    make_root(&root, 2);
    size_t size = make_block(&root, &block);
    for (size_t at = 0; at < size; at++) {
        doing("byte %zu", at);
        require(!decodes(&block, at));
        ((uint8_t *)&block)[at] ^= 1;
        require(!decodes(&block, sizeof block));
        ((uint8_t *)&block)[at] ^= 1;
    }
    require(decodes(&block, size));
    require(!root_decode((const uint8_t *)&block, size, ADDRESS + SMALLEST_UNIT, &root));
}

static void no_other_block_passes_for_a_root(void **state)
{
    (void)state;
    struct root root;
    struct root_block blocks[4];
    make_root(&root, ROOT_CHANGES);
    for (size_t i = 0; i < COUNT(blocks); i++)
        (void)make_block(&root, &blocks[i]);
    blocks[0].head.kind = PAGE_BYTES;
    blocks[1].head.id = make64(ROOT_ID - 1);
    blocks[2].head.size = make32(ROOT_FIXED_SIZE - 1);
    blocks[3].head.size = make32(sizeof blocks[3].page);
    for (size_t i = 0; i < COUNT(blocks); i++) {
        seal(&blocks[i], root.id);
        require(!decodes(&blocks[i], sizeof blocks[i]));
    }
}

static void a_whole_root_that_makes_no_sense_is_refused(void **state)
{
    (void)state;
    static struct root roots[15];
    struct root *next = roots;
    for (size_t i = 0; i < COUNT(roots); i++)
        make_root(&roots[i], 1);
    next->log.durable_serial = 0;
    next++->serial = 0;
    next++->serial = (uint64_t)INT64_MAX + 1;
    next++->records = INT64_MAX / 2;
    next++->next_loose = 0;
    next++->next_loose = PAGE_NUMBER_LIMIT + 1;
    next++->log.size = 4;
    next++->log.size = UINT64_C(1) << 62;
    next++->log.durable_serial = INT64_MAX;
    next++->space.tail = INT64_MAX / 2;
    next++->space.holes_end = INT64_MAX / 4;
    next++->space.hole = INT64_MAX / 4;
    next++->space.hole = HEADER_AREA - 1;
    next++->maps[SPACE_FREEMAP].limit = PAGE_NUMBER_LIMIT + 1;
    next++->changes[0].id = make64(page_id_of(SPACE_FREEMAP, 1));
    next++->changes[0].id = make64(page_id_of(SPACE_HASH, PAGE_NUMBER_LIMIT));
    require(next == roots + COUNT(roots));
    for (size_t i = 0; i < COUNT(roots); i++) {
        struct root_block block;
        doing("root %zu", i);
        require(!decodes(&block, make_block(&roots[i], &block)));
    }
}

static void the_header_keeps_the_pages_and_counts_and_forgets_the_rest(void **state)
{
    (void)state;
    struct root root;
    struct root back;
    make_root(&root, 0);
    struct header header = {.id = root.id, .file_size = 5 * MEGABYTE, .free_bytes = MEGABYTE};
    root.block.address = make64(ADDRESS);
    root_into_header(&root, &header);
    root_of_header(&header, &back);
    require(root_has_same_pages(&back, &root) && block_ref_equal(back.block, root.block));
    require(back.serial == root.serial && back.commits == root.commits &&
            back.records == root.records && back.last_time == root.last_time &&
            back.prepared == root.prepared && back.next_loose == root.maps[SPACE_LOOSE].limit);
    require(back.space.used == 4 * MEGABYTE && back.space.tail == 5 * MEGABYTE);
    require(back.space.holes_end == 0 && back.log.size == 0 && back.log.unlogged_since == 0);
}

static void listed_changes_count_among_a_roots_pages(void **state)
{
    (void)state;
    struct root root;
    struct root other;
    make_root(&root, 3);
    root_copy(&other, &root);
    require(root_change_of(&other, page_id_of(SPACE_HASH, 3)) == &other.changes[2]);
    require(root_change_of(&other, page_id_of(SPACE_LOOSE, 3)) == NULL);
    other.serial++;
    require(root_has_same_pages(&root, &other));
    other.changes[2].ref = other.changes[1].ref;
    require(!root_has_same_pages(&root, &other));
    other.change_count = 2;
    require(!root_has_same_pages(&other, &root));
}

SUITE("root", cmocka_unit_test(every_field_of_a_root_comes_back),
      cmocka_unit_test(a_root_counts_only_whole_and_where_it_was_written),
      cmocka_unit_test(no_other_block_passes_for_a_root),
      cmocka_unit_test(a_whole_root_that_makes_no_sense_is_refused),
      cmocka_unit_test(the_header_keeps_the_pages_and_counts_and_forgets_the_rest),
      cmocka_unit_test(listed_changes_count_among_a_roots_pages))
