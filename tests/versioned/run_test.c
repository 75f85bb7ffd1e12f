/* run_test.c - runs of versions and their patches, as units. */
#include "tests/versioned/fixture.h"

#include "backends/versioned/run.h"
#include "tests/versioned/listing.h"

#include <stdlib.h>
#include <string.h>

enum { LARGEST = 300, LONGEST = 6, ROOM = LONGEST * (LARGEST + 100) };

struct sample {
    uint32_t count;
    struct run_entry entries[LONGEST];
    uint8_t values[LONGEST][LARGEST];
    uint8_t run[ROOM];
    size_t ends[LONGEST];
};

/* Each is written into just the room that it asks for, so that a sanitizer sees any more. */
static void append(struct sample *sample, struct run_entry entry)
{
    uint32_t number = sample->count++;
    size_t start = number == 0 ? 0 : sample->ends[number - 1];
    uint8_t *room = test_malloc((size_t)run_entry_room(&entry));
    sample->entries[number] = entry;
    size_t size =
        (size_t)(run_write(room, &entry, number == 0 ? NULL : &sample->entries[number - 1], true) -
                 room);
    memcpy(sample->run + start, room, size);
    sample->ends[number] = start + size;
    test_free(room);
}

static struct item_part run_of(const struct sample *sample)
{
    return part_of(sample->run, sample->ends[sample->count - 1]);
}

static void assert_round_trip(const struct sample *sample, DbmBuffer *buffer)
{
    struct run_entry found;
    uint32_t count;
    assert_rc(run_find(run_of(sample), sample->entries[0].position - 1, buffer, &found, &count),
              DBM_NOTFOUND);
    for (uint32_t i = 0; i < sample->count; i++) {
        const struct run_entry *entry = &sample->entries[i];
        uint64_t last = i + 1 < sample->count ? entry[1].position - 1 : UINT64_MAX;
        assert_ok(
            run_find(run_of(sample), i % 2 == 0 ? last : entry->position, buffer, &found, &count));
        assert_true(count == i + 1 && found.position == entry->position &&
                    found.time == entry->time && found.kind == entry->kind &&
                    found.key_desc == entry->key_desc && found.value.desc == entry->value.desc);
        assert_int_equal(part_compare(&found.value, &entry->value), 0);
    }
}

/* Replace a few stretches by others, of the same length or not.  Few letters make for chance
 * likenesses. */
static uint32_t edit(uint8_t *bytes, uint32_t size, struct rng *rng)
{
    for (uint64_t edits = rng_below(rng, 4); edits > 0; edits--) {
        uint32_t at = (uint32_t)rng_below(rng, size + 1);
        uint32_t most = rng_below(rng, 4) == 0 ? LARGEST : 6;
        uint32_t removed = (uint32_t)rng_below(rng, min64(size - at, most) + 1);
        uint32_t added = rng_below(rng, 2) == 0
                             ? removed
                             : (uint32_t)rng_below(rng, min64(LARGEST - size + removed, most) + 1);
        memmove(bytes + at + added, bytes + at + removed, size - at - removed);
        for (uint32_t i = 0; i < added; i++)
            bytes[at + i] = (uint8_t)rng_below(rng, 3);
        size += added - removed;
    }
    return size;
}

static void make_sample(struct sample *sample, struct rng *rng)
{
    struct run_entry entry = {0};
    uint32_t size = (uint32_t)rng_below(rng, LARGEST);
    sample->count = 0;
    rng_fill(rng, sample->values[0], LARGEST);
    for (uint32_t i = 0; i < LONGEST; i++) {
        if (i > 0)
            memcpy(sample->values[i], sample->values[i - 1], LARGEST);
        size = edit(sample->values[i], size, rng);
        entry.position += 1 + (rng_next(rng) >> (4 + rng_below(rng, 60)));
        entry.time = (DbmTime)rng_next(rng);
        entry.kind = rng_below(rng, 8) == 0 ? RUN_DELETED : RUN_WHOLE;
        entry.key_desc = (uint8_t)rng_below(rng, 4);
        entry.value = part_of(sample->values[i], entry.kind == RUN_DELETED ? 0 : size);
        entry.value.desc = (uint8_t)rng_below(rng, 4);
        append(sample, entry);
    }
}

static void any_versions_come_back(void **state)
{
    (void)state;
    struct rng rng = rng_start(20);
    struct sample sample;
    DbmBuffer buffer = {0};
    for (unsigned i = test_scale(1500); i > 0; i--) {
        make_sample(&sample, &rng);
        assert_round_trip(&sample, &buffer);
    }
    free(buffer.bytes);
}

/* Every pair of strings of two letters, up to a length; in the middle of a text that makes a patch
 * worth while, and at its ends. */
static void every_small_change_comes_back(void **state)
{
    (void)state;
    enum { STRINGS = 32, AROUND = 12 };
    struct sample sample;
    DbmBuffer buffer = {0};
    for (unsigned pair = 0; pair < 3 * STRINGS * STRINGS; pair++) {
        unsigned strings[2] = {pair % STRINGS, pair / STRINGS % STRINGS};
        unsigned before = pair / STRINGS / STRINGS * AROUND / 2;
        sample.count = 0;
        for (unsigned i = 0; i < 2; i++) {
            size_t size = AROUND;
            memset(sample.values[i], 0, LARGEST);
            for (unsigned bits = strings[i]; bits > 1; bits /= 2)
                sample.values[i][before + size++ - AROUND] = bits % 2;
            append(&sample,
                   (struct run_entry){.position = i + 1, .value = part_of(sample.values[i], size)});
        }
        assert_round_trip(&sample, &buffer);
    }
    free(buffer.bytes);
}

