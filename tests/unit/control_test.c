/* control_test.c - the control block has no checksum, so whatever it says must do no harm. */
#include "tests/unit/specimen.h"

#include "txn/peers/control.h"

#include <fcntl.h>
#include <unistd.h>

enum { KEYS = 20, HUNG_AFTER_SECONDS = 20, NEARBY = SPECIMEN_COMMITS + 2 };

static const size_t words[] = {CONTROL_WORD(head),    CONTROL_WORD(visible),
                               CONTROL_WORD(horizon), CONTROL_WORD(failed),
                               CONTROL_WORD(holder),  CONTROL_WORD(seats),
                               CONTROL_WORD(tickets), CONTROL_WORD(serving),
                               CONTROL_WORD(checks),  CONTROL_WORD(checks) + sizeof(le32)};

/* Serials near the head's, those that share its place in the ring, and the edges. */
enum { VALUES = NEARBY + 8 };
static uint32_t value_of(unsigned number, uint32_t head)
{
    const uint32_t far[VALUES - NEARBY] = {
        head + 1, head + CONTROL_RING, head - CONTROL_RING, head + INT32_MAX, head + INT32_MAX + 1U,
        0,        UINT32_MAX - 1,      UINT32_MAX};
    return number < NEARBY ? head - number : far[number - NEARBY];
}

static uint32_t head_in(const uint8_t *file)
{
    return get32(*(const le32 *)(file + HEADER_CONTROL_AT + CONTROL_WORD(head)));
}

static bool patch(size_t place, const void *bytes, size_t size)
{
    int fd = open(DB, O_WRONLY);
    return os_write(fd, bytes, size, HEADER_CONTROL_AT + place) == 0 && close(fd) == 0;
}

static void judge(const struct specimen *specimen, struct rng *rng, size_t place, const void *bytes,
                  size_t size)
{
    specimen_restore(specimen);
    require(patch(place, bytes, size));
    require(!specimen_read(specimen));
    specimen_write(specimen, rng);
    Dbm *dbm = open_usual();
    assert_sound(dbm);
    assert_ok(DbmClose(dbm));
}

static void for_each_ending(void (*spoil)(const struct specimen *specimen, struct rng *rng))
{
    static const enum ending endings[] = {CLOSED, KILLED, UNLOGGED};
    static struct specimen specimen;
    struct rng rng = rng_start(1);
    for (size_t i = 0; i < COUNT(endings); i++) {
        specimen_make(&specimen, NULL, KEYS, endings[i]);
        spoil(&specimen, &rng);
        specimen_free(&specimen);
        scratch_clear();
    }
}

static void spoil_words(const struct specimen *specimen, struct rng *rng)
{
    uint32_t head = head_in(specimen->files[DATABASE_FILE].bytes);
    for (size_t word = 0; word < COUNT(words); word++) {
        for (unsigned number = 0; number < VALUES; number++) {
            le32 value = make32(value_of(number, head));
            doing("word %zu is %u, and the head was %u", words[word], get32(value), head);
            judge(specimen, rng, words[word], &value, sizeof value);
        }
    }
}

static void no_word_loses_a_durable_commit_or_spoils_the_file(void **state)
{
    (void)state;
    for_each_ending(spoil_words);
}

static void spoil_ring(const struct specimen *specimen, struct rng *rng)
{
    const struct saved_file *file = &specimen->files[DATABASE_FILE];
    const le64 *ring = (const le64 *)(file->bytes + HEADER_CONTROL_AT + CONTROL_WORD(ring));
    uint32_t head = head_in(file->bytes);
    const uint64_t addresses[] = {0,
                                  HEADER_AREA,
                                  get64(ring[(head - 1) % CONTROL_RING]),
                                  get64(ring[head % CONTROL_RING]) + 1,
                                  file->size - 1,
                                  file->size,
                                  INT64_MAX - 1,
                                  INT64_MAX + UINT64_C(1),
                                  UINT64_MAX};
    for (size_t i = 0; i < COUNT(addresses); i++) {
        le64 address = make64(addresses[i]);
        doing("the head is at %llu", (unsigned long long)addresses[i]);
        judge(specimen, rng, CONTROL_WORD(ring) + head % CONTROL_RING * sizeof address, &address,
              sizeof address);
    }
}

static void no_address_in_the_ring_does_either(void **state)
{
    (void)state;
    for_each_ending(spoil_ring);
}

/* ---- Under a live writer ---- */

static bool has_ended_well(DbmRc rc)
{
    return rc == DBM_OK || rc == DBM_CORRUPT || rc == DBM_BUSY || rc == DBM_FAILED;
}

static bool reads_well(Dbm *dbm, Tid *tid)
{
    Datum value;
    DbmRc rc = DbmFetch(dbm, tid, key_of("key"), &value);
    return rc == DBM_OK ? datum_equal(value, text("value")) : has_ended_well(rc);
}

static _Noreturn void spoil_while_writing(size_t word, unsigned number)
{
    DbmOpenOptions options = options_for(DBM_COMMIT_LAZY, 0);
    DbmBeginOptions snapshot = {.size = sizeof snapshot, .read_only = 1};
    Dbm *dbm = NULL;
    Tid *tid = NULL;
    le32 value;
    options.timeout_ms = 10;
    alarm(HUNG_AFTER_SECONDS);
    child_check(DbmOpenWith(DB, &options, &dbm, NULL) == DBM_OK);
    child_check(put(dbm, NULL, "key", "value") == DBM_OK && DbmCompact(dbm) == DBM_OK);
    for (unsigned i = 0; i < SPECIMEN_COMMITS; i++)
        child_check(put(dbm, NULL, "other", i % 2 ? "odd" : "even") == DBM_OK);
    child_check(pread(open(DB, O_RDONLY), &value, sizeof value, HEADER_CONTROL_AT) == sizeof value);
    value = make32(value_of(number, get32(value)));
    child_check(patch(word, &value, sizeof value));

    child_check(reads_well(dbm, NULL));
    child_check(DbmBeginWith(NULL, &snapshot, &tid) == DBM_OK && reads_well(dbm, tid));
    child_check(DbmAbort(tid) == DBM_OK);
    child_check(has_ended_well(put(dbm, NULL, "other", "last")) && reads_well(dbm, NULL));
    child_check(has_ended_well(DbmClose(dbm)));
    _exit(0);
}

static void no_word_hangs_a_live_writer_or_spoils_its_file(void **state)
{
    (void)state;
    for (size_t word = 0; word < COUNT(words); word++) {
        for (unsigned number = 0; number < VALUES; number++) {
            doing("word %zu has value %u", words[word], number);
            int child = child_fork();
            if (child == 0)
                spoil_while_writing(words[word], number);
            require(child_wait(child) == 0);
            Dbm *dbm = open_usual();
            require(has(dbm, NULL, "key", "value"));
            assert_sound(dbm);
            assert_ok(DbmClose(dbm));
            scratch_clear();
        }
    }
}

SUITE_ON(ON_HASH | ON_POOLED_BTREE, "control",
         scratch_test(no_word_loses_a_durable_commit_or_spoils_the_file),
         scratch_test(no_address_in_the_ring_does_either))
SUITE("control", scratch_test(no_word_hangs_a_live_writer_or_spoils_its_file))
