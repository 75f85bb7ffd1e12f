/* sdbm_test.c - files of Perl's SDBM_File, and files that must not be taken for them. */
#include "tests/foreign/sample.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { PAGE = 1024 };

static void put_hex(FILE *to, Datum datum, char after)
{
    for (int i = 0; i < datum.dsize; i++)
        fprintf(to, "%02x", (unsigned char)datum.dptr[i]);
    fputc(after, to);
}

static struct sample make(struct recipe recipe)
{
    static const char script[] =
        "use Fcntl; use SDBM_File;"
        "tie my %db, 'SDBM_File', 'db', O_RDWR | O_CREAT | O_TRUNC, 0600 or die $!;"
        "my @deleted;"
        "while (<>) {"
        "    my ($key, $value, $deleted) = split /,/;"
        "    $db{pack 'H*', $key} = pack 'H*', $value;"
        "    push @deleted, pack 'H*', $key if $deleted == 1;"
        "}"
        "delete @db{@deleted};";
    struct sample sample = sample_make(recipe);
    FILE *list = fopen("list", "w");
    assert_non_null(list);
    for (const struct record *r = sample.records; r < sample.records + sample.count; r++) {
        put_hex(list, r->key, ',');
        put_hex(list, r->value, ',');
        fprintf(list, "%d\n", r->deleted);
    }
    assert_int_equal(fclose(list), 0);

    int perl = child_fork();
    if (perl == 0)
        child_check(execlp("perl", "perl", "-e", script, "list", (char *)NULL) == 0);
    assert_int_equal(child_wait(perl), 0);
    return sample;
}

static void swap_offsets(void)
{
    size_t size;
    uint8_t *bytes = file_read("db.pag", &size);
    for (uint8_t *page = bytes; page < bytes + size; page += PAGE) {
        uint16_t count;
        memcpy(&count, page, sizeof count);
        for (size_t i = 0; i <= (count == 0 ? 2U : count); i++) {
            uint8_t first = page[2 * i];
            page[2 * i] = page[2 * i + 1];
            page[2 * i + 1] = first;
        }
    }
    file_write("db.pag", bytes, size);
    free(bytes);
}

static void both_byte_orders_are_read(void **state)
{
    (void)state;
    static const struct recipe recipes[] = {
        {.keys = 200, .longest = 400}, /* mostly holes */
        {.keys = 1200, .longest = 60},
        {.keys = 1200, .longest = 60, .deleted = 9},
        {.keys = 200, .longest = 100, .deleted = 10},
        {.keys = 1, .longest = 10},
    };
    for (size_t i = 0; i < sizeof recipes / sizeof *recipes; i++) {
        struct sample sample = make(recipes[i]);
        assert_file_reads("db.pag", FOREIGN_SDBM, &sample);
        assert_int_equal(unlink("db.dir"), 0);
        swap_offsets();
        assert_file_reads("db.pag", FOREIGN_SDBM, &sample);
        sample_free(&sample);
    }
}

static void damage_is_noticed(void **state)
{
    (void)state;
    struct sample sample = make((struct recipe){.keys = 200, .longest = 60});
    assert_cuts_are_noticed("db.pag", PAGE);

    size_t size;
    uint8_t *bytes = file_read("db.pag", &size);
    patch("db.pag", PAGE + 2, 2, PAGE + 1);
    assert_refused("db.pag", DBM_CORRUPT, "offset 1024");
    memcpy(bytes + PAGE, bytes, PAGE);
    file_write("db.pag", bytes, size);
    assert_refused("db.pag", DBM_CORRUPT, "offset 1024");
    free(bytes);
    sample_free(&sample);
}

static void assert_ghosts(const struct sample *sample)
{
    assert_file_reads("db.pag", FOREIGN_SDBM, sample);
    struct opened opened = opened_as("db.pag", FOREIGN_SDBM);
    while (foreign_next(opened.file, &(Datum){0}, &(Datum){0}) == DBM_OK)
        continue;
    assert_int_equal(foreign_facts(opened.file).ghosts, 1);
    opened_close(opened);
}

