/* db185_test.c - files of the real db 1.85, for which Debian has a library but no header. */
#include "tests/foreign/sample.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

enum { LITTLE = 1234, BIG = 4321, CACHE = 16 << 20 };
enum method { BTREE, HASH };

struct thing {
    void *data;
    size_t size;
};

/* The start of a DB. */
struct old_db {
    enum method method;
    int (*close)(struct old_db *);
    int (*del)(const struct old_db *, const struct thing *, unsigned);
    int (*get)(const struct old_db *, const struct thing *, struct thing *, unsigned);
    int (*put)(const struct old_db *, struct thing *, const struct thing *, unsigned);
    int (*seq)(const struct old_db *, struct thing *, struct thing *, unsigned);
};

struct hash_info {
    unsigned page_size, fill_factor, expected, cache_size;
    uint32_t (*hash)(const void *, size_t);
    int order;
};

/* LeakSanitizer asks for these.  The library never frees its copy of the last big pair. */
const char *__lsan_default_suppressions(void)
{
    return "leak:libdb1.so";
}

static struct old_db *create(enum method method, const struct hash_info *info)
{
    struct old_db *(*open_db)(const char *, int, int, enum method, const struct hash_info *);
    void *library = dlopen("libdb1.so.2", RTLD_NOW);
    if (library == NULL)
        fail_msg("%s (Debian: libdb1-compat)", dlerror());
    *(void **)&open_db = dlsym(library, "dbopen");
    scratch_clear();
    struct old_db *db = open_db("db", O_RDWR | O_CREAT, 0600, method, info);
    assert_non_null(db);
    return db;
}

static struct thing theirs(Datum ours)
{
    return (struct thing){ours.dptr, (size_t)ours.dsize};
}

static struct sample make(struct recipe recipe, struct hash_info info)
{
    struct sample sample = sample_make(recipe);
    info.cache_size = CACHE;
    struct old_db *db = create(HASH, &info);
    for (const struct record *r = sample.records; r < sample.records + sample.count; r++) {
        struct thing key = theirs(r->key), value = theirs(r->value);
        assert_int_equal(db->put(db, &key, &value, 0), 0);
    }
    for (const struct record *r = sample.records; r < sample.records + sample.count; r++) {
        struct thing key = theirs(r->key);
        if (r->deleted)
            assert_int_equal(db->del(db, &key, 0), 0);
    }
    assert_int_equal(db->close(db), 0);
    return sample;
}

static void check(struct recipe recipe, struct hash_info info)
{
    struct sample sample = make(recipe, info);
    assert_file_reads("db", FOREIGN_DB185_HASH, &sample);
    sample_free(&sample);
}

static void every_page_size_and_byte_order_is_read(void **state)
{
    (void)state;
    struct recipe recipe = {.keys = 800, .longest = 50};
    check(recipe, (struct hash_info){.page_size = 256, .order = LITTLE});
    check(recipe, (struct hash_info){.page_size = 32768, .order = BIG});
    check(recipe, (struct hash_info){.page_size = 512, .fill_factor = 100, .order = BIG});
    recipe.keys = 20;
    check(recipe, (struct hash_info){.page_size = 256, .fill_factor = 8, .expected = 1000});
}

static void big_pairs_are_read(void **state)
{
    (void)state;
    check((struct recipe){.keys = 300, .longest = 1500},
          (struct hash_info){.page_size = 256, .order = BIG});
    check((struct recipe){.keys = 300, .longest = 20000},
          (struct hash_info){.page_size = 4096, .order = LITTLE});
}

static void deleted_records_stay_deleted(void **state)
{
    (void)state;
    struct hash_info info = {.page_size = 512};
    check((struct recipe){.keys = 500, .longest = 1500, .deleted = 8}, info);
    check((struct recipe){.keys = 200, .longest = 100, .deleted = 10}, info);
    check((struct recipe){.keys = 0}, info);
}