static size_t cost_of(struct sample *sample, size_t size)
{
    sample->count = 0;
    append(sample, (struct run_entry){.position = 1, .value = part_of(sample->values[0], 250)});
    append(sample, (struct run_entry){.position = 2, .value = part_of(sample->values[1], size)});
    return sample->ends[1] - sample->ends[0];
}

static void a_patch_is_used_only_where_it_is_smaller(void **state)
{
    (void)state;
    struct rng rng = rng_start(21);
    struct sample sample;
    rng_fill(&rng, sample.values[0], LARGEST);
    memcpy(sample.values[1], sample.values[0], LARGEST);
    assert_in_range(cost_of(&sample, 250), 1, 8);
    assert_in_range(cost_of(&sample, 100), 1, 8);
    assert_in_range(cost_of(&sample, 260), 10, 22);
    memcpy(sample.values[1] + 110, sample.values[0] + 100, 150); /* an insertion */
    assert_in_range(cost_of(&sample, 260), 10, 22);
    for (size_t i = 0; i < LARGEST; i++)
        sample.values[1][i] = (uint8_t)~sample.values[0][i];
    assert_int_equal(cost_of(&sample, 250), 5 + 250);
}

/* From memory of just its size. */
static DbmRc read_all(const void *bytes, size_t size)
{
    Datum copy = datum_copy((Datum){(char *)bytes, (int)size, ALIGN0});
    DbmBuffer buffer = {0};
    struct run_entry found;
    uint32_t count;
    DbmRc rc = run_find(part_of(copy.dptr, size), UINT64_MAX, &buffer, &found, &count);
    if (rc == DBM_OK) {
        assert_true(found.value.size <= size);
        free(datum_copy((Datum){(char *)found.value.bytes, (int)found.value.size, ALIGN0}).dptr);
    }
    free(buffer.bytes);
    free(copy.dptr);
    return rc;
}

static void malformed_runs_are_refused(void **state)
{
    (void)state;
#define ANCHOR "\1\0\0\4wxyz"
#define CASE(bytes)                                                                                \
    {                                                                                              \
        (char *)(bytes), sizeof(bytes) - 1, ALIGN0                                                 \
    }
    static const Datum malformed[] = {
        CASE("\0\0\0\0"),                                     /* position 0 */
        CASE(ANCHOR "\0\0\0\0"),                              /* no further */
        CASE("\xff\xff\xff\xff\xff\xff\xff\xff\xff\1\0\0\0"), /* the open end */
        CASE("\1\0\x30\0"),                                   /* an unknown kind */
        CASE("\1\0\x10\2\0\0"),                               /* a patch for an anchor */
        CASE(ANCHOR "\1\0\x20\0\1\0\x10\2\0\0"),              /* a patch to a delete */
        CASE(ANCHOR "\1\0\x10\0"),                            /* an empty patch */
        CASE(ANCHOR "\1\0\x10\2\2\3"),                        /* a tail longer than the value */
        CASE(ANCHOR "\1\0\x10\2\6\5"),                        /* or than the one before */
        CASE(ANCHOR "\1\0\x10\6\xff\xff\xff\xff\7\0"),        /* a size out of nothing */
        CASE(ANCHOR "\1\0\x10\5\4\0\4\1!"),                   /* an edit past the value */
        CASE(ANCHOR "\1\0\x10\5\4\0\0\2!"),                   /* or past the patch */
    };
    static const Datum proper = CASE(ANCHOR "\1\0\x10\5\4\0\3\1!");
    assert_ok(read_all(proper.dptr, (size_t)proper.dsize));
    for (size_t i = 0; i < sizeof malformed / sizeof *malformed; i++)
        assert_rc(read_all(malformed[i].dptr, (size_t)malformed[i].dsize), DBM_CORRUPT);
}

static void no_cut_or_garbled_run_is_read_out_of_bounds(void **state)
{
    (void)state;
    struct rng rng = rng_start(22);
    struct sample sample;
    for (unsigned round = test_scale(4); round > 0; round--) {
        make_sample(&sample, &rng);
        size_t size = run_of(&sample).size;
        for (size_t at = 1, whole = 0; at < size; at++) {
            bool is_between = at == sample.ends[whole];
            whole += is_between;
            assert_rc(read_all(sample.run, at), is_between ? DBM_OK : DBM_CORRUPT);
            uint8_t kept = sample.run[at];
            sample.run[at] = (uint8_t)rng_next(&rng);
            DbmRc rc = read_all(sample.run, size);
            assert_true(rc == DBM_OK || rc == DBM_CORRUPT);
            sample.run[at] = kept;
        }
    }
}

int run_suite(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_versions_come_back),
        cmocka_unit_test(every_small_change_comes_back),
        cmocka_unit_test(a_patch_is_used_only_where_it_is_smaller),
        cmocka_unit_test(malformed_runs_are_refused),
        cmocka_unit_test(no_cut_or_garbled_run_is_read_out_of_bounds),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
