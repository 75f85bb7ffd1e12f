/* allocator_test.c - where blocks go, and when their space is used again. */
#include "tests/unit/suite.h"

#include "page/allocator.h"

#include <fcntl.h>
#include <unistd.h>

enum { UNIT = 64, FIRST = HEADER_AREA / UNIT, MOST_UNITS = 1 << 16 };

static struct image *image;
static struct allocator allocator;
static struct root_space space;

/* Units are counted from the end of the header. */
static struct os_range units(uint64_t first, uint64_t count)
{
    return (struct os_range){(FIRST + first) * UNIT, count * UNIT};
}

/* Each character of `durable` is a unit, which a '#' makes busy. */
static void load(struct allocator *loaded, const char *durable)
{
    struct root root;
    root_of_header(&image->header, &root);
    *loaded = (struct allocator){0};
    assert_ok(freemap_load(&loaded->map, image, &root));
    for (size_t unit = 0; durable[unit] != '\0'; unit++)
        if (durable[unit] == '#')
            assert_ok(freemap_hold(&loaded->map, units(unit, 1)));
}

static int create_file(void **state)
{
    int status = scratch_enter(state);
    struct header header = {.page_size = 4096, .unit = UNIT, .serial = 1, .file_size = HEADER_AREA};
    int fd = open("file", O_RDWR | O_CREAT, 0600);
    image = image_new((struct image_source){.fd = fd}, &header);
    require(image != NULL);
    image_grow(image, units(MOST_UNITS, 0).start);
    space = (struct root_space){.tail = HEADER_AREA};
    return status;
}

static int close_file(void **state)
{
    allocator_free(&allocator);
    close(image->source.fd);
    image_free(image);
    return scratch_leave(state);
}

#define file_test(test) cmocka_unit_test_setup_teardown(test, create_file, close_file)

static uint64_t take_from(struct allocator *from, uint64_t count)
{
    uint64_t address = 0;
    assert_ok(allocator_take(from, &space, count * UNIT, &address));
    require(address % UNIT == 0 && address >= HEADER_AREA && address + count * UNIT <= space.tail);
    return address / UNIT - FIRST;
}

static uint64_t take(uint64_t count)
{
    return take_from(&allocator, count);
}

/* The roots from `birth` until just before `death` have had the block. */
static void retire(uint64_t first, uint64_t count, uint64_t birth, uint64_t death)
{
    struct os_range range = units(first, count);
    struct block_head head = {.birth = make64(birth)};
    struct block_ref ref = {make64(range.start), make32((uint32_t)range.size - BLOCK_HEAD), {{0}}};
    require(os_write(image->source.fd, &head, sizeof head, range.start) == 0);
    allocator_retire(&allocator, &space, ref, death);
}

static void holes_go_first_and_those_passed_over_are_kept(void **state)
{
    (void)state;
    load(&allocator, "#.#...#..#");
    require(allocator_room(&allocator, &space, 2 * UNIT, MEGABYTE) == 4 * UNIT);
    require(allocator_room(&allocator, &space, 2 * UNIT, UNIT) == UNIT);
    require(take(3) == 3);
    require(allocator_room(&allocator, &space, 2 * UNIT, MEGABYTE) == 2 * UNIT);
    require(take(3) == 10);
    require(take(1) == 1);
    require(take(2) == 7);
    require(take(1) == 13);
    require(space.used == 10 * UNIT && space.tail == units(14, 0).start);
}

static void another_process_goes_on_from_the_root(void **state)
{
    (void)state;
    struct allocator other;
    load(&allocator, "#....#");
    load(&other, "#....#");
    require(take(2) == 1);
    require(take_from(&other, 1) == 3);
    require(take(2) == 6);
    require(take_from(&other, 2) == 8);
    require(take(1) == 4);
    allocator_free(&other);
}

static void a_block_of_the_durable_root_is_not_used_again(void **state)
{
    (void)state;
    load(&allocator, "##");
    require(take(2) == 2);
    retire(0, 2, 1, 2);
    allocator_reclaim(&allocator, 9, NULL, 0);
    require(space.used == 0 && take(2) == 4);
}

