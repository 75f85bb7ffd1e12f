/*
 * mutate.c - changes to a bundle that know its structures.
 *
 * Most bytes of a database are keys, values and padding, so a change at a random
 * place seldom matters.  These pick a structure first, and then a field in it.
 */
#include "tests/fuzz/own/bundle.h"

#include "backends/versioned/series.h"
#include "tests/fuzz/own/dice.h"
#include "txn/store/operation.h"
#include "txn/tree/entry.h"

enum { PREPARE_HEAD = 40, AT_OPERATIONS_SIZE = 20, AT_ROLE = 32, MOST_GROWTH = 1024 };

static struct bundle bundle;
static struct dice dice;

static uint32_t below(uint64_t limit)
{
    return dice_below(&dice, limit);
}

static uint8_t *start_of(const struct spot *spot)
{
    return bundle.files[spot->file].bytes + spot->offset;
}

/* NULL if there is none. */
static const struct spot *pick_spot(enum bundle_file file, enum spot_kind kind)
{
    const struct spot *picked = NULL;
    uint32_t seen = 0;
    for (const struct spot *spot = bundle.spots; spot < bundle.spots + bundle.spot_count; spot++)
        if (spot->file == file && spot->kind == kind && below(++seen) == 0)
            picked = spot;
    return picked;
}

/* ---- Numbers and bytes ---- */

static uint64_t changed_number(uint64_t old, unsigned bits)
{
    static const unsigned edges[] = {7, 8, 14, 16, 24, 28, 31, 32, 33, 40, 48, 49, 56, 62, 63};
    switch (below(8)) {
    case 0:
        return below(5);
    case 1:
        return below(100);
    case 2:
        return old + below(5) - 2;
    case 3:
        return old + 8 * (uint64_t)below(17) - 64;
    case 4:
        return old ^ UINT64_C(1) << below(bits);
    case 5:
        return UINT64_MAX - below(3);
    case 6:
        return (UINT64_C(1) << dice_pick(&dice, edges) % bits) - below(3);
    default:
        return dice_next(&dice) >> below(64);
    }
}

static void change_field(void *field, size_t width)
{
    le64 value = {0};
    memcpy(&value, field, width);
    value = make64(changed_number(get64(value), 8 * (unsigned)width));
    memcpy(field, &value, width);
}

/* A field of any width, on a multiple of that from the start. */
static void change_fields(void *start, size_t size)
{
    size_t width = (size_t)1 << below(4);
    while (width > size)
        width /= 2;
    if (width > 0)
        change_field((uint8_t *)start + below(size / width) * width, width);
}

/* A recno whose records have a gigabyte is no damage, but would look like it. */
static void keep_records_small(uint8_t *bytes, size_t size)
{
    struct stored_table *table = (struct stored_table *)bytes;
    if (size == sizeof *table && get32(table->record_size) <= INT32_MAX)
        table->record_size = make32(get32(table->record_size) % 4096);
}

/* Any change to an entry may shift one.  In an operation it follows the sizes of key and value. */
static void keep_logged_records_small(struct file *file)
{
    enum { SIZE = sizeof(struct stored_table) };
    uint8_t sizes[2 * LONGEST_VARINT];
    size_t length = (size_t)(varint_put(varint_put(sizes, 0), SIZE) - sizes);
    for (size_t at = length; at + SIZE <= file->size; at++)
        if (memcmp(file->bytes + at - length, sizes, length) == 0)
            keep_records_small(file->bytes + at, SIZE);
}

/* Notes, stubs and runs start with what matters, and the keys of runs end with it. */
static void change_bytes(uint8_t *bytes, size_t size)
{
    size_t edge = min64(size, 8 << below(3));
    size_t at = below(size);
    uint8_t varint[LONGEST_VARINT];
    size_t length = (size_t)(varint_put(varint, changed_number(0, 64)) - varint);
    switch (size == 0 ? 0 : below(6)) {
    case 0:
        change_fields(bytes, edge);
        break;
    case 1:
        change_fields(bytes + size - edge, edge);
        break;
    case 2:
        change_fields(bytes, size);
        break;
    case 3:
        memcpy(bytes + at, varint, min64(length, size - at));
        break;
    default:
        change_field(bytes + at, 1);
    }
    keep_records_small(bytes, size);
}

