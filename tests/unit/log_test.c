/* log_test.c - the entries of the intention file: G1 and G2 of log.h. */
#include "tests/unit/suite.h"

#include "txn/log.h"

#include <sys/stat.h>
#include <unistd.h>

enum { LARGEST = 400000 };

static struct files *files;
static struct log entries;

static int create_log(void **state)
{
    int status = scratch_enter(state);
    assert_ok(files_open("db", &(DbmOpenOptions){.config.mode = 0600}, &files));
    entries = (struct log){0};
    assert_ok(logfile_create(&entries.file, files));
    log_rewind(&entries, &entries.file.link);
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
        assert_ok(log_append(&entries, &entry));
    }
}

/* How many entries verify under `salt`; they must be the first ones. */
static unsigned count_entries(uint64_t salt)
{
    struct log_reader reader = {.file = &entries.file, .at = {LOG_START, salt, 0}};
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
    require(entries.file.control->serial == ENTRIES);

    /* The same first entry under a new salt does not bring the old second one back. */
    log_rewind(&entries, &(struct log_link){.salt = entries.salt + 1});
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

static void the_flushed_offset_only_grows_and_says_nothing_if_torn_or_stale(void **state)
{
    (void)state;
    struct log other = entries;
    log_note_flushed(&entries, 3 * LOG_START);
    log_note_flushed(&other, 2 * LOG_START);
    require(log_flushed(&other) == 3 * LOG_START);
    log_rewind(&other, &(struct log_link){.salt = entries.salt + 1});
    require(log_flushed(&other) == LOG_START);
    log_rewind(&other, &entries.file.link);
    entries.file.control->flushed ^= 1;
    require(log_flushed(&other) == LOG_START && log_flushed(&entries) == 3 * LOG_START);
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
    require(found.control != NULL);
    logfile_close(&found);
    link.session += 2;
    assert_ok(logfile_find(&found, files, &link));
    require(found.control == NULL);
    link.required = true;
    assert_rc(logfile_find(&found, files, &link), DBM_CORRUPT);
    logfile_remove(&entries.file, files, false);
    require(!file_exists("db.trans"));
}

SUITE("log", log_test(entries_come_back_in_order_under_their_salt_alone),
      log_test(an_entry_counts_from_the_moment_that_it_is_whole),
      log_test(the_flushed_offset_only_grows_and_says_nothing_if_torn_or_stale),
      log_test(the_file_is_found_by_its_session_and_marked_by_its_mode))
