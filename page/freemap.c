/* freemap.c - the bitmap of used space: loading it, finding holes, and what a checkpoint writes. */
#include "page/freemap.h"

#include "sys/buffer.h"
#include "sys/error.h"
#include "sys/mem.h"

#include <inttypes.h>

/* Runs up to this many units have a cursor each; longer ones share one per power of two. */
enum { EXACT_RUNS = 64 };

/* Units `first` up to `end`. */
struct run {
    uint64_t first, end;
};

static uint8_t *bits_of(const DbmBuffer *bitmap)
{
    return (uint8_t *)bitmap->bytes;
}

static uint64_t word_at(const DbmBuffer *bitmap, uint64_t index)
{
    return get64(((const le64 *)bitmap->bytes)[index]);
}

static void fill(DbmBuffer *bitmap, struct run run, bool value)
{
    while (run.first < run.end) {
        uint64_t index = run.first / 64;
        uint64_t count = min64(run.end - run.first, 64 - run.first % 64);
        uint64_t mask = UINT64_MAX >> (64 - count) << run.first % 64;
        uint64_t word = word_at(bitmap, index);
        ((le64 *)bitmap->bytes)[index] = make64(value ? word | mask : word & ~mask);
        run.first += count;
    }
}

/* The first unit of `run`, which is inside the bitmap, whose bit is `value`; or its end. */
static uint64_t scan(const DbmBuffer *bitmap, struct run run, bool value)
{
    for (uint64_t unit = run.first; unit < run.end; unit += 64 - unit % 64) {
        uint64_t word = word_at(bitmap, unit / 64);
        word = (value ? word : ~word) >> unit % 64;
        if (word != 0)
            return min64(unit + (unsigned)__builtin_ctzll(word), run.end);
    }
    return run.end;
}

static uint64_t units_of(const struct freemap *map, uint64_t bytes)
{
    return round_up(bytes, map->image->header.unit) >> map->image->unit_shift;
}

static struct run run_of(const struct freemap *map, uint64_t address, uint32_t size)
{
    uint64_t first = address >> map->image->unit_shift;
    return (struct run){first, first + units_of(map, BLOCK_HEAD + (uint64_t)size)};
}

static DbmRc cover(struct freemap *map, uint64_t units)
{
    uint64_t size = round_up(units / 8 + 1, FREEMAP_PAGE);
    if (size <= map->size)
        return DBM_OK;
    DbmRc rc = buffer_reserve(&map->used, size);
    if (rc == DBM_OK)
        rc = buffer_reserve(&map->busy, size);
    if (rc != DBM_OK)
        return rc;
    memset(bits_of(&map->used) + map->size, 0, (size_t)size - map->size);
    memset(bits_of(&map->busy) + map->size, 0, (size_t)size - map->size);
    map->size = (size_t)size;
    return DBM_OK;
}

static DbmRc out_of_bounds(struct block_ref ref)
{
    return error_set(DBM_CORRUPT, "a map has the impossible address %" PRIu64, get64(ref.address));
}

static DbmRc mark(struct freemap *map, DbmBuffer *bitmap, struct block_ref ref, bool value)
{
    if (!image_holds(map->image, ref))
        return out_of_bounds(ref);
    struct run run = run_of(map, get64(ref.address), get32(ref.size));
    DbmRc rc = cover(map, run.end);
    if (rc == DBM_OK)
        fill(bitmap, run, value);
    return rc;
}

struct marker {
    struct physmap_visitor visitor; /* first */
    struct freemap *map;
    DbmBuffer *bitmap;
};

static DbmRc mark_block(struct physmap_visitor *visitor, page_id id, unsigned level,
                        struct block_ref ref)
{
    struct marker *marker = (struct marker *)visitor;
    (void)id, (void)level;
    return mark(marker->map, marker->bitmap, ref, true);
}

static DbmRc mark_own_blocks(struct freemap *map, const struct root *root, DbmBuffer *bitmap)
{
    struct marker marker = {{mark_block}, map, bitmap};
    return physmap_walk(map->image, root, SPACE_FREEMAP, &marker.visitor);
}

static DbmRc stored_page(const struct freemap *map, const struct root *root, size_t number,
                         struct page *page)
{
    page_id id = page_id_of(SPACE_FREEMAP, number);
    struct block_ref ref;
    image_rest(map->image);
    DbmRc rc = physmap_find(map->image, root, id, 0, &ref);
    if (rc == DBM_OK)
        rc = image_page(map->image, id, ref, page);
    if (rc == DBM_OK && page->size > FREEMAP_PAGE)
        return error_set(DBM_CORRUPT, "freemap page %zu is malformed", number);
    return rc;
}

DbmRc freemap_load(struct freemap *map, struct image *image, const struct root *root)
{
    *map = (struct freemap){.image = image, .end = round_up(root->space.tail, image->header.unit)};
    for (unsigned i = 0; i < FREEMAP_CURSORS; i++)
        map->cursors[i] = units_of(map, HEADER_AREA);
    DbmRc rc = cover(map, units_of(map, map->end));
    for (size_t number = 0; rc == DBM_OK && number < map->size / FREEMAP_PAGE; number++) {
        struct page page;
        rc = stored_page(map, root, number, &page);
        if (rc == DBM_OK)
            bytes_put(bits_of(&map->used) + number * FREEMAP_PAGE, page.bytes, page.size);
    }
    if (rc != DBM_OK)
        return rc;
    bytes_put(bits_of(&map->busy), map->used.bytes, map->size);
    return mark_own_blocks(map, root, &map->busy);
}