static void change_name(char *name, size_t capacity)
{
    static const char *const names[] = {"",
                                        DATABASE_NAME,
                                        DATABASE_NAME ".trans",
                                        TWIN_NAME ".trans",
                                        "/cage/" DATABASE_NAME,
                                        "/cage/" DATABASE_NAME ".trans",
                                        "/cage/" TWIN_NAME,
                                        "/cage/" TWIN_NAME,
                                        "/cage/absent",
                                        "/cage/.."};
    memset(name, 0, capacity);
    if (below(4) == 0)
        memset(name, 'n', capacity - below(below(2) ? 8 : capacity));
    else
        strncpy(name, dice_pick(&dice, names), capacity - 1);
}

/* ---- Pages ---- */

static void change_stub(struct stub *stub)
{
    const struct spot *block = pick_spot(FILE_ARCHIVE, SPOT_ARCHIVED);
    if (block == NULL || below(3) == 0) {
        change_field(&stub->level, 1);
        return;
    }
    uint64_t sum = get64(((const struct stored_archived *)start_of(block))->checksum);
    stub->ref =
        (struct archive_ref){make64(block->offset), make32(block->size), make32((uint32_t)sum)};
}

static void change_value(uint8_t *bytes, size_t size)
{
    if (size == sizeof(struct stub) && bytes[0] == ARCHIVED && below(2) == 0)
        change_stub((struct stub *)bytes);
    else
        change_bytes(bytes, size);
}

static void change_items(uint8_t *bytes, uint32_t size)
{
    struct item_page page;
    struct item item;
    uint32_t index;
    if (below(6) == 0 || !item_page_open(&page, bytes, size) || page.count == 0 ||
        !item_get(&page, index = below(page.count), &item)) {
        change_fields(bytes, min64(size, sizeof(struct item_head)));
        return;
    }
    struct item_slot *slots = (struct item_slot *)(bytes + sizeof(struct item_head));
    uint32_t left = get32(slots[index].offset);
    uint8_t *start = bytes + size - left;
    switch (below(8)) {
    case 0:
        change_fields(&slots[index], sizeof *slots);
        break;
    case 1:
        slots[index].offset = slots[below(page.count)].offset;
        if (below(2) == 0)
            slots[index].tag = slots[below(page.count)].tag;
        break;
    case 2:
        change_field(start + below(min64(left, 4)), 1);
        break;
    case 3:
    case 4:
        if (item.key.outside == 0)
            change_bytes((uint8_t *)item.key.bytes, item.key.size);
        else
            change_bytes(start, min64(left, 12));
        break;
    default:
        if (item.value.outside == 0)
            change_value((uint8_t *)item.value.bytes, item.value.size);
        else
            change_bytes(start, min64(left, 16 + (item.key.outside == 0 ? item.key.size : 8)));
    }
}

static void change_ref(struct block_ref *ref)
{
    struct file *file = &bundle.files[FILE_DATABASE];
    uint64_t address = get64(ref->address);
    struct block_head *head = address >= HEADER_AREA && address <= file->size - BLOCK_HEAD
                                  ? (struct block_head *)(file->bytes + address)
                                  : NULL;
    struct block_ref *other = (struct block_ref *)start_of(pick_spot(FILE_DATABASE, SPOT_REF));
    struct block_ref old = *ref;
    switch (below(head != NULL ? 7 : 4)) {
    case 0:
        change_field(&ref->address, sizeof ref->address);
        break;
    case 1:
        *ref = (struct block_ref){.address = make64(below(2))};
        break;
    case 2:
        *ref = *other;
        break;
    case 3:
        *ref = *other;
        *other = old;
        break;
    case 4:
        change_field(&ref->size, sizeof ref->size);
        if (below(4) != 0)
            head->size = ref->size;
        break;
    case 5:
        head->kind = (uint8_t)below(PAGE_ROOT + 2);
        break;
    default:
        change_fields(&head->birth, BLOCK_HEAD - offsetof(struct block_head, birth));
    }
}