/* Add a record's key to the first page, with an empty value. */
static void add_ghost(const uint8_t *bytes, size_t size, Datum key)
{
    uint8_t *changed = malloc(size);
    assert_non_null(changed);
    memcpy(changed, bytes, size);
    uint16_t words[PAGE / 2];
    memcpy(words, bytes, PAGE);
    size_t count = words[0], start = words[count] - (size_t)key.dsize;
    assert_in_range(start, 2 * (count + 3), PAGE);
    words[count + 1] = words[count + 2] = (uint16_t)start;
    words[0] += 2;
    memcpy(changed, words, PAGE);
    memcpy(changed + start, key.dptr, (size_t)key.dsize);
    file_write("db.pag", changed, size);
    free(changed);
}

/* Most keys were once in the first page, and the rest still are. */
static void a_ghost_does_not_displace_its_key(void **state)
{
    (void)state;
    struct sample sample = make((struct recipe){.keys = 60, .longest = 24, .deleted = 3});
    size_t size;
    uint8_t *bytes = file_read("db.pag", &size);
    assert_true(size > PAGE);
    for (size_t i = 0; i < sample.count; i++) {
        if (!sample.records[i].deleted) {
            add_ghost(bytes, size, sample.records[i].key);
            assert_ghosts(&sample);
        }
    }
    free(bytes);
    sample_free(&sample);
}

static void a_dir_that_leaves_pages_out_is_refused(void **state)
{
    (void)state;
    struct sample sample = make((struct recipe){.keys = 200, .longest = 60});
    assert_int_equal(truncate("db.dir", 0), 0);
    assert_refused("db.pag", DBM_CORRUPT, "its .dir does not lead");
    struct opened opened;
    assert_rc(opened_try("db.pag", &opened), DBM_CORRUPT);
    opened_close(opened);
    sample_free(&sample);
}

static void assert_unknown(const uint8_t *bytes, size_t size)
{
    file_write("other", bytes, size);
    assert_refused("other", DBM_FOREIGN, "not a database of");
}

static void other_files_are_not_taken_for_sdbm(void **state)
{
    (void)state;
    static const char *const lines[] = {"key\tvalue\n", "VERSION=3\nformat=bytevalue\n", "\n",
                                        "# GDBM dump file\n"};
    uint8_t bytes[4 * PAGE];
    struct rng rng = {1};
    for (size_t size = 0; size <= sizeof bytes; size += PAGE / 2) {
        memset(bytes, 0, sizeof bytes);
        assert_unknown(bytes, size);
        for (size_t line = 0; line < sizeof lines / sizeof *lines; line++) {
            size_t length = strlen(lines[line]);
            for (size_t i = 0; i < size; i++)
                bytes[i] = (uint8_t)lines[line][i % length];
            assert_unknown(bytes, size);
            for (size_t i = 0; i < size; i++) /* as UTF-16 */
                bytes[i] = i % 2 != 0 ? 0 : (uint8_t)lines[line][i / 2 % length];
            assert_unknown(bytes, size);
        }
        for (int round = 0; round < 50; round++) {
            rng_fill(&rng, bytes, size);
            assert_unknown(bytes, size);
        }
    }
}

static void our_own_files_are_not_taken_for_sdbm(void **state)
{
    (void)state;
    char path[4096];
    size_t size;
    const char *top = getenv("TDBM_SRCDIR");
    assert_non_null(top);
    snprintf(path, sizeof path, "%s/tests/formats/1/closed.tdbm", top);
    uint8_t *bytes = file_read(path, &size);
    assert_unknown(bytes, size);
    free(bytes);
}

int test_sdbm(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(both_byte_orders_are_read),
        scratch_test(damage_is_noticed),
        scratch_test(a_ghost_does_not_displace_its_key),
        scratch_test(a_dir_that_leaves_pages_out_is_refused),
        scratch_test(other_files_are_not_taken_for_sdbm),
        scratch_test(our_own_files_are_not_taken_for_sdbm),
    };
    return cmocka_run_group_tests_name("sdbm", tests, NULL, NULL);
}
