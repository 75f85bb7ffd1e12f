/* seal.c - make the checksums of a bundle right, whatever it holds, from docs/formats.md. */
#include "tests/fuzz/own/bundle.h"

#include "page/archive_ref.h"
#include "page/physmap.h"
#include "sys/hash.h"
#include "txn/disk/logfile.h"
#include "txn/peers/control.h"

/* Offsets in the header. */
enum {
    AT_MAGIC = 8,
    AT_CHECKSUM = 16,
    AT_ID = 48,
    AT_SESSION = 112,
    AT_SALT = 120,
    AT_MAPS = 160,
    AT_ROOT = 256, /* format 1 has the name here */
    AT_EDITION = 272,
    AT_LOG_NAME = 280,
    AT_MAIN = 1024,
    AT_MIRROR_OF = 1312,
    AT_MIRROR = 1320
};

/* Offsets in a root. */
enum { ROOT_AT_MAPS = 136 };

struct stored_map {
    struct block_ref ref;
    le64 limit;
};

static uint64_t header_field(const struct bundle *bundle, size_t offset)
{
    return get64(*(const le64 *)(bundle->files[FILE_DATABASE].bytes + offset));
}

static void add_spot(struct bundle *bundle, enum bundle_file file, enum spot_kind kind,
                     const void *start, size_t size)
{
    uint32_t offset = (uint32_t)((const uint8_t *)start - bundle->files[file].bytes);
    if (bundle->spot_count < SPOTS)
        bundle->spots[bundle->spot_count++] = (struct spot){file, kind, offset, (uint32_t)size};
}

/* ---- The archive ---- */

/* Stubs are wherever the block's offset and size stand together. */
static void mend_stubs(struct file *file, struct archive_ref ref)
{
    const uint8_t *end = file->bytes + file->size;
    for (uint8_t *at = file->bytes;
         (at = memmem(at, (size_t)(end - at), &ref, offsetof(struct archive_ref, check))) != NULL &&
         (size_t)(end - at) >= sizeof ref;)
        at = bytes_put(at, &ref, sizeof ref);
}

static void seal_archive(struct bundle *bundle)
{
    struct file *file = &bundle->files[FILE_ARCHIVE];
    le64 id = make64(header_field(bundle, AT_ID));
    uint8_t *at = bytes_put(bytes_put(file->bytes, "tdbmarc1", 8), &id, sizeof id);
    for (const uint8_t *end = file->bytes + file->size;
         (size_t)(end - at) >= sizeof(struct stored_archived);) {
        struct stored_archived *block = (struct stored_archived *)at;
        uint64_t size = sizeof *block + (uint64_t)get32(block->label_size) + get32(block->size);
        uint64_t offset = (uint64_t)(at - file->bytes);
        if (size > (size_t)(end - at))
            break;
        uint64_t sum = hash_bytes(at + sizeof(le64), size - sizeof(le64), get64(id) ^ offset);
        struct archive_ref ref = {make64(offset), make32((uint32_t)size), make32((uint32_t)sum)};
        for (enum bundle_file i = 0; sum != get64(block->checksum) && i < BUNDLE_FILES; i++)
            mend_stubs(&bundle->files[i], ref);
        block->checksum = make64(sum);
        add_spot(bundle, FILE_ARCHIVE, SPOT_ARCHIVED, at, size);
        at += size;
    }
}

/* ---- The intention file ---- */

