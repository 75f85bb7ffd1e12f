/* gdbm_test.c - files of the real gdbm, and the same as other machines would have written them. */
#include "tests/foreign/sample.h"

#include "page/magic.h"

#include <gdbm.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static datum theirs(Datum ours)
{
    return (datum){ours.dptr, ours.dsize};
}

static struct sample make(struct recipe recipe, int block_size, int flags)
{
    struct sample sample = sample_make(recipe);
    GDBM_FILE db = gdbm_open("db", block_size, GDBM_NEWDB | flags, 0600, NULL);
    assert_non_null(db);
    for (const struct record *r = sample.records; r < sample.records + sample.count; r++)
        assert_int_equal(gdbm_store(db, theirs(r->key), theirs(r->value), GDBM_INSERT), 0);
    for (const struct record *r = sample.records; r < sample.records + sample.count; r++)
        if (r->deleted)
            assert_int_equal(gdbm_delete(db, theirs(r->key)), 0);
    assert_int_equal(gdbm_close(db), 0);
    return sample;
}

static void check(struct recipe recipe, int block_size, int flags)
{
    struct sample sample = make(recipe, block_size, flags);
    assert_file_reads("db", FOREIGN_GDBM, &sample);
    sample_free(&sample);
}

static void every_block_size_is_read(void **state)
{
    (void)state;
    check((struct recipe){.keys = 1500, .longest = 3000, .deleted = 2}, 512, 0);
    check((struct recipe){.keys = 600, .longest = 40000}, 4096, GDBM_NUMSYNC);
    check((struct recipe){.keys = 100, .longest = 100}, 65536, 0);
}

static void deleted_records_stay_deleted(void **state)
{
    (void)state;
    check((struct recipe){.keys = 1000, .longest = 300, .deleted = 9}, 1024, GDBM_NUMSYNC);
    check((struct recipe){.keys = 100, .longest = 300, .deleted = 10}, 512, 0);
    check((struct recipe){.keys = 0}, 512, 0);
}

/* ---- Other machines ---- */

struct machine {
    uint32_t magic;
    size_t width;       /* of off_t */
    size_t bucket_head; /* offsetof(hash_bucket, h_table) */
    bool big_endian, unsigned_char;
};

static uint8_t *put(uint8_t *to, size_t width, uint64_t value, struct machine machine)
{
    for (size_t i = 0; i < width; i++)
        to[machine.big_endian ? width - 1 - i : i] = (uint8_t)(value >> 8 * i);
    return to + width;
}

static uint32_t hash_on(struct machine machine, Datum key)
{
    uint32_t hash = 0x238f13afU * (uint32_t)key.dsize;
    for (int i = 0; i < key.dsize; i++) {
        int byte = machine.unsigned_char ? (unsigned char)key.dptr[i] : (signed char)key.dptr[i];
        hash += (uint32_t)byte << i * 5 % 24;
    }
    return (1103515243 * hash + 12345) & INT32_MAX;
}

/* No such machine is at hand, so lay out its structs here: a header, a directory, the buckets. */
static void write_as(struct machine machine, const struct sample *sample)
{
    enum { BLOCK = 1024, BUCKET_BITS = 3, BUCKETS = 1 << BUCKET_BITS, ROOM = 65536 };
    static uint8_t file[ROOM];
    size_t width = machine.width, slot_size = 16 + width, end = (2 + BUCKETS) * BLOCK;
    size_t slots = (BLOCK - machine.bucket_head) / slot_size, entries = BLOCK / width;
    size_t counts[BUCKETS] = {0};
    memset(file, 0xff, sizeof file);

    for (const struct record *r = sample->records; r < sample->records + sample->count; r++) {
        uint32_t hash = hash_on(machine, r->key), bucket = hash >> (31 - BUCKET_BITS);
        uint8_t *table = file + (2 + bucket) * BLOCK + machine.bucket_head;
        size_t index = hash % slots, key_size = (size_t)r->key.dsize;
        assert_true(counts[bucket]++ < slots && end + key_size + (size_t)r->value.dsize <= ROOM);
        while (little_endian(table + index * slot_size, 4) != UINT32_MAX)
            index = (index + 1) % slots;
        uint8_t *at = put(table + index * slot_size, 4, hash, machine);
        memcpy(at, r->key.dptr, key_size < 4 ? key_size : 4);
        at = put(put(at + 4, width, end, machine), 4, key_size, machine);
        put(at, 4, (size_t)r->value.dsize, machine);
        memcpy(file + end, r->key.dptr, key_size);
        memcpy(file + end + key_size, r->value.dptr, (size_t)r->value.dsize);
        end += key_size + (size_t)r->value.dsize;
    }
    for (size_t i = 0; i < BUCKETS; i++) {
        uint8_t *at = file + (2 + i) * BLOCK + machine.bucket_head - 8;
        put(put(at, 4, BUCKET_BITS, machine), 4, counts[i], machine);
    }
    for (size_t i = 0; i < entries; i++)
        put(file + BLOCK + i * width, width, (2 + i * BUCKETS / entries) * BLOCK, machine);
    uint8_t *at = put(put(file, 4, machine.magic, machine), 4, BLOCK, machine);
    at = put(put(at, width, BLOCK, machine), 4, BLOCK, machine);
    at = put(put(at, 4, width == 8 ? 7 : 8, machine), 4, BLOCK, machine);
    put(put(at, 4, slots, machine), width, end, machine);
    file_write("db", file, end);
}

