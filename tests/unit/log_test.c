/* log_test.c - the entries of the intention file: G1 and G2 of log.h. */
#include "tests/unit/suite.h"

#include "txn/disk/log.h"

#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

enum { LARGEST = 400000 };

static struct files *files;
static struct log entries;

static void start_over(struct log *log, const struct log_link *link)
{
    log_seek(log, link, &(struct root_log){0});
}

static uint64_t noted_offset(const struct log *log)
{
    uint64_t offset = 0;
    assert_ok(log_read_flushed(log, &offset));
    return offset;
}

static int create_log(void **state)
{
    int status = scratch_enter(state);
    assert_ok(files_open("db", &(DbmOpenOptions){.config.mode = 0600}, &files));
    entries = (struct log){0};
    assert_ok(logfile_create(&entries.file, files));
    start_over(&entries, &entries.file.link);
    return status;
}

static int close_log(void **state)
{
    log_close(&entries);
    files_release(files);
    return scratch_leave(state);
}

#define log_test(test) cmocka_unit_test_setup_teardown(test, create_log, close_log)

/* Entry `number`: mostly small, some past every buffer.  It lasts until the next one. */
static struct entry entry_of(unsigned number)
{
    static uint8_t payload[LARGEST];
    struct rng rng = rng_start(number);
    uint32_t size = (uint32_t)rng_below(&rng, number % 20 == 19 ? LARGEST
                                              : number < 10     ? 40
                                                                : 9000);
    rng_fill(&rng, payload, size);
    return (struct entry){number % 2 ? ENTRY_LIST : ENTRY_ITEMS, number % 3 == 0, payload, size, 0};
}

static void append(unsigned first, unsigned end)
{
    for (unsigned number = first; number < end; number++) {
        struct entry entry = entry_of(number);
        uint8_t *payload = NULL;
        bool wrote;
        assert_ok(log_reserve(&entries, entry.size));
        if (entry.durable)
            assert_ok(log_prewrite(&entries, entry.size, &wrote));
        assert_ok(log_begin(&entries, &entry, &payload));
        bytes_put(payload, entry.payload, entry.size);
        struct log_position after = log_finish(&entries, &entry);
        assert_ok(log_append(&entries, &entry));
        entries.end = after;
    }
}

/* How many entries verify under `salt`; they must be the first ones. */
static unsigned count_entries(uint64_t salt)
{
    struct log_reader reader = {.file = &entries.file, .at = {LOG_START, salt}};
    struct entry entry;
    unsigned count = 0;
    DbmRc rc;
    while ((rc = log_read(&reader, &entry)) == DBM_OK) {
        struct entry expected = entry_of(count++);
        require(entry.type == expected.type && entry.durable == expected.durable);
        require(entry.size == expected.size &&
                !memcmp(entry.payload, expected.payload, entry.size));
    }
    assert_rc(rc, DBM_NOTFOUND);
    log_reader_free(&reader);
    return count;
}

static void entries_come_back_in_order_under_their_salt_alone(void **state)
{
    (void)state;
    enum { ENTRIES = 600 };
    append(0, ENTRIES);
    require(count_entries(entries.salt) == ENTRIES && count_entries(entries.salt + 1) == 0);

    /* The same first entry under a new salt does not bring the old second one back. */
    start_over(&entries, &(struct log_link){.salt = entries.salt + 1});
    append(0, 1);
    require(count_entries(entries.salt) == 1);
}

static void an_entry_counts_from_the_moment_that_it_is_whole(void **state)
{
    (void)state;
    enum { ENTRIES = 10, HEAD = 16 };
    uint64_t whole_at[ENTRIES];
    for (unsigned number = 0; number < ENTRIES; number++) {
        whole_at[number] = entries.end.offset + HEAD + entry_of(number).size;
        append(number, number + 1);
    }
    unsigned whole = ENTRIES;
    for (uint64_t length = entries.end.offset; length >= LOG_START; length--) {
        require(ftruncate(entries.file.fd, (off_t)length) == 0);
        whole -= whole > 0 && length < whole_at[whole - 1];
        require(count_entries(entries.salt) == whole);
    }
}

static void a_cut_entry_is_not_made_whole_by_what_was_read_before(void **state)
{
    (void)state;
    struct entry entry;
    struct log_reader reader = {.file = &entries.file, .at = entries.end};
    append(10, 11);
    assert_ok(log_read(&reader, &entry));
    require(ftruncate(entries.file.fd, LOG_START + entry.size) == 0);
    reader = (struct log_reader){
        .file = &entries.file, .at = {LOG_START, entries.salt}, .buffer = reader.buffer};
    assert_rc(log_read(&reader, &entry), DBM_NOTFOUND);
    log_reader_free(&reader);
}

static void a_torn_head_gets_no_more_memory_than_the_file_has_bytes(void **state)
{
    (void)state;
    enum { SIZE_AT = 8 };
    struct entry entry;
    struct log_reader reader = {.file = &entries.file, .at = entries.end};
    le32 size = make32(64 << 20);
    append(0, 1);
    require(pwrite(entries.file.fd, &size, sizeof size, LOG_START + SIZE_AT) == sizeof size);
    assert_rc(log_read(&reader, &entry), DBM_NOTFOUND);
    require(reader.buffer.capacity <= file_size("db.trans"));
    log_reader_free(&reader);
}

