/* header_test.c - the header and its two copies. */
#include "tests/unit/suite.h"

#include "page/header.h"
#include "page/magic.h"

#include <fcntl.h>
#include <unistd.h>

static int fd;

static int create_file(void **state)
{
    int status = scratch_enter(state);
    fd = open("file", O_RDWR | O_CREAT, 0600);
    return fd < 0 ? -1 : status;
}

static int close_file(void **state)
{
    close(fd);
    return scratch_leave(state);
}

#define file_test(test) cmocka_unit_test_setup_teardown(test, create_file, close_file)

static struct header plain_header(uint32_t sequence)
{
    return (struct header){.version = FORMAT_VERSION,
                           .serial = 1,
                           .sequence = sequence,
                           .main.backend = DBM_BACKEND_HASH,
                           .page_size = SMALLEST_PAGE,
                           .unit = SMALLEST_UNIT,
                           .file_size = HEADER_AREA};
}

static void write_header(struct header header)
{
    require(ftruncate(fd, HEADER_AREA) == 0 && header_write(fd, &header) == 0);
}

static void assert_reads(uint32_t sequence, enum header_state expected, enum header_copies verdict)
{
    struct header header;
    enum header_state state;
    enum header_copies copies;
    assert_ok(header_read(fd, &header, &state));
    assert_ok(header_compare_copies(fd, &copies));
    require(header.sequence == sequence && state == expected && copies == verdict);
}

static void every_field_comes_back(void **state)
{
    (void)state;
    struct header header = plain_header(1);
    struct header back;
    enum header_state found;
    struct rng rng = rng_start(1);
    uint64_t *wide[] = {&header.id,      &header.hash_seed, &header.hash_check,  &header.generation,
                        &header.commits, &header.records,   &header.log.session, &header.log.salt,
                        &header.edition, &header.prepared,  &header.older_size};
    for (size_t i = 0; i < COUNT(wide); i++)
        *wide[i] = rng_next(&rng);
    header.file_size = UINT64_C(3) << 40;
    header.free_bytes = UINT64_C(1) << 40;
    for (unsigned space = 0; space < SPACE_COUNT; space++) {
        rng_fill(&rng, &header.maps[space].ref, sizeof(struct block_ref));
        header.maps[space].limit = PAGE_NUMBER_LIMIT - space;
    }
    header.serial = INT64_MAX;
    rng_fill(&rng, &header.root, sizeof header.root);
    header.log.required = true;
    memset(header.log.name, 'n', HEADER_LOG_NAME - 1);
    write_header(header);

    assert_ok(header_read(fd, &back, &found));
    for (size_t i = 0; i < COUNT(wide); i++)
        assert_memory_equal(wide[i], (char *)&back + ((char *)wide[i] - (char *)&header), 8);
    require(back.file_size == header.file_size && back.free_bytes == header.free_bytes);
    require(back.page_size == header.page_size && back.unit == header.unit);
    require(back.serial == header.serial && block_ref_equal(back.root, header.root));
    require(back.log.required && !back.log.spare);
    assert_memory_equal(back.maps, header.maps, sizeof back.maps);
    assert_string_equal(back.log.name, header.log.name);
}

static void the_second_copy_stands_in_for_a_torn_first(void **state)
{
    (void)state;
    uint8_t old[HEADER_SIZE];
    struct header header;
    enum header_state found;
    write_header(plain_header(1));
    assert_reads(1, HEADER_FIRST, COPIES_AGREE);
    require(pread(fd, old, sizeof old, 0) == sizeof old);

    write_header(plain_header(2));
    require(pwrite(fd, old, sizeof old, HEADER_SECOND_COPY) == sizeof old);
    assert_reads(2, HEADER_FIRST, COPIES_DIFFER);
    require(pwrite(fd, old, HEADER_SEQUENCE_AT, 0) == HEADER_SEQUENCE_AT);
    assert_reads(1, HEADER_SECOND, COPIES_DAMAGED);
    require(pwrite(fd, "!", 1, HEADER_SECOND_COPY + HEADER_SIZE - 1) == 1);
    assert_rc(header_read(fd, &header, &found), DBM_CORRUPT);
}

static void an_unfinished_creation_is_unborn_and_other_zeros_are_foreign(void **state)
{
    (void)state;
    static const off_t sizes[] = {0, 1, HEADER_AREA - 1, HEADER_AREA, HEADER_AREA + 1};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        struct header header = plain_header(7);
        enum header_state found = HEADER_FIRST;
        bool is_unborn = sizes[i] % HEADER_AREA == 0;
        require(ftruncate(fd, sizes[i]) == 0);
        assert_rc(header_read(fd, &header, &found), is_unborn ? DBM_OK : DBM_FOREIGN);
        require(header.sequence == 7 && (found == HEADER_UNBORN) == is_unborn);
    }
}

static void a_whole_header_that_makes_no_sense_is_corrupt(void **state)
{
    (void)state;
    struct header headers[10];
    for (size_t i = 0; i < COUNT(headers); i++)
        headers[i] = plain_header(1);
    headers[0].page_size = SMALLEST_PAGE / 2;
    headers[1].page_size = LARGEST_PAGE * 2;
    headers[2].unit = SMALLEST_UNIT / 2;
    headers[3].unit = SMALLEST_PAGE * 2;
    headers[4].file_size = HEADER_AREA - 1;
    headers[5].free_bytes = HEADER_AREA + 1;
    headers[6].maps[SPACE_HASH].limit = PAGE_NUMBER_LIMIT + 1;
    memset(headers[7].log.name, 'n', HEADER_LOG_NAME);
    headers[8].serial = 0;
    headers[9].serial = (uint64_t)INT64_MAX + 1;
    for (size_t i = 0; i < COUNT(headers); i++) {
        enum header_state found;
        write_header(headers[i]);
        assert_rc(header_read(fd, &headers[i], &found), DBM_CORRUPT);
    }
}

static void other_libraries_files_are_known_in_either_byte_order(void **state)
{
    (void)state;
    require(magic_format((uint8_t[MAGIC_BYTES]){0xcf, 0x9a, 0x57, 0x13}) == MAGIC_GDBM);
    require(magic_format((uint8_t[MAGIC_BYTES]){0x13, 0x57, 0x9a, 0xcd}) == MAGIC_GDBM);
    require(magic_format((uint8_t[MAGIC_BYTES]){0, 0x06, 0x15, 0x61}) == MAGIC_BERKELEY);
    require(magic_format((uint8_t[MAGIC_BYTES]){[12] = 0x62, 0x31, 0x05}) == MAGIC_BERKELEY);
    require(magic_format((const uint8_t *)"SQLite format 3") == MAGIC_UNKNOWN);
}

SUITE("header", file_test(every_field_comes_back),
      file_test(the_second_copy_stands_in_for_a_torn_first),
      file_test(an_unfinished_creation_is_unborn_and_other_zeros_are_foreign),
      file_test(a_whole_header_that_makes_no_sense_is_corrupt),
      cmocka_unit_test(other_libraries_files_are_known_in_either_byte_order))