static void seal_intention(struct bundle *bundle)
{
    struct file *file = &bundle->files[FILE_INTENTION];
    le64 *head = (le64 *)file->bytes; /* it has no inode, as if it had been copied */
    bytes_put(file->bytes, "tdbmtran", 8);
    head[1] = make64(header_field(bundle, AT_SESSION));
    head[3] = make64(hash_bytes(head, 3 * sizeof *head, 0));

    uint64_t chain = header_field(bundle, AT_SALT);
    uint64_t offset = LOG_START;
    while (offset + sizeof(struct stored_entry) <= file->size) {
        struct stored_entry *entry = (struct stored_entry *)(file->bytes + offset);
        uint64_t size = sizeof *entry + (uint64_t)get32(entry->size);
        if (entry->type == 0 || round_up(size, 8) > file->size - offset)
            break;
        chain = hash_bytes(&entry->size, size - sizeof(le64), chain);
        entry->checksum = make64(chain);
        add_spot(bundle, FILE_INTENTION, SPOT_ENTRY, entry, size);
        offset += round_up(size, 8);
    }
    if (bundle_plans(bundle, STEP_FLUSHED)) {
        le32 *flushed = (le32 *)(file->bytes + LOG_FLUSHED_AT);
        flushed[0] = make32((uint32_t)(offset / 8));
        flushed[1] = make32((uint32_t)hash_number(offset / 8, header_field(bundle, AT_SALT)));
    }
}

/* ---- The database file ---- */

struct descent {
    struct bundle *bundle;
    bool is_sealed[BUNDLE_CAPACITY / SMALLEST_UNIT];
};

/* A block that several references lead to is sealed for the first. */
/* NOLINTNEXTLINE(misc-no-recursion) */
static void seal_block(struct descent *descent, page_id id, unsigned level, struct block_ref *ref)
{
    struct bundle *bundle = descent->bundle;
    struct file *file = &bundle->files[FILE_DATABASE];
    uint64_t address = get64(ref->address);
    uint32_t size = get32(ref->size);
    if (address != ADDRESS_ABSENT)
        add_spot(bundle, FILE_DATABASE, SPOT_REF, ref, sizeof *ref);
    if (address < HEADER_AREA || address > file->size ||
        BLOCK_HEAD + (uint64_t)size > file->size - address)
        return;

    struct block_head *head = (struct block_head *)(file->bytes + address);
    uint8_t *page = (uint8_t *)(head + 1);
    if (!descent->is_sealed[address / SMALLEST_UNIT]) {
        descent->is_sealed[address / SMALLEST_UNIT] = true;
        for (uint32_t i = 0; level > 0 && i < size / sizeof *ref && i < physmap_span(1); i++)
            seal_block(descent, id + i * physmap_span(level - 1), level - 1,
                       (struct block_ref *)page + i);
        enum spot_kind kind = head->kind == PAGE_ITEMS ? SPOT_ITEMS : SPOT_BYTES;
        add_spot(bundle, FILE_DATABASE, kind, page, size);
        head->id = make64(id);
        head->checksum =
            make64(block_checksum(head, page, size, header_field(bundle, AT_ID), address));
    }
    ref->check = make32((uint32_t)get64(head->checksum));
}

static void seal_maps(struct descent *descent, struct stored_map maps[SPACE_COUNT])
{
    for (enum page_space space = 0; space < SPACE_COUNT; space++) {
        uint64_t limit = min64(get64(maps[space].limit), PAGE_NUMBER_LIMIT);
        seal_block(descent, page_id_of(space, 0), physmap_height(limit), &maps[space].ref);
    }
}

/* Gives the low half of its checksum. */
static le32 seal_root(struct descent *descent, uint64_t address)
{
    struct bundle *bundle = descent->bundle;
    struct file *file = &bundle->files[FILE_DATABASE];
    if (address < HEADER_AREA || address > file->size - BLOCK_HEAD)
        return make32(0);
    struct block_head *head = (struct block_head *)(file->bytes + address);
    uint8_t *page = (uint8_t *)(head + 1);
    uint32_t size = get32(head->size);
    if (size < ROOT_FIXED_SIZE || size > min64(LARGEST_ROOT, file->size - BLOCK_HEAD - address))
        return make32(0);

    struct stored_map *maps = (struct stored_map *)(page + ROOT_AT_MAPS);
    struct map_change *changes = (struct map_change *)(page + ROOT_FIXED_SIZE);
    seal_maps(descent, maps);
    for (size_t i = 0; i < (size - ROOT_FIXED_SIZE) / sizeof *changes; i++) {
        seal_block(descent, get64(changes[i].id), 0, &changes[i].ref);
        add_spot(bundle, FILE_DATABASE, SPOT_ROOT, &changes[i].id, sizeof(le64));
    }
    for (size_t at = 0; at < ROOT_AT_MAPS; at += sizeof(le64))
        add_spot(bundle, FILE_DATABASE, SPOT_ROOT, page + at, sizeof(le64));
    for (enum page_space space = 0; space < SPACE_COUNT; space++)
        add_spot(bundle, FILE_DATABASE, SPOT_ROOT, &maps[space].limit, sizeof(le64));
    head->checksum = make64(block_checksum(head, page, size, get64(*(le64 *)page), address));
    return make32((uint32_t)get64(head->checksum));
}