void freemap_free(struct freemap *map)
{
    buffer_free(&map->used);
    buffer_free(&map->busy);
    map->size = 0;
}

DbmRc freemap_hold(struct freemap *map, struct os_range range)
{
    struct run run = {range.start >> map->image->unit_shift,
                      units_of(map, range.start + range.size)};
    DbmRc rc = cover(map, run.end);
    if (rc == DBM_OK) {
        fill(&map->busy, run, true);
        map->end = max64(map->end, run.end << map->image->unit_shift);
    }
    return rc;
}

bool freemap_is_busy(const struct freemap *map, uint64_t address)
{
    uint64_t unit = address >> map->image->unit_shift;
    return address < map->end && (bits_of(&map->busy)[unit / 8] >> unit % 8 & 1);
}

struct os_range freemap_next_hole(const struct freemap *map, uint64_t from, uint64_t end,
                                  uint64_t most)
{
    unsigned shift = map->image->unit_shift;
    uint64_t known = (uint64_t)map->size * 8; /* beyond which all is free */
    struct run run = {units_of(map, from), end >> shift};
    if (run.first < min64(run.end, known))
        run.first = scan(&map->busy, (struct run){run.first, min64(run.end, known)}, false);
    run.end = max64(min64(run.end, run.first + (most >> shift)), run.first);
    struct run looked = {run.first, min64(run.end, known)};
    uint64_t obstacle = scan(&map->busy, looked, true);
    if (obstacle < looked.end)
        run.end = obstacle;
    return (struct os_range){run.first << shift, (run.end - run.first) << shift};
}

uint64_t freemap_find(struct freemap *map, uint64_t span)
{
    uint64_t length = units_of(map, span);
    uint64_t *cursor =
        &map->cursors[length < EXACT_RUNS ? length : EXACT_RUNS + log2_floor(length)];
    uint64_t limit = (uint64_t)map->size * 8;
    while (*cursor < limit) {
        *cursor = scan(&map->busy, (struct run){*cursor, limit}, false);
        struct run wanted = {*cursor, min64(*cursor + length, limit)};
        uint64_t obstacle = scan(&map->busy, wanted, true);
        if (obstacle == wanted.end)
            break;
        *cursor = obstacle;
    }
    return *cursor << map->image->unit_shift;
}

DbmRc freemap_set(struct freemap *map, struct block_ref ref, bool is_used)
{
    return mark(map, &map->used, ref, is_used);
}

static bool is_all(const struct freemap *map, struct block_ref ref, bool value)
{
    struct run run = run_of(map, get64(ref.address), get32(ref.size));
    uint64_t end = min64(run.end, (uint64_t)map->size * 8);
    return image_holds(map->image, ref) && (end == run.end || !value) &&
           scan(&map->used, (struct run){run.first, end}, !value) == end;
}

bool freemap_has(const struct freemap *map, struct block_ref ref)
{
    return is_all(map, ref, true);
}

bool freemap_lacks(const struct freemap *map, struct block_ref ref)
{
    return is_all(map, ref, false);
}

DbmRc freemap_changes(struct freemap *map, const struct root *root, struct page_change **changes,
                      size_t *count)
{
    size_t pages = map->size / FREEMAP_PAGE;
    *count = 0;
    *changes = mem_alloc(pages, sizeof **changes + FREEMAP_PAGE);
    if (*changes == NULL)
        return error_memory();

    uint8_t *copy = (uint8_t *)(*changes + pages);
    for (size_t number = 0; number < pages; number++) {
        const uint8_t *bits = bits_of(&map->used) + number * FREEMAP_PAGE;
        uint32_t size = FREEMAP_PAGE;
        while (size > 0 && bytes_are_zero(bits + size - sizeof(le64), sizeof(le64)))
            size -= (uint32_t)sizeof(le64);

        struct page old;
        DbmRc rc = stored_page(map, root, number, &old);
        if (rc != DBM_OK)
            return rc;
        if (old.size == size && (size == 0 || memcmp(old.bytes, bits, size) == 0))
            continue;
        (*changes)[(*count)++] =
            (struct page_change){page_id_of(SPACE_FREEMAP, number),
                                 {copy, NULL, size, size > 0 ? PAGE_BYTES : PAGE_ABSENT, NULL}};
        copy = bytes_put(copy, bits, size);
    }
    return DBM_OK;
}

DbmRc freemap_add_own_blocks(struct freemap *map, const struct root *root)
{
    return mark_own_blocks(map, root, &map->used);
}

void freemap_measure(const struct freemap *map, struct header *header)
{
    uint64_t start = units_of(map, HEADER_AREA);
    uint64_t end = start;
    uint64_t used = 0;
    for (size_t index = 0; index < map->size / sizeof(le64); index++) {
        uint64_t word = word_at(&map->used, index);
        if (word != 0) {
            used += (unsigned)__builtin_popcountll(word);
            end = (uint64_t)index * 64 + log2_floor(word) + 1;
        }
    }
    header->file_size = end <= start ? HEADER_AREA : end << map->image->unit_shift;
    header->free_bytes = (end - min64(start + used, end)) << map->image->unit_shift;
}