static void files_of_other_machines_are_read(void **state)
{
    (void)state;
    static const struct machine machines[] = {
        {0x13579acd, 4, 60, false, false}, {0x13579ad0, 4, 60, true, true},
        {0x13579ace, 4, 60, true, false},  {0x13579ace, 8, 112, false, false},
        {0x13579acf, 8, 84, false, false}, {0x13579acf, 8, 112, false, true},
        {0x13579ad1, 8, 112, true, true},
    };
    struct sample sample = sample_make((struct recipe){.keys = 150, .longest = 500});
    for (size_t i = 0; i < sizeof machines / sizeof *machines; i++) {
        write_as(machines[i], &sample);
        assert_file_reads("db", FOREIGN_GDBM, &sample);
    }
    sample_free(&sample);
}

/* ---- Damage ---- */

static void damage_is_noticed(void **state)
{
    (void)state;
    struct sample sample = make((struct recipe){.keys = 60, .longest = 700, .deleted = 1}, 512, 0);
    assert_cuts_are_noticed("db", 512);
    assert_changes_are_noticed("db", THEIR_NUMBER);
    assert_blank_pages_are_noticed("db", 512, THEIR_NUMBER);
    sample_free(&sample);
}

static void data_past_the_end_that_the_header_gives_is_noticed(void **state)
{
    (void)state;
    struct sample sample = make((struct recipe){.keys = 20, .longest = 30}, 512, 0);
    size_t size;
    free(file_read("db", &size));
    patch("db", size + 100, 1, 0);
    assert_file_reads("db", FOREIGN_GDBM, &sample);
    patch("db", size + 100, 1, 1);
    assert_refused("db", DBM_CORRUPT, "never closed");
    sample_free(&sample);
}

static void a_key_that_no_look_up_finds_is_damage(void **state)
{
    (void)state;
    enum { BUCKET_AT = 2048, SLOT = 24, SLOTS = 38 };
    struct machine machine = {0x13579acf, 8, 112, false, false};
    struct record twice[] = {{text("k"), text("1"), false}, {text("k"), text("2"), false}};
    write_as(machine, &(struct sample){twice, 2, 2});
    assert_refused("db", DBM_CORRUPT, "one key twice");

    /* The first slot becomes free, and its bucket's count follows. */
    uint32_t hash = hash_on(machine, text("k"));
    size_t slots_at = BUCKET_AT + (hash >> 28) * 1024 + machine.bucket_head;
    patch("db", slots_at + hash % SLOTS * SLOT, 4, UINT32_MAX);
    patch("db", slots_at - 4, 4, 1);
    assert_refused("db", DBM_CORRUPT, "no look-up finds it");
}

static void a_file_cut_under_the_reader_is_an_error(void **state)
{
    (void)state;
    struct sample sample = make((struct recipe){.keys = 300, .longest = 700}, 4096, 0);
    struct opened opened = opened_as("db", FOREIGN_GDBM);
    Datum key, value;
    assert_int_equal(truncate("db", 0), 0);
    assert_rc(foreign_next(opened.file, &key, &value), DBM_CORRUPT);
    assert_rc(foreign_next(opened.file, &key, &value), DBM_CORRUPT);
    assert_rc(foreign_fetch(opened.file, sample.records[1].key, &value), DBM_CORRUPT);
    opened_close(opened);
    sample_free(&sample);
}

static void our_disguise_is_not_taken_for_gdbm(void **state)
{
    (void)state;
    struct sample sample = make((struct recipe){.keys = 0}, 512, 0);
    patch("db", 0, 8, MAGIC_DISGUISE);
    assert_refused("db", DBM_FOREIGN, "not a database of gdbm");
    sample_free(&sample);
}

int test_gdbm(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(every_block_size_is_read),
        scratch_test(deleted_records_stay_deleted),
        scratch_test(files_of_other_machines_are_read),
        scratch_test(damage_is_noticed),
        scratch_test(data_past_the_end_that_the_header_gives_is_noticed),
        scratch_test(a_key_that_no_look_up_finds_is_damage),
        scratch_test(a_file_cut_under_the_reader_is_an_error),
        scratch_test(our_disguise_is_not_taken_for_gdbm),
    };
    return cmocka_run_group_tests_name("gdbm", tests, NULL, NULL);
}