/* The durable one, and the head. */
static void seal_roots(struct descent *descent)
{
    struct bundle *bundle = descent->bundle;
    uint8_t *header = bundle->files[FILE_DATABASE].bytes;
    struct block_ref *durable = (struct block_ref *)(header + AT_ROOT);
    uint8_t *control = header + HEADER_CONTROL_AT;
    uint32_t serial = get32(*(const le32 *)(control + CONTROL_WORD(head)));
    const le64 *head = (const le64 *)(control + CONTROL_WORD(ring)) + serial % CONTROL_RING;
    durable->check = seal_root(descent, get64(durable->address));
    if (get64(*head) != get64(durable->address))
        ((le32 *)(control + CONTROL_WORD(checks)))[serial % 2] = seal_root(descent, get64(*head));
    add_spot(bundle, FILE_DATABASE, SPOT_REF, durable, sizeof *durable);
    add_spot(bundle, FILE_DATABASE, SPOT_FIELDS, header + AT_EDITION, sizeof(le64));
    add_spot(bundle, FILE_DATABASE, SPOT_CONTROL, head, sizeof *head);
    for (size_t at = 0; at < CONTROL_WORD(more_unused); at += sizeof(le32))
        if (at < CONTROL_WORD(unused) || at >= CONTROL_WORD(holder))
            add_spot(bundle, FILE_DATABASE, SPOT_CONTROL, control + at, sizeof(le32));
}

static void seal_database(struct bundle *bundle)
{
    uint8_t *header = bundle->files[FILE_DATABASE].bytes;
    struct descent descent = {.bundle = bundle};
    seal_maps(&descent, (struct stored_map *)(header + AT_MAPS));
    if (bundle_has_roots(bundle))
        seal_roots(&descent);
    bytes_put(header + AT_MAGIC, "tdbm\r\n\x1a\n", 8);
    *(le64 *)(header + AT_CHECKSUM) =
        make64(hash_bytes(header + AT_VERSION, HEADER_SIZE - AT_VERSION, header_field(bundle, 0)));
    memcpy(header + HEADER_SECOND_COPY, header, HEADER_SIZE);
}

static void find_header_spots(struct bundle *bundle)
{
    const uint8_t *header = bundle->files[FILE_DATABASE].bytes;
    for (size_t at = AT_VERSION; at < AT_MAPS; at += sizeof(le64))
        add_spot(bundle, FILE_DATABASE, SPOT_FIELDS, header + at, sizeof(le64));
    for (enum page_space space = 0; space < SPACE_COUNT; space++)
        add_spot(bundle, FILE_DATABASE, SPOT_FIELDS,
                 &((const struct stored_map *)(header + AT_MAPS))[space].limit, sizeof(le64));
    add_spot(bundle, FILE_DATABASE, SPOT_FIELDS, header + AT_MIRROR_OF, sizeof(le64));
    add_spot(bundle, FILE_DATABASE, SPOT_BYTES, header + AT_MAIN, sizeof(struct stored_table));
    add_spot(bundle, FILE_DATABASE, SPOT_NAME,
             header + (bundle_has_roots(bundle) ? AT_LOG_NAME : AT_ROOT), HEADER_LOG_NAME);
    add_spot(bundle, FILE_DATABASE, SPOT_NAME, header + AT_MIRROR, HEADER_MIRROR_NAME);
}

void bundle_seal(struct bundle *bundle)
{
    bundle->spot_count = 0;
    find_header_spots(bundle);
    seal_archive(bundle); /* first, since that changes stubs in the others */
    seal_intention(bundle);
    seal_database(bundle);
}