/* ---- The archive ---- */

static void change_archived(struct stored_archived *block)
{
    uint32_t label_size = get32(block->label_size);
    uint32_t size = get32(block->size);
    uint8_t *contents = (uint8_t *)(block + 1) + label_size;
    struct directory_entry *entry =
        (struct directory_entry *)contents + below(size / sizeof *entry);
    if (below(16) == 0) { /* its contents start elsewhere */
        block->label_size = make32(below(label_size + size + 1));
        block->size = make32(label_size + size - get32(block->label_size));
    } else if (size > 0 && size % sizeof *entry == 0 && below(2) == 0) {
        if (below(2) == 0)
            change_stub(&entry->stub);
        else
            entry->end = make_be64(changed_number(get_be64(entry->end.bytes), 64));
    } else {
        change_bytes(contents, size);
    }
}

/* ---- The intention file ---- */

/* Replace `size` bytes at `at`.  The new ones may be the file's own. */
static void splice(uint8_t *at, size_t size, const void *bytes, size_t new_size)
{
    static uint8_t copy[BUNDLE_CAPACITY];
    struct file *file = &bundle.files[FILE_INTENTION];
    bytes_put(copy, bytes, new_size);
    memmove(at + new_size, at + size, (size_t)(file->bytes + file->size - at) - size);
    bytes_put(at, copy, new_size);
    file->size = (uint32_t)(file->size - size + new_size);
}

/* The same within a payload. */
static void splice_payload(struct stored_entry *entry, uint8_t *at, size_t size, const void *bytes,
                           size_t new_size)
{
    uint32_t before = get32(entry->size);
    uint32_t after = (uint32_t)(before - size + new_size);
    splice(at, size, bytes, new_size);
    splice((uint8_t *)(entry + 1) + after, -before % 8, &(le64){0}, -after % 8);
    entry->size = make32(after);
    if (entry->type == ENTRY_PREPARE && before >= PREPARE_HEAD) {
        le32 *operations = (le32 *)((uint8_t *)(entry + 1) + AT_OPERATIONS_SIZE);
        *operations = make32(get32(*operations) + after - before);
    }
}

static void change_list(struct stored_entry *entry)
{
    uint8_t *at = (uint8_t *)(entry + 1) + sizeof(le64);
    const uint8_t *end = (uint8_t *)(entry + 1) + get32(entry->size);
    struct listed_page *picked = NULL;
    for (uint32_t seen = 0; end - at >= (ptrdiff_t)sizeof *picked;) {
        uint64_t span = listed_span(get32(((struct listed_page *)at)->size));
        if (span > (size_t)(end - at))
            break;
        if (below(++seen) == 0)
            picked = (struct listed_page *)at;
        at += span;
    }
    if (picked == NULL)
        return;
    uint32_t size = get32(picked->size);
    uint32_t shorter = below(size);
    switch (below(8)) {
    case 0:
        change_fields(picked, sizeof *picked);
        break;
    case 1:
        picked->id = make64(
            page_id_of(below(SPACE_COUNT), changed_number(page_number_of(get64(picked->id)), 49)));
        break;
    case 2:
        splice_payload(entry, (uint8_t *)picked, listed_span(size), NULL, 0);
        break;
    case 3:
        picked->size = make32(shorter);
        splice_payload(entry, (uint8_t *)(picked + 1), listed_span(size) - listed_span(shorter),
                       NULL, 0);
        break;
    default:
        if (picked->kind == PAGE_ITEMS)
            change_items((uint8_t *)(picked + 1), size);
        else
            change_bytes((uint8_t *)(picked + 1), size);
    }
}

struct placed {
    struct operation operation;
    uint8_t *start;
    size_t size;
};