static void the_mapping_follows_the_end_far_forward_and_back(void **state)
{
    (void)state;
    static const uint64_t offsets[] = {LOG_START, 64 * MEGABYTE, 32 * MEGABYTE};
    entries.stores = OS_ALL_STORES;
    for (size_t i = 0; i < COUNT(offsets); i++) {
        struct entry entry;
        entries.end.offset = entries.size = offsets[i];
        struct log_reader reader = {.file = &entries.file, .at = entries.end};
        append(1, 2);
        assert_ok(log_read(&reader, &entry));
        log_reader_free(&reader);
    }
}

static void zeros_are_written_only_in_reserved_space(void **state)
{
    (void)state;
    enum { HEAD = 16, SIZE = 4096 - HEAD };
    bool wrote = true;
    entries.is_frugal = true;
    assert_ok(log_reserve(&entries, SIZE));
    assert_ok(log_prewrite(&entries, SIZE, &wrote));
    require(!wrote && file_size("db.trans") == LOG_START + HEAD + SIZE);
}

static void zeros_are_written_only_once(void **state)
{
    (void)state;
    enum { SIZE = 8192 };
    for (int turn = 0; turn < 2; turn++) {
        bool wrote = false;
        assert_ok(log_reserve(&entries, SIZE));
        assert_ok(log_prewrite(&entries, SIZE, &wrote));
        require(wrote == (turn == 0));
    }
}

static void the_flushed_offset_stops_at_the_most_that_its_word_holds(void **state)
{
    (void)state;
    struct log other = entries;
    uint64_t most = 8 * (uint64_t)UINT32_MAX;
    log_note_flushed(&entries, most + 2 * LOG_START);
    require(noted_offset(&other) == most);
}

/* Without the flushed offset nothing would tell of the entries that have gone with them. */
static void a_marked_file_that_is_cut_before_its_entries_is_damaged(void **state)
{
    (void)state;
    struct logfile found;
    require(logfile_mark(&entries.file, files) == 0);
    require(ftruncate(entries.file.fd, LOG_FLUSHED_AT) == 0);
    assert_rc(logfile_find(&found, files, &entries.file.link), DBM_CORRUPT);
}

static void a_file_with_a_name_shorter_than_the_usual_ending_is_found(void **state)
{
    (void)state;
    struct logfile found;
    struct log_link link = entries.file.link;
    require(rename(link.name, "x") == 0);
    memcpy(link.name, "x", sizeof "x");
    require(logfile_write_head(entries.file.fd, link.session, 0) == 0); /* as if restored */
    logfile_close(&entries.file);
    assert_ok(logfile_find(&found, files, &link));
    require(found.is_open);
    logfile_close(&found);
}

static void the_flushed_offset_only_grows_and_says_nothing_if_torn_or_stale(void **state)
{
    (void)state;
    struct log other = entries;
    log_note_flushed(&entries, 3 * LOG_START);
    log_note_flushed(&entries, 2 * LOG_START);
    require(noted_offset(&other) == 3 * LOG_START);
    start_over(&other, &(struct log_link){.salt = entries.salt + 1});
    require(noted_offset(&other) == 0);
    require(pwrite(entries.file.fd, "!", 1, LOG_FLUSHED_AT) == 1);
    require(noted_offset(&entries) == 0);
}

static void the_file_is_found_by_its_session_and_marked_by_its_mode(void **state)
{
    (void)state;
    struct logfile found;
    struct log_link link = entries.file.link;
    struct stat status;
    require(stat(link.name, &status) == 0 && !(status.st_mode & S_IXUSR));
    require(logfile_mark(&entries.file, files) == 0);
    require(stat("db.trans", &status) == 0 && (status.st_mode & S_IXUSR));

    assert_ok(logfile_find(&found, files, &link));
    require(found.is_open);
    logfile_close(&found);
    link.session += 2;
    assert_ok(logfile_find(&found, files, &link));
    require(!found.is_open);
    link.required = true;
    assert_rc(logfile_find(&found, files, &link), DBM_CORRUPT);
    logfile_remove(&entries.file, files);
    require(!file_exists("db.trans"));
}

SUITE("log", log_test(entries_come_back_in_order_under_their_salt_alone),
      log_test(an_entry_counts_from_the_moment_that_it_is_whole),
      log_test(a_cut_entry_is_not_made_whole_by_what_was_read_before),
      log_test(a_torn_head_gets_no_more_memory_than_the_file_has_bytes),
      log_test(the_mapping_follows_the_end_far_forward_and_back),
      log_test(zeros_are_written_only_in_reserved_space), log_test(zeros_are_written_only_once),
      log_test(the_flushed_offset_stops_at_the_most_that_its_word_holds),
      log_test(a_marked_file_that_is_cut_before_its_entries_is_damaged),
      log_test(a_file_with_a_name_shorter_than_the_usual_ending_is_found),
      log_test(the_flushed_offset_only_grows_and_says_nothing_if_torn_or_stale),
      log_test(the_file_is_found_by_its_session_and_marked_by_its_mode))
