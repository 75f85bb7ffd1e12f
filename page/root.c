/* root.c - a root as it is stored, in a block or in the header. */
#include "page/root.h"

/* The changes follow. */
struct stored_root {
    le64 id, generation, serial;      /*   0 */
    le64 commits, records, last_time; /*  24 */
    le64 prepared, next_loose;        /*  48 */
    le64 used, drawn;                 /*  64 */
    le64 hole, holes_end, tail;       /*  80 */
    le64 log_size, log_chain;         /* 104: the size's lowest bit is `has_items` */
    le64 durable_serial;              /* 120 */
    le64 unlogged_since;              /* 128 */
    struct {
        struct block_ref ref;
        le64 limit;
    } maps[SPACE_COUNT]; /* 136 */
};
static_assert(sizeof(struct stored_root) == ROOT_FIXED_SIZE, "file format changed");

void root_of_header(const struct header *header, struct root *root)
{
    *root = (struct root){
        .block = header->root,
        .id = header->id,
        .generation = header->generation,
        .serial = header->serial,
        .commits = header->commits,
        .records = header->records,
        .last_time = header->last_time,
        .prepared = header->prepared,
        .next_loose = max64(header->maps[SPACE_LOOSE].limit, 1),
        .space = {.used = header->file_size - header->free_bytes, .tail = header->file_size},
    };
    memcpy(root->maps, header->maps, sizeof root->maps);
}

void root_into_header(const struct root *root, struct header *header)
{
    assert(root->change_count == 0);
    header->root = root->block;
    header->serial = root->serial;
    header->commits = root->commits;
    header->records = root->records;
    header->last_time = root->last_time;
    header->prepared = root->prepared;
    memcpy(header->maps, root->maps, sizeof root->maps);
}

bool root_has_same_pages(const struct root *a, const struct root *b)
{
    return a->id == b->id && a->change_count == b->change_count &&
           memcmp(a->maps, b->maps, sizeof a->maps) == 0 &&
           memcmp(a->changes, b->changes, a->change_count * sizeof *a->changes) == 0;
}

uint32_t root_encode(const struct root *root, uint8_t page[LARGEST_ROOT])
{
    struct stored_root *stored = (struct stored_root *)page;
    stored->id = make64(root->id);
    stored->generation = make64(root->generation);
    stored->serial = make64(root->serial);
    stored->commits = make64(root->commits);
    stored->records = make64(root->records);
    stored->last_time = make64((uint64_t)root->last_time);
    stored->prepared = make64(root->prepared);
    stored->next_loose = make64(root->next_loose);
    stored->used = make64(root->space.used);
    stored->drawn = make64(root->space.drawn);
    stored->hole = make64(root->space.hole);
    stored->holes_end = make64(root->space.holes_end);
    stored->tail = make64(root->space.tail);
    stored->log_size = make64(root->log.size | root->log.has_items);
    stored->log_chain = make64(root->log.chain);
    stored->durable_serial = make64(root->log.durable_serial);
    stored->unlogged_since = make64(root->log.unlogged_since);
    for (unsigned space = 0; space < SPACE_COUNT; space++) {
        stored->maps[space].ref = root->maps[space].ref;
        stored->maps[space].limit = make64(root->maps[space].limit);
    }
    size_t listed = root->change_count * sizeof *root->changes;
    return (uint32_t)(bytes_put(page + sizeof *stored, root->changes, listed) - page);
}

static bool is_sane(const struct root *root)
{
    const struct root_space *space = &root->space;
    bool sane = root->serial - 1 < INT64_MAX && root->records < INT64_MAX / 2 &&
                root->next_loose - 1 < PAGE_NUMBER_LIMIT && root->log.size % 8 == 0 &&
                root->log.size < INT64_MAX / 2 && root->log.durable_serial <= root->serial &&
                space->tail < INT64_MAX / 2 && space->holes_end <= space->tail &&
                space->hole <= space->holes_end &&
                (space->holes_end == 0 || space->hole >= HEADER_AREA);
    for (unsigned i = 0; i < SPACE_COUNT; i++)
        sane = sane && root->maps[i].limit <= PAGE_NUMBER_LIMIT;
    for (uint32_t i = 0; i < root->change_count; i++) {
        page_id id = get64(root->changes[i].id);
        sane = sane && page_space_of(id) < SPACE_FREEMAP && page_number_of(id) < PAGE_NUMBER_LIMIT;
    }
    return sane;
}

bool root_decode(const uint8_t *block, size_t size, uint64_t address, struct root *root)
{
    const struct block_head *head = (const struct block_head *)block;
    const struct stored_root *stored = (const struct stored_root *)(block + BLOCK_HEAD);
    uint32_t own_size = size < BLOCK_HEAD ? 0 : get32(head->size);
    if (own_size < ROOT_FIXED_SIZE || own_size > LARGEST_ROOT || own_size > size - BLOCK_HEAD ||
        head->kind != PAGE_ROOT || get64(head->id) != ROOT_ID ||
        block_checksum(head, block + BLOCK_HEAD, own_size, get64(stored->id), address) !=
            get64(head->checksum))
        return false;
    root->block =
        (struct block_ref){make64(address), head->size, make32((uint32_t)get64(head->checksum))};
    root->id = get64(stored->id);
    root->generation = get64(stored->generation);
    root->serial = get64(stored->serial);
    root->commits = get64(stored->commits);
    root->records = get64(stored->records);
    root->last_time = (DbmTime)get64(stored->last_time);
    root->prepared = get64(stored->prepared);
    root->next_loose = get64(stored->next_loose);
    root->space =
        (struct root_space){get64(stored->used), get64(stored->drawn), get64(stored->hole),
                            get64(stored->holes_end), get64(stored->tail)};
    root->log = (struct root_log){get64(stored->log_size) & ~UINT64_C(1), get64(stored->log_chain),
                                  get64(stored->log_size) & 1, get64(stored->durable_serial),
                                  get64(stored->unlogged_since)};
    for (unsigned space = 0; space < SPACE_COUNT; space++)
        root->maps[space] =
            (struct map_root){stored->maps[space].ref, get64(stored->maps[space].limit)};
    root->change_count = (own_size - ROOT_FIXED_SIZE) / (uint32_t)sizeof *root->changes;
    bytes_put((uint8_t *)root->changes, stored + 1, root->change_count * sizeof *root->changes);
    return is_sane(root);
}