static bool pick_operation(struct stored_entry *entry, struct placed *picked)
{
    uint8_t *payload = (uint8_t *)(entry + 1);
    uint32_t size = get32(entry->size);
    uint32_t skipped = entry->type == ENTRY_ITEMS ? 0 : sizeof(struct stored_name);
    if (entry->type == ENTRY_PREPARE && size >= PREPARE_HEAD)
        skipped = size - get32(*(le32 *)(payload + AT_OPERATIONS_SIZE));
    uint32_t seen = 0;
    for (const uint8_t *at = payload + min64(skipped, size); at < payload + size;) {
        struct placed next = {.start = (uint8_t *)at};
        if (operation_get(&at, payload + size, &next.operation) != DBM_OK)
            break;
        next.size = (size_t)(at - next.start);
        if (below(++seen) == 0)
            *picked = next;
    }
    return seen > 0;
}

/* Gives it the bytes of `memory`, and perhaps another size. */
static void change_part(struct item_part *part, uint8_t memory[MOST_GROWTH])
{
    size_t kept = min64(part->size, MOST_GROWTH);
    memset(bytes_put(memory, part->bytes, kept), (int)below(3), MOST_GROWTH - kept);
    *part = part_of(memory, below(3) == 0 ? changed_number(kept, 10) % MOST_GROWTH : kept);
    if (part->size == kept)
        change_value(memory, kept);
}

static void change_operation(struct stored_entry *entry)
{
    static uint8_t encoded[BUNDLE_CAPACITY];
    uint8_t memory[MOST_GROWTH];
    struct placed placed = {0}, other = {0};
    if (!pick_operation(entry, &placed))
        return;
    if (!pick_operation((struct stored_entry *)start_of(pick_spot(FILE_INTENTION, SPOT_ENTRY)),
                        &other))
        other = placed;
    struct operation *operation = &placed.operation;
    size_t replaced = below(4) == 0 ? 0 : placed.size;
    switch (below(9)) {
    case 0:
        splice_payload(entry, placed.start, placed.size, NULL, 0);
        return;
    case 1:
        change_bytes(placed.start, min64(placed.size, 8));
        return;
    case 2:
        *operation = other.operation;
        break;
    case 3:
        operation->kind = below(OPERATION_STAMP + 1);
        operation->record.value.size *= below(2);
        break;
    case 4:
        operation->part = part_id_of(part_slot(operation->part), below(TABLE_PARTS));
        break;
    case 5:
        operation->part =
            part_id_of((uint32_t)changed_number(0, 16) % TABLE_SLOTS, part_kind(operation->part));
        break;
    case 6:
        change_part(&operation->record.key, memory);
        break;
    default:
        change_part(&operation->record.value, memory);
    }
    size_t size = (size_t)(operation_put(encoded, operation) - encoded);
    splice_payload(entry, placed.start, replaced, encoded, size);
}

static void change_entry(const struct spot *spot)
{
    struct stored_entry *entry = (struct stored_entry *)start_of(spot);
    uint8_t *payload = (uint8_t *)(entry + 1);
    uint32_t size = get32(entry->size);
    const struct spot *other = pick_spot(FILE_INTENTION, SPOT_ENTRY);
    uint32_t kept = below(size);
    switch (below(24)) {
    case 0:
        splice(start_of(spot), round_up(spot->size, 8), NULL, 0);
        break;
    case 1:
        splice(start_of(spot), 0, start_of(other), round_up(other->size, 8));
        break;
    case 2:
        change_fields(&entry->size, sizeof *entry - sizeof entry->checksum);
        break;
    case 3:
        splice_payload(entry, payload + kept, size - kept, NULL, 0);
        break;
    case 4:
        change_bytes(payload, size);
        break;
    default:
        if (entry->type == ENTRY_LIST)
            change_list(entry);
        else if (entry->type == ENTRY_PREPARE && size >= PREPARE_HEAD && below(4) == 0)
            *(le32 *)(payload + AT_ROLE) = make32(below(ROLE_COORDINATOR + 1));
        else if (entry->type == ENTRY_PREPARE && below(2) == 0)
            change_fields(payload, min64(size, PREPARE_HEAD + 24));
        else
            change_operation(entry);
    }
}

/* ---- The whole ---- */