static void a_block_is_kept_for_just_the_roots_that_have_it(void **state)
{
    (void)state;
    enum { BIRTH = 5, DEATH = 8 };
    for (uint64_t snapshot = BIRTH - 1; snapshot <= DEATH; snapshot++) {
        load(&allocator, "");
        uint64_t first = take(2);
        retire(first, 2, BIRTH, DEATH);
        allocator_reclaim(&allocator, DEATH - 1, NULL, 0);
        require(take(2) != first);
        allocator_reclaim(&allocator, DEATH, (uint64_t[]){2, snapshot, 20}, 3);
        bool is_seen = snapshot >= BIRTH && snapshot < DEATH;
        require((take(2) == first) == !is_seen);
        allocator_reclaim(&allocator, DEATH, NULL, 0);
        require((take(2) == first) == is_seen);
        allocator_free(&allocator);
    }
}

static void a_long_range_is_split(void **state)
{
    (void)state;
    load(&allocator, "");
    retire(take(100), 100, 2, 3);
    allocator_reclaim(&allocator, 3, NULL, 0);
    require(take(101) == 100);
    require(take(70) == 0);
    require(take(10) == 70);
    require(take(20) == 80);
    require(take(1) == 201);
}

static void the_horizon_moves_for_a_batch_and_leaves_readers_some_time(void **state)
{
    (void)state;
    uint64_t serial = 1;
    uint64_t horizon = 0;
    load(&allocator, "");
    for (; horizon == 0 && serial < 1000; horizon = allocator_next_horizon(&allocator, serial))
        serial++, retire(take(1), 1, serial - 1, serial);
    require(serial > 16 && horizon > 0 && horizon < serial);
    require(allocator_next_horizon(&allocator, 2) == 0);
    retire(take(MEGABYTE / UNIT), MEGABYTE / UNIT, serial, serial + 1);
    require(allocator_next_horizon(&allocator, serial + 1) == serial + 1);
}

static void packing_takes_the_lowest_place_that_fits(void **state)
{
    (void)state;
    load(&allocator, "#.#..#");
    allocator.packs = true;
    require(take(2) == 3);
    require(take(2) == 6);
    require(take(1) == 1);
    retire(1, 1, 2, 3);
    allocator_reclaim(&allocator, 3, NULL, 0);
    require(take(1) == 8);
}

/* Each unit remembers the roots that have had its last block. */
static void random_work_overwrites_nothing_in_sight_and_stays_bounded(void **state)
{
    (void)state;
    enum { BLOCKS = 50, LONGEST = 80, SNAPSHOT_LIFE = 700 };
    static struct life {
        uint64_t birth, death;
    } lives[MOST_UNITS];
    struct {
        uint64_t first, count;
    } blocks[BLOCKS] = {0};
    struct rng rng = rng_start(1);
    uint64_t horizon = 0;
    uint64_t snapshot = 0;
    load(&allocator, "");
    for (uint64_t serial = 2; serial < 6000; serial++) {
        uint64_t next = allocator_next_horizon(&allocator, serial - 1);
        if (serial % SNAPSHOT_LIFE == 0)
            snapshot = snapshot == 0 ? serial - 1 : 0;
        if (next != 0)
            allocator_reclaim(&allocator, horizon = next, &snapshot, snapshot != 0);

        size_t index = (size_t)rng_below(&rng, BLOCKS);
        uint64_t first = blocks[index].first;
        uint64_t count = blocks[index].count;
        if (count > 0)
            retire(first, count, lives[first].birth, serial);
        for (uint64_t unit = first; unit < first + count; unit++)
            lives[unit].death = serial;

        blocks[index].count = count = 1 + rng_below(&rng, LONGEST);
        blocks[index].first = first = take(count);
        require(first + count <= MOST_UNITS); /* a quarter of all that it takes */
        for (struct life *life = lives + first; life < lives + first + count; life++) {
            require(life->death <= horizon && !(life->birth <= snapshot && snapshot < life->death));
            *life = (struct life){serial, UINT64_MAX};
        }
    }
}

SUITE("allocator", file_test(holes_go_first_and_those_passed_over_are_kept),
      file_test(another_process_goes_on_from_the_root),
      file_test(a_block_of_the_durable_root_is_not_used_again),
      file_test(a_block_is_kept_for_just_the_roots_that_have_it), file_test(a_long_range_is_split),
      file_test(the_horizon_moves_for_a_batch_and_leaves_readers_some_time),
      file_test(packing_takes_the_lowest_place_that_fits),
      file_test(random_work_overwrites_nothing_in_sight_and_stays_bounded))
