/* writer_test.c - from root to root: the writer, the physmap, the freemap and blocks. */
#include "tests/unit/suite.h"

#include "page/writer.h"

#include <fcntl.h>
#include <unistd.h>

enum { PAGES = 300, DENSE = 250, LARGEST = 3000, SPLIT = 1 };

/* A header, and for each page 0 if it is absent, SPLIT, or else the seed of its bytes. */
struct edition {
    struct header header;
    uint64_t seeds[PAGES];
};

static int fd;

/* Dense numbers first, and then ever sparser ones, up to the last that there is. */
static page_id id_of(unsigned index)
{
    return page_id_of(SPACE_HASH,
                      index < DENSE
                          ? index + 1
                          : DENSE + 1 + ((PAGE_NUMBER_LIMIT - DENSE - 2) >> (PAGES - 1 - index)));
}

static struct page page_from(uint64_t seed, uint8_t bytes[LARGEST])
{
    struct rng rng = {seed};
    if (seed <= SPLIT)
        return (struct page){.kind = seed == SPLIT ? PAGE_SPLIT : PAGE_ABSENT};
    uint32_t size = (uint32_t)rng_below(&rng, 1 + rng_below(&rng, LARGEST));
    rng_fill(&rng, bytes, size);
    return (struct page){bytes, NULL, size, PAGE_BYTES, NULL};
}

static void start(struct edition *edition, uint32_t unit)
{
    fd = open("file", O_RDWR | O_CREAT | O_TRUNC, 0600);
    require(ftruncate(fd, HEADER_AREA) == 0);
    *edition = (struct edition){.header = {.page_size = 4096,
                                           .unit = unit,
                                           .id = test_seed(),
                                           .serial = 1,
                                           .file_size = HEADER_AREA}};
}

static struct image *image_of(const struct header *header)
{
    struct image *image = image_new((struct image_source){.fd = fd}, header);
    require(image != NULL);
    return image;
}

struct plan {
    enum compaction compaction;
    uint64_t floor; /* all before this is held, as for snapshots */
    unsigned batch; /* pages for each working root; 0 for all at once */
};

static void link_changes(struct writer *writer, struct map_change *changes, size_t *count)
{
    assert_ok(writer_link(writer, changes, *count));
    assert_ok(writer_finish(writer));
    writer->root->serial++;
    *count = 0;
}

/* Write the pages whose seeds in `next` are not those of `last`, and then a durable root. */
static void advance(const struct edition *last, struct edition *next, struct plan plan)
{
    static struct map_change changes[PAGES + ROOT_CHANGES];
    struct root durable;
    struct allocator allocator = {.packs = plan.compaction != KEEP_PLACES};
    root_of_header(&last->header, &durable);
    struct root root = durable;
    struct writer writer = {
        .image = image_of(&last->header), .allocator = &allocator, .root = &root};
    size_t count = 0;
    root.serial++;
    assert_ok(freemap_load(&allocator.map, writer.image, &durable));
    assert_ok(freemap_hold(&allocator.map, (struct os_range){0, plan.floor}));
    for (unsigned i = 0; i < PAGES; i++) {
        uint8_t bytes[LARGEST];
        if (next->seeds[i] == last->seeds[i])
            continue;
        changes[count].id = make64(id_of(i));
        assert_ok(writer_put(&writer, id_of(i), 0, page_from(next->seeds[i], bytes),
                             &changes[count].ref));
        if (++count == plan.batch)
            link_changes(&writer, changes, &count);
    }
    next->header = last->header;
    assert_ok(writer_link(&writer, changes, count));
    assert_ok(writer_fold(&writer, plan.compaction));
    assert_ok(writer_seal(&writer, &durable, &next->header));
    writer_free(&writer);
    allocator_free(&allocator);
    image_free(writer.image);
}

static void change_some(struct edition *edition, struct rng *rng, unsigned among, unsigned count)
{
    while (count-- > 0)
        edition->seeds[rng_below(rng, among)] =
            rng_below(rng, 3) ? rng_next(rng) : rng_below(rng, 2);
}

struct tally {
    struct physmap_visitor visitor; /* first */
    struct freemap map;
    uint64_t bytes;
};

static DbmRc take_out(struct physmap_visitor *visitor, page_id id, unsigned level,
                      struct block_ref ref)
{
    struct tally *tally = (struct tally *)visitor;
    (void)id, (void)level;
    if (!block_ref_has_bytes(ref))
        return DBM_OK;
    require(freemap_has(&tally->map, ref));
    tally->bytes += round_up(BLOCK_HEAD + get32(ref.size), tally->map.image->header.unit);
    return freemap_set(&tally->map, ref, false);
}

/* Every page is there, and every unit is either free or in just one block. */
static void assert_whole(const struct edition *edition)
{
    const struct header *header = &edition->header;
    struct image *image = image_of(header);
    struct root root;
    root_of_header(header, &root);
    for (unsigned i = 0; i < PAGES; i++) {
        uint8_t bytes[LARGEST];
        struct page found;
        struct page page = page_from(edition->seeds[i], bytes);
        assert_ok(physmap_read(image, &root, id_of(i), &found));
        require(found.kind == page.kind && found.size == page.size);
        require((uintptr_t)found.bytes % 8 == 0);
        require(page.size == 0 || memcmp(found.bytes, bytes, page.size) == 0);
    }
    struct tally tally = {.visitor = {take_out}};
    assert_ok(freemap_load(&tally.map, image, &root));
    assert_ok(freemap_add_own_blocks(&tally.map, &root));
    assert_ok(physmap_walk_all(image, &root, &tally.visitor));
    require(HEADER_AREA + tally.bytes + header->free_bytes == header->file_size);
    freemap_free(&tally.map);
    image_free(image);
}