/* The library garbles a key that it stores where a big pair was.  That is no reason to refuse. */
static void a_key_that_the_library_garbled_is_read_as_it_reads_it(void **state)
{
    (void)state;
    enum { FIRST = 3 };
    static char big[1000];
    struct old_db *db =
        create(HASH, &(struct hash_info){.page_size = 256, .expected = 64, .fill_factor = 1});
    struct thing key = theirs(text("key")), value = theirs(text("value"));
    assert_int_equal(db->put(db, &key, &(struct thing){big, sizeof big}, 0), 0);
    assert_int_equal(db->del(db, &key, 0), 0);
    assert_int_equal(db->put(db, &key, &value, 0), 0);
    assert_int_equal(db->seq(db, &key, &value, FIRST), 0);
    char listed[8];
    int size = (int)key.size;
    assert_in_range(size, 3, 4);
    memcpy(listed, key.data, key.size);
    assert_int_equal(db->close(db), 0);

    struct opened opened = opened_as("db", FOREIGN_DB185_HASH);
    struct record record;
    assert_ok(foreign_next(opened.file, &record.key, &record.value));
    assert_true(datum_equal(record.key, (Datum){.dptr = listed, .dsize = size}));
    assert_true(datum_equal(record.value, text("value")));
    assert_rc(foreign_next(opened.file, &record.key, &record.value), DBM_NOTFOUND);
    opened_close(opened);
}

static uint32_t own_hash(const void *key, size_t size)
{
    return size == 0 ? 7 : (uint32_t)size + ((const uint8_t *)key)[size - 1];
}

static void a_writers_own_hash_hides_nothing(void **state)
{
    (void)state;
    check((struct recipe){.keys = 150, .longest = 50, .deleted = 2},
          (struct hash_info){.page_size = 256, .hash = own_hash});
}

static void a_b_tree_is_refused_by_name(void **state)
{
    (void)state;
    struct old_db *db = create(BTREE, NULL);
    struct thing key = theirs(text("key"));
    assert_int_equal(db->put(db, &key, &key, 0), 0);
    assert_int_equal(db->close(db), 0);
    assert_refused("db", DBM_FOREIGN, "B-tree of db 1.85");
}

static void damage_is_noticed(void **state)
{
    (void)state;
    struct sample sample = make((struct recipe){.keys = 60, .longest = 900},
                                (struct hash_info){.page_size = 256, .order = LITTLE});
    assert_cuts_are_noticed("db", 256);
    assert_changes_are_noticed("db", THEIR_NUMBER);
    assert_blank_pages_are_noticed("db", 256, THE_RECORDS);
    sample_free(&sample);
}

static uint32_t no_hash(const void *key, size_t size)
{
    (void)key;
    (void)size;
    return 0;
}

/* All keys are in the first bucket, which follows two pages of header.  Its link is the last. */
static void a_loop_is_noticed(void **state)
{
    (void)state;
    enum { PAGE = 256 };
    struct sample sample =
        make((struct recipe){.keys = 60, .longest = 24},
             (struct hash_info){.page_size = PAGE, .order = LITTLE, .hash = no_hash});
    size_t size;
    uint8_t *bytes = file_read("db", &size);
    const uint8_t *bucket = bytes + 2 * PAGE;
    uint64_t second = little_endian(bucket + 2 * little_endian(bucket, 2) - 2, 2);
    for (size_t at = 3 * PAGE; at < size; at += PAGE) {
        size_t last = 2 * little_endian(bytes + at, 2);
        if (last > 0 && last < PAGE && little_endian(bytes + at + last, 2) == 0)
            patch("db", at + last - 2, 2, second);
    }
    assert_refused("db", DBM_CORRUPT, "already in use");
    free(bytes);
    sample_free(&sample);
}

int test_db185(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(every_page_size_and_byte_order_is_read),
        scratch_test(big_pairs_are_read),
        scratch_test(deleted_records_stay_deleted),
        scratch_test(a_key_that_the_library_garbled_is_read_as_it_reads_it),
        scratch_test(a_writers_own_hash_hides_nothing),
        scratch_test(a_b_tree_is_refused_by_name),
        scratch_test(damage_is_noticed),
        scratch_test(a_loop_is_noticed),
    };
    return cmocka_run_group_tests_name("db 1.85", tests, NULL, NULL);
}
