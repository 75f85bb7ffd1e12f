/* test_simulator.c - the simulator gives the states that disk.h promises, and no others. */
#include "sys/os.h"
#include "tests/crash/power.h"
#include "tests/crash/problem.h"
#include "tests/crash/suites.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define NAME "file"
enum { MOST_STATES = 64, STATE_SIZE = 32, PAGE_SECTORS = CACHE_PAGE / SECTOR };

/*
 * A state is "missing", or a character for each of the file's first sectors:
 * the letter that fills it, '0' for zeros or '?' for garbage.  '*' marks a file
 * that is executable.
 */
struct states {
    char seen[MOST_STATES][STATE_SIZE];
    int count;
};

static char letter_of(const uint8_t *sector)
{
    if (memcmp(sector, sector + 1, SECTOR - 1) != 0)
        return '?';
    return (char)(sector[0] == 0 ? '0' : sector[0]);
}

static void describe_file(char state[STATE_SIZE])
{
    struct stat status;
    if (stat(NAME, &status) != 0) {
        memcpy(state, "missing", sizeof "missing");
        return;
    }
    size_t size;
    uint8_t *bytes = file_read(NAME, &size);
    require(size / SECTOR < STATE_SIZE - 1);
    for (size_t i = 0; i < size / SECTOR; i++)
        state[i] = letter_of(bytes + i * SECTOR);
    state[size / SECTOR] = status.st_mode & S_IXUSR ? '*' : '\0';
    free(bytes);
}

static int collect(void *context, uint32_t position)
{
    (void)position;
    struct states *states = context;
    char state[STATE_SIZE] = "";
    describe_file(state);
    for (int i = 0; i < states->count; i++)
        if (strcmp(states->seen[i], state) == 0)
            return i;
    require(states->count < MOST_STATES);
    memcpy(states->seen[states->count], state, STATE_SIZE);
    return states->count++;
}

static void accept_any(void *context, uint32_t position, int outcome)
{
    (void)context, (void)position, (void)outcome;
}

static int by_text(const void *left, const void *right)
{
    return strcmp(left, right);
}

struct bench {
    struct trace *trace;
    int fd;
};

static void fill(int fd, unsigned sector, char letter)
{
    char bytes[SECTOR];
    memset(bytes, letter, SECTOR);
    require(os_write(fd, bytes, SECTOR, (uint64_t)sector * SECTOR) == 0);
}

/* With a durable file of these sectors. */
static struct bench start(const char *letters)
{
    struct bench bench = {0};
    trace_clear_directory();
    require(os_open(OS_NO_FD, NAME, OS_WRITE | OS_CREATE, 0600, &bench.fd) == 0);
    for (unsigned i = 0; letters[i] != '\0'; i++)
        fill(bench.fd, i, letters[i]);
    bench.trace = trace_start();
    return bench;
}

/* What a cut now can leave, sorted, and each followed by a space. */
static const char *cut(struct bench bench)
{
    static char all[MOST_STATES * STATE_SIZE];
    struct states states = {0};
    struct cuts cuts = {.from = trace_position(), .singles = STATE_SIZE, .mixtures = 3000};
    trace_stop();
    os_close(bench.fd);
    power_cut_everywhere(bench.trace, cuts,
                         (struct judge){collect, accept_any, .context = &states});
    trace_free(bench.trace);

    qsort(states.seen, (size_t)states.count, STATE_SIZE, by_text);
    char *end = all;
    for (int i = 0; i < states.count; i++)
        end = stpcpy(stpcpy(end, states.seen[i]), " ");
    return all;
}

static void each_sector_keeps_its_durable_version_or_any_later_one(void **state)
{
    (void)state;
    struct bench bench = start("aa");
    fill(bench.fd, 0, 'b');
    fill(bench.fd, 0, 'c');
    fill(bench.fd, 1, 'd');
    os_write_back(bench.fd, 0, 2 * SECTOR);
    assert_string_equal(cut(bench), "aa ad ba bd ca cd ");
}

static void stores_into_a_mapping_are_seen_at_the_next_call(void **state)
{
    (void)state;
    struct bench bench = start("a");
    struct os_stat stat;
    uint8_t *bytes = NULL;
    require(os_map(bench.fd, 0, SECTOR, OS_WRITE, &bytes) == 0);
    memset(bytes, 'b', SECTOR);
    require(os_stat(bench.fd, &stat) == 0);
    memset(bytes, 'c', SECTOR);
    os_unmap(bytes, SECTOR);
    assert_string_equal(cut(bench), "a b c ");
}

static void a_flush_settles_only_its_own_file_and_range(void **state)
{
    (void)state;
    struct bench bench = start("aa");
    int other = OS_NO_FD;
    fill(bench.fd, 0, 'b');
    fill(bench.fd, 1, 'c');
    require(os_open(OS_NO_FD, "other", OS_WRITE | OS_CREATE, 0600, &other) == 0);
    require(os_flush(other) == 0 && os_flush_range(bench.fd, SECTOR, SECTOR) == 0);
    os_close(other);
    assert_string_equal(cut(bench), "ac bc ");
}