static void the_old_root_stays_whole_beside_the_new(void **state)
{
    (void)state;
    struct rng rng = rng_start(1);
    for (uint32_t unit = SMALLEST_UNIT; unit <= 4096; unit *= 8) {
        struct edition last;
        start(&last, unit);
        for (unsigned round = 0; round < test_scale(60); round++) {
            struct edition next = last;
            change_some(&next, &rng, (unsigned)min64(8 * round + 1, PAGES), round % 7 * 20);
            struct plan plan = {.batch = round % 5 * 7};
            if (round % 4 == 3 || round % 16 == 5) { /* a compaction changes no page */
                plan.compaction = round % 4 == 3 ? FILL_HOLES : MOVE_ALL;
                next = last;
            }
            advance(&last, &next, plan);
            assert_whole(&last);
            assert_whole(&next);
            last = next;
        }
        struct edition empty = {0};
        advance(&last, &empty, (struct plan){0});
        require(empty.header.file_size == HEADER_AREA);
        close(fd);
    }
}

static void a_floor_keeps_all_older_roots_and_compaction_wins_the_space_back(void **state)
{
    (void)state;
    static struct edition editions[12];
    struct rng rng = rng_start(2);
    start(&editions[0], 64);
    for (size_t i = 1; i < COUNT(editions); i++) {
        editions[i] = editions[i - 1];
        change_some(&editions[i], &rng, PAGES, PAGES);
        advance(&editions[i - 1], &editions[i], (struct plan){.floor = file_size("file")});
    }
    for (size_t i = 0; i < COUNT(editions); i++)
        assert_whole(&editions[i]);

    const struct edition *last = &editions[COUNT(editions) - 1];
    struct edition compact = *last;
    advance(last, &compact, (struct plan){.compaction = FILL_HOLES});
    assert_whole(&compact);
    require(compact.header.file_size < last->header.file_size / 2);
    close(fd);
}

static void released_units_are_not_handed_out_before_the_next_root(void **state)
{
    (void)state;
    struct edition edition;
    struct freemap map;
    struct root root;
    const uint64_t end = HEADER_AREA + BLOCK_HEAD + (1 << 24); /* many pages of the bitmap */
    struct block_ref ref = {make64(HEADER_AREA), make32(1 << 24), {{0}}};
    start(&edition, SMALLEST_UNIT);
    struct image *image = image_of(&edition.header);
    root_of_header(&edition.header, &root);
    assert_ok(freemap_load(&map, image, &root));
    require(freemap_find(&map, SMALLEST_UNIT) == HEADER_AREA);
    image_grow(image, end);
    assert_ok(freemap_hold(&map, (struct os_range){HEADER_AREA, end - HEADER_AREA}));
    assert_ok(freemap_set(&map, ref, true));
    freemap_measure(&map, &edition.header);
    require(freemap_has(&map, ref) && edition.header.file_size == end);

    assert_ok(freemap_set(&map, ref, false));
    require(freemap_lacks(&map, ref) && freemap_find(&map, SMALLEST_UNIT) == end);
    ref.address = make64(0);
    assert_rc(freemap_set(&map, ref, false), DBM_CORRUPT);
    freemap_free(&map);
    image_free(image);
    close(fd);
}

static DbmRc read_block(const struct header *header, page_id id, struct block_ref ref, bool mapped)
{
    struct page page;
    struct image *image = image_of(header);
    while (mapped && image->map == NULL)
        image_count_read(image);
    DbmRc rc = image_page(image, id, ref, &page);
    image_free(image);
    return rc;
}

static void a_block_counts_only_where_and_for_whom_it_was_written(void **state)
{
    (void)state;
    struct edition empty;
    start(&empty, 4096);
    struct edition next = {.seeds = {2}};
    advance(&empty, &next, (struct plan){0});
    const page_id id = page_id_of(SPACE_HASH, 0);
    const struct block_ref ref = next.header.maps[SPACE_HASH].ref;
    uint8_t block[4096];
    require(pread(fd, block, sizeof block, (off_t)get64(ref.address)) == sizeof block);
    require(pwrite(fd, block, sizeof block, HEADER_AREA) == sizeof block);

    struct header foreign = next.header;
    foreign.id++;
    const struct block_ref wrong[] = {
        {make64(HEADER_AREA), ref.size, ref.check},
        {make64(UINT64_MAX - 4095), ref.size, ref.check},
        {make64(get64(ref.address) + 8), ref.size, ref.check},
        {ref.address, make32(UINT32_MAX), ref.check},
        {ref.address, ref.size, make32(get32(ref.check) + 1)},
    };
    for (int mapped = 0; mapped < 2; mapped++) {
        assert_ok(read_block(&next.header, id, ref, mapped));
        assert_rc(read_block(&next.header, id + 1, ref, mapped), DBM_CORRUPT);
        assert_rc(read_block(&foreign, id, ref, mapped), DBM_CORRUPT);
        for (size_t i = 0; i < COUNT(wrong); i++)
            assert_rc(read_block(&next.header, id, wrong[i], mapped), DBM_CORRUPT);
    }
    close(fd);
}

SUITE("writer", scratch_test(the_old_root_stays_whole_beside_the_new),
      scratch_test(a_floor_keeps_all_older_roots_and_compaction_wins_the_space_back),
      scratch_test(released_units_are_not_handed_out_before_the_next_root),
      scratch_test(a_block_counts_only_where_and_for_whom_it_was_written))