static void change_file(enum bundle_file file)
{
    static const enum spot_kind of_database[] = {
        SPOT_ITEMS, SPOT_ITEMS, SPOT_ITEMS, SPOT_ITEMS, SPOT_ITEMS,  SPOT_ITEMS,  SPOT_BYTES,
        SPOT_BYTES, SPOT_BYTES, SPOT_REF,   SPOT_REF,   SPOT_FIELDS, SPOT_FIELDS, SPOT_FIELDS,
        SPOT_NAME,  SPOT_ROOT,  SPOT_ROOT,  SPOT_ROOT,  SPOT_CONTROL};
    const struct spot *spot = file == FILE_INTENTION ? pick_spot(file, SPOT_ENTRY)
                              : file == FILE_ARCHIVE ? pick_spot(file, SPOT_ARCHIVED)
                                                     : NULL;
    while (spot == NULL)
        spot = pick_spot(FILE_DATABASE, dice_pick(&dice, of_database));
    uint8_t *start = start_of(spot);
    switch (spot->kind) {
    case SPOT_FIELDS:
    case SPOT_ROOT:
    case SPOT_CONTROL:
        (below(2) == 0 ? change_field : change_fields)(start, spot->size);
        break;
    case SPOT_NAME:
        change_name((char *)start, spot->size);
        break;
    case SPOT_BYTES:
        change_bytes(start, spot->size);
        break;
    case SPOT_REF:
        change_ref((struct block_ref *)start);
        break;
    case SPOT_ITEMS:
        change_items(start, spot->size);
        break;
    case SPOT_ENTRY:
        change_entry(spot);
        keep_logged_records_small(&bundle.files[FILE_INTENTION]);
        bundle.plan |= 1U << STEP_POWER_CUT;
        break;
    case SPOT_ARCHIVED:
        change_archived((struct stored_archived *)start);
        break;
    }
}

/* Steps that cost much, or that keep others from happening, are rare. */
static void change_plan(void)
{
    static const uint8_t odds[STEPS] = {
        [STEP_TWIN] = 6,    [STEP_FLUSHED] = 2,   [STEP_INSPECT] = 8,  [STEP_SALVAGE] = 12,
        [STEP_POOL] = 2,    [STEP_READ_ONLY] = 8, [STEP_CHECK] = 3,    [STEP_SMALL_LIMITS] = 6,
        [STEP_READ] = 3,    [STEP_PAST] = 3,      [STEP_RESOLVE] = 2,  [STEP_MIRROR] = 16,
        [STEP_WRITE] = 2,   [STEP_VACUUM] = 3,    [STEP_RESHAPE] = 4,  [STEP_BACKUP] = 6,
        [STEP_COMPACT] = 4, [STEP_REOPEN] = 6,    [STEP_POWER_CUT] = 8};
    bundle.plan = 0;
    for (enum plan_step step = 0; step < STEPS; step++)
        bundle.plan |= (uint32_t)dice_one_in(&dice, odds[step]) << step;
    bundle.choices = (uint32_t)dice_next(&dice);
    bundle.scar = below(bundle_plans(&bundle, STEP_SALVAGE) ? 2 : 16) == 0 ? below(UINT32_MAX) : 0;
}

static size_t mutate(enum bundle_file usual, uint8_t *bytes, size_t size, size_t capacity,
                     uint64_t seed)
{
    dice = (struct dice){.seed = seed};
    bundle_unpack(&bundle, bytes, size);
    if (below(4) != 0)
        change_plan();
    if (below(8) != 0)
        change_file(below(5) == 0 ? FILE_DATABASE : usual);
    size_t new_size = bundle_pack(&bundle, bytes, capacity);
    return new_size > 0 ? new_size : size;
}

size_t mutate_database(uint8_t *bytes, size_t size, size_t capacity, uint64_t seed)
{
    return mutate(FILE_DATABASE, bytes, size, capacity, seed);
}

size_t mutate_intention(uint8_t *bytes, size_t size, size_t capacity, uint64_t seed)
{
    return mutate(FILE_INTENTION, bytes, size, capacity, seed);
}

size_t mutate_archive(uint8_t *bytes, size_t size, size_t capacity, uint64_t seed)
{
    return mutate(FILE_ARCHIVE, bytes, size, capacity, seed);
}