static void only_a_full_flush_settles_a_mode(void **state)
{
    (void)state;
    struct bench bench = start("a");
    fill(bench.fd, 0, 'b');
    require(os_chmod(bench.fd, 0700) == 0 && os_flush_data(bench.fd) == 0);
    assert_string_equal(cut(bench), "b b* ");

    bench = start("a");
    require(os_chmod(bench.fd, 0700) == 0 && os_flush(bench.fd) == 0);
    assert_string_equal(cut(bench), "a* ");
}

static void only_the_directorys_flush_settles_a_name(void **state)
{
    (void)state;
    struct bench bench = start("a");
    require(os_unlink(OS_NO_FD, NAME) == 0 && os_flush(bench.fd) == 0);
    assert_string_equal(cut(bench), "a missing ");

    int dir = OS_NO_FD;
    bench = start("a");
    require(os_open_dir(OS_NO_FD, ".", &dir) == 0);
    require(os_unlink(OS_NO_FD, NAME) == 0 && os_flush(dir) == 0);
    os_close(dir);
    assert_string_equal(cut(bench), "missing ");
}

static void a_grown_file_holds_zeros_or_garbage_unless_ftruncate_grew_it(void **state)
{
    (void)state;
    struct bench bench = start("a");
    fill(bench.fd, 1, 'b');
    assert_string_equal(cut(bench), "a a0 a? ab ");

    bench = start("a");
    require(os_truncate(bench.fd, 2 * SECTOR) == 0);
    assert_string_equal(cut(bench), "a a0 ");
}

static void after_a_failed_flush_only_a_new_write_reaches_the_disk(void **state)
{
    (void)state;
    struct bench bench = start("aaaaaaaaa");
    fill(bench.fd, 0, 'b');
    fill(bench.fd, PAGE_SECTORS, 'c');
    trace_flush(bench.fd, FLUSH_OF_DATA, 0, 0, true);
    fill(bench.fd, PAGE_SECTORS, 'c');
    require(os_flush_data(bench.fd) == 0);
    assert_string_equal(cut(bench), "aaaaaaaac baaaaaaac ");
}

/* ---- Threads ---- */

enum { THREADS = 4 };

struct writer {
    pthread_t thread;
    int fd;
    unsigned sector;
    uint32_t promised[26]; /* from here on, each letter or a later one must last */
};

static void *write_the_alphabet(void *context)
{
    struct writer *writer = context;
    for (int letter = 1; letter < 26; letter++) {
        fill(writer->fd, writer->sector, (char)('a' + letter));
        require(os_flush_data(writer->fd) == 0);
        writer->promised[letter] = trace_promise();
    }
    return NULL;
}

static void review_letters(void *context, uint32_t position, int outcome)
{
    const struct writer *writers = context;
    for (int i = 0; i < THREADS; i++, outcome /= 26)
        if (outcome % 26 < 25 && writers[i].promised[outcome % 26 + 1] <= position)
            problem("thread %d has lost a letter that it flushed", i);
}

static int read_letters(void *context, uint32_t position)
{
    char state[STATE_SIZE] = "";
    int outcome = 0;
    describe_file(state);
    for (int i = THREADS - 1; i >= 0; i--)
        outcome = outcome * 26 + state[i] - 'a';
    review_letters(context, position, outcome);
    return outcome;
}

static bool drops_all(const struct trace *trace, uint32_t position, const void *context)
{
    (void)trace, (void)position, (void)context;
    return true;
}

static void threads_share_one_trace(void **state)
{
    (void)state;
    struct bench bench = start("aaaa");
    struct writer writers[THREADS];
    for (unsigned i = 0; i < THREADS; i++) {
        writers[i] = (struct writer){.fd = bench.fd, .sector = i};
        require(pthread_create(&writers[i].thread, NULL, write_the_alphabet, &writers[i]) == 0);
    }
    for (unsigned i = 0; i < THREADS; i++)
        require(pthread_join(writers[i].thread, NULL) == 0);
    trace_stop();
    os_close(bench.fd);

    struct judge judge = {read_letters, review_letters, .context = writers};
    power_cut_everywhere(bench.trace, (struct cuts){.singles = THREADS, .mixtures = 2}, judge);
    assert_no_problem();
    power_cut_everywhere(bench.trace, (struct cuts){.drops = drops_all}, judge);
    assert_true(problem_is_noted());
    problem_forget();
    trace_free(bench.trace);
    assert_true(power_print_counts() > 0);
}

int test_simulator(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(each_sector_keeps_its_durable_version_or_any_later_one),
        scratch_test(stores_into_a_mapping_are_seen_at_the_next_call),
        scratch_test(a_flush_settles_only_its_own_file_and_range),
        scratch_test(only_a_full_flush_settles_a_mode),
        scratch_test(only_the_directorys_flush_settles_a_name),
        scratch_test(a_grown_file_holds_zeros_or_garbage_unless_ftruncate_grew_it),
        scratch_test(after_a_failed_flush_only_a_new_write_reaches_the_disk),
        scratch_test(threads_share_one_trace),
    };
    return cmocka_run_group_tests_name("the simulator", tests, NULL, NULL);
}
