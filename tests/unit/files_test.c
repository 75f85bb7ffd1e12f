/* files_test.c - what people, backups and other versions do to a database's files. */
#include "tests/unit/specimen.h"

#include "page/header.h"
#include "sys/hash.h"
#include "txn/disk/logfile.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum { KEYS = 60 };

/* Offsets in a header. */
enum {
    CHECKSUM_AT = 16,
    VERSION_AT = 24,
    MAY_IGNORE_AT = 32,
    MAY_ONLY_READ_AT = 36,
    MUST_REFUSE_AT = 40,
    BACKEND_AT = 1024
};

static struct specimen specimen;

static int make_crashed(void **state)
{
    int status = scratch_enter(state);
    specimen_make(&specimen, NULL, KEYS, CRASHED);
    return status;
}

static int make_closed(void **state)
{
    int status = scratch_enter(state);
    specimen_make(&specimen, NULL, KEYS, CLOSED);
    return status;
}

static int drop_specimen(void **state)
{
    specimen_free(&specimen);
    return scratch_leave(state);
}

#define crashed_test(test) cmocka_unit_test_setup_teardown(test, make_crashed, drop_specimen)
#define closed_test(test) cmocka_unit_test_setup_teardown(test, make_closed, drop_specimen)

static void assert_opens_whole(const char *path, unsigned flags)
{
    Dbm *dbm = open_with(path, flagged(flags));
    assert_holds(dbm, NULL, &specimen.model);
    assert_sound(dbm);
    assert_ok(DbmClose(dbm));
}

static void assert_recovers(const char *path)
{
    assert_opens_whole(path, DBM_OPEN_READONLY);
    assert_opens_whole(path, 0);
    assert_opens_whole(path, DBM_OPEN_READONLY);
}

static bool is_untouched(unsigned which)
{
    const struct saved_file *file = &specimen.files[which];
    size_t size;
    uint8_t *bytes = file_read(file->name, &size);
    bool same = size == file->size && memcmp(bytes, file->bytes, size) == 0;
    free(bytes);
    return same;
}

static void assert_intentions_are_missed(void)
{
    assert_refused(try_open(DB, flagged(DBM_OPEN_READONLY)), DBM_CORRUPT, EBADMSG, INTENTIONS);
    assert_refused(try_open(DB, usual_options()), DBM_CORRUPT, EBADMSG, INTENTIONS);
    require(is_untouched(DATABASE_FILE));
}

static void a_reader_recovers_without_writing(void **state)
{
    (void)state;
    require(specimen.files[INTENTION_FILE].mode & S_IXUSR);
    assert_opens_whole(DB, DBM_OPEN_READONLY);
    require(is_untouched(DATABASE_FILE) && is_untouched(INTENTION_FILE));
}

static void a_required_intention_file_is_missed_until_it_is_back(void **state)
{
    (void)state;
    require(rename(INTENTIONS, "elsewhere") == 0);
    assert_intentions_are_missed();
    require(rename("elsewhere", INTENTIONS) == 0);
    assert_recovers(DB);
    require(count_files() == 1);
}

static void nothing_passes_for_a_required_intention_file(void **state)
{
    (void)state;
    require(remove(INTENTIONS) == 0 && mkdir(INTENTIONS, 0700) == 0);
    assert_intentions_are_missed();
    require(remove(INTENTIONS) == 0 && mkfifo(INTENTIONS, 0600) == 0);
    assert_intentions_are_missed();
    require(remove(INTENTIONS) == 0);
    file_write(INTENTIONS, "", 0);
    assert_intentions_are_missed();

    Dbm *other = open_with("other", usual_options());
    assert_ok(put(other, NULL, "key", "value"));
    copy_file("other.trans", INTENTIONS);
    assert_ok(DbmClose(other));
    assert_intentions_are_missed();
}

static void chmod_644_loses_nothing(void **state)
{
    (void)state;
    require(chmod(DB, 0644) == 0 && chmod(INTENTIONS, 0644) == 0);
    assert_recovers(DB);
    require(count_files() == 1);
}

static void damage_is_loud_without_the_mark(void **state)
{
    (void)state;
    struct saved_file *file = &specimen.files[INTENTION_FILE];
    size_t last = file->size - 1;
    while (!file->in_use[last])
        last--;
    file->mode = 0644;
    for (size_t at = 0; at <= last; at += last) {
        file->bytes[at] ^= 1;
        specimen_restore(&specimen);
        assert_intentions_are_missed();
        require(is_untouched(INTENTION_FILE));
        file->bytes[at] ^= 1;
    }
}

static void copies_of_both_files_lose_nothing(void **state)
{
    (void)state;
    require(mkdir("backup", 0700) == 0);
    copy_file(DB, "backup/" DB);
    copy_file(INTENTIONS, "backup/" INTENTIONS);
    copy_file(DB, "copy");
    copy_file(INTENTIONS, "copy.trans");
    assert_recovers("backup/" DB);
    assert_recovers("copy");
    require(is_untouched(INTENTION_FILE));
    assert_recovers(DB);
    require(count_files() == 3);
}

/* A specimen's names the inode that its database had at first, which any new file may be given. */
static void set_inode_in_intentions(uint64_t inode)
{
    enum { SESSION_AT = 8 };
    uint64_t session = get64(*(const le64 *)(specimen.files[INTENTION_FILE].bytes + SESSION_AT));
    int fd = open(INTENTIONS, O_WRONLY);
    require(logfile_write_head(fd, session, inode) == 0 && close(fd) == 0);
}

static void a_lone_copy_does_not_take_the_originals_intentions(void **state)
{
    (void)state;
    for (int was_restored = 0; was_restored < 2; was_restored++) {
        struct stat status;
        specimen_restore(&specimen);
        require(stat(DB, &status) == 0);
        set_inode_in_intentions(was_restored ? 0 : status.st_ino);
        copy_file(DB, "copy");
        assert_rc(try_open("copy", usual_options()), DBM_CORRUPT);
        assert_ok(try_open("copy", flagged(DBM_OPEN_TRUNCATE)));
        assert_recovers(DB);
    }
}

static void renaming_one_file_or_both_loses_nothing(void **state)
{
    (void)state;
    require(rename(DB, "moved") == 0);
    assert_recovers("moved");
    require(count_files() == 1);
    specimen_restore(&specimen);
    require(rename(DB, "moved") == 0 && rename(INTENTIONS, "moved.trans") == 0);
    assert_recovers("moved");
    require(count_files() == 1);
}

static void an_old_intention_file_is_not_replayed(void **state)
{
    (void)state;
    struct rng rng = rng_start(1);
    const struct saved_file *old = &specimen.files[INTENTION_FILE];
    Dbm *dbm = open_usual();
    churn(dbm, NULL, &specimen.model, &rng, KEYS, 4 * KEYS);
    assert_ok(DbmClose(dbm));
    file_write(INTENTIONS, old->bytes, old->size);
    require(chmod(INTENTIONS, old->mode) == 0);
    assert_recovers(DB);
    require(count_files() == 1);
}

static void assert_the_name_is_left_to_its_owner(void)
{
    struct saved_file *file = &specimen.files[INTENTION_FILE];
    struct rng rng = rng_start(1);
    free(file->bytes);
    file->bytes = file_read(INTENTIONS, &file->size);
    for (int truncates = 0; truncates < 2; truncates++) {
        Dbm *dbm = open_with(DB, flagged(truncates ? DBM_OPEN_TRUNCATE : 0));
        if (truncates)
            specimen.model = (struct model){{0}};
        churn(dbm, NULL, &specimen.model, &rng, KEYS, KEYS);
        assert_ok(DbmClose(dbm));
        assert_recovers(DB);
        require(count_files() == 2 && is_untouched(INTENTION_FILE));
    }
}

static void a_strangers_file_with_the_intention_files_name_survives(void **state)
{
    (void)state;
    static const char letter[] = "Dear reader, these are not my intentions.";
    file_write(INTENTIONS, letter, sizeof letter);
    assert_the_name_is_left_to_its_owner();
}

static void a_database_with_the_intention_files_name_survives(void **state)
{
    (void)state;
    Dbm *other = open_with(INTENTIONS, usual_options());
    assert_ok(put(other, NULL, "key", "value"));
    assert_ok(DbmClose(other));
    assert_the_name_is_left_to_its_owner();
}

static void commit_and_crash(DbmOpenOptions options, struct model_change change)
{
    int child = child_fork();
    if (child == 0) {
        Dbm *dbm = NULL;
        child_check(DbmOpenWith(DB, &options, &dbm, NULL) == DBM_OK);
        child_check(model_make_change(dbm, NULL, change) == DBM_OK);
        _exit(0);
    }
    require(child_wait(child) == 0);
}

static void a_restored_database_finds_its_intention_file_in_another_directory(void **state)
{
    (void)state;
    require(mkdir("intentions", 0700) == 0);
    for (DbmCommitMode mode = DBM_COMMIT_SHADOW; mode <= DBM_COMMIT_LAZY; mode++) {
        DbmOpenOptions options = options_for(mode, 0);
        options.intention_dir = "intentions";
        commit_and_crash(options, (struct model_change){0, specimen.model.values[0] = mode});
        require(!file_exists(INTENTIONS));
        copy_file(DB, "restored");
        require(rename("restored", DB) == 0);
        assert_recovers(DB);
    }
}

/* Some file systems show every file as executable, and so as marked. */
static void an_empty_intention_file_that_is_not_required_may_be_marked(void **state)
{
    (void)state;
    commit_and_crash(options_for(DBM_COMMIT_LAZY, 0),
                     (struct model_change){0, specimen.model.values[0] = 1});
    require(truncate(INTENTIONS, 0) == 0 && chmod(INTENTIONS, 0755) == 0);
    assert_recovers(DB);
    require(count_files() == 1);
}

static void a_file_cut_to_nothing_is_an_empty_database(void **state)
{
    (void)state;
    require(truncate(DB, 0) == 0);
    specimen.model = (struct model){{0}};
    assert_recovers(DB);
    require(count_files() == 1);
}

static void truncating_replaces_a_damaged_database(void **state)
{
    (void)state;
    require(truncate(DB, HEADER_AREA + 1) == 0);
    assert_refused(try_open(DB, usual_options()), DBM_CORRUPT, ENODATA, "cut short");
    specimen.model = (struct model){{0}};
    assert_opens_whole(DB, DBM_OPEN_TRUNCATE);
    assert_recovers(DB);
    require(count_files() == 1);
}

static void a_write_restores_a_damaged_copy_of_the_header(void **state)
{
    (void)state;
    struct saved_file *file = &specimen.files[DATABASE_FILE];
    for (size_t at = VERSION_AT; at < HEADER_AREA; at += HEADER_SECOND_COPY) {
        file->bytes[at] ^= 1;
        specimen_restore(&specimen);
        file->bytes[at] ^= 1;
        Dbm *dbm = open_usual();
        assert_ok(put(dbm, NULL, "key", "value"));
        assert_ok(DbmDelete(dbm, NULL, key_of("key")));
        assert_ok(DbmClose(dbm));
        assert_recovers(DB);
    }
}

static void count_problem(void *count, const char *problem)
{
    *(unsigned *)count += strstr(problem, "checksum") != NULL && strchr(problem, '\n') == NULL;
}

static void a_check_reads_again_what_was_verified_before(void **state)
{
    (void)state;
    struct saved_file *file = &specimen.files[DATABASE_FILE];
    Dbm *dbm = open_usual();
    assert_holds(dbm, NULL, &specimen.model);
    size_t at = HEADER_AREA;
    while (!file->in_use[at])
        at++;
    file->bytes[at] ^= 1;
    file_write(DB, file->bytes, file->size);
    unsigned problems = 0;
    assert_refused(DbmCheck(dbm, count_problem, &problems), DBM_CORRUPT, EBADMSG, "\"" DB "\"");
    require(problems >= 1);
    assert_ok(DbmClose(dbm));
}

/* Set a byte of both copies of the header, as another version would. */
static void set_in_header(size_t at, uint8_t byte)
{
    uint8_t *header = specimen.files[DATABASE_FILE].bytes;
    header[at] = byte;
    uint64_t sum =
        hash_bytes(header + VERSION_AT, HEADER_SIZE - VERSION_AT, get64(*(le64 *)header));
    *(le64 *)(header + CHECKSUM_AT) = make64(sum);
    memcpy(header + HEADER_SECOND_COPY, header, HEADER_SIZE);
    specimen_restore(&specimen);
}

static void newer_versions_and_needed_features_are_refused_unharmed(void **state)
{
    (void)state;
    static const size_t fields[] = {VERSION_AT, MUST_REFUSE_AT, MUST_REFUSE_AT + 3, BACKEND_AT};
    for (size_t i = 0; i < COUNT(fields); i++) {
        uint8_t was = specimen.files[DATABASE_FILE].bytes[fields[i]];
        set_in_header(fields[i], was | 0x80);
        assert_refused(try_open(DB, flagged(DBM_OPEN_READONLY)), DBM_VERSION, ENOTSUP, "Upgrade");
        assert_refused(try_open(DB, usual_options()), DBM_VERSION, ENOTSUP, "Upgrade");
        require(is_untouched(DATABASE_FILE) && is_untouched(INTENTION_FILE));
        set_in_header(fields[i], was);
    }
    assert_recovers(DB);
}

static void a_feature_that_may_only_be_read_keeps_writers_out(void **state)
{
    (void)state;
    set_in_header(MAY_ONLY_READ_AT, 1);
    assert_opens_whole(DB, DBM_OPEN_READONLY);
    assert_refused(try_open(DB, usual_options()), DBM_VERSION, ENOTSUP, "not write");
    require(is_untouched(DATABASE_FILE) && is_untouched(INTENTION_FILE));
}

static void a_feature_that_may_be_ignored_and_the_disguise_are_kept(void **state)
{
    (void)state;
    set_in_header(MAY_IGNORE_AT, 4);
    set_in_header(0, 'x');
    assert_recovers(DB);
    size_t size;
    uint8_t *bytes = file_read(DB, &size);
    bool kept = bytes[MAY_IGNORE_AT] == 4 && bytes[0] == 'x';
    free(bytes);
    require(kept && !is_untouched(DATABASE_FILE));
}

SUITE_ON(ON_HASH | ON_VERSIONED | ON_POOLED_BTREE, "files",
         crashed_test(a_reader_recovers_without_writing),
         crashed_test(a_required_intention_file_is_missed_until_it_is_back),
         crashed_test(chmod_644_loses_nothing), crashed_test(damage_is_loud_without_the_mark),
         crashed_test(copies_of_both_files_lose_nothing),
         crashed_test(a_lone_copy_does_not_take_the_originals_intentions),
         crashed_test(renaming_one_file_or_both_loses_nothing),
         crashed_test(an_old_intention_file_is_not_replayed),
         closed_test(a_restored_database_finds_its_intention_file_in_another_directory),
         crashed_test(a_file_cut_to_nothing_is_an_empty_database),
         crashed_test(truncating_replaces_a_damaged_database),
         closed_test(a_write_restores_a_damaged_copy_of_the_header),
         closed_test(a_check_reads_again_what_was_verified_before))

SUITE("files", crashed_test(nothing_passes_for_a_required_intention_file),
      closed_test(a_strangers_file_with_the_intention_files_name_survives),
      closed_test(a_database_with_the_intention_files_name_survives),
      closed_test(an_empty_intention_file_that_is_not_required_may_be_marked),
      crashed_test(newer_versions_and_needed_features_are_refused_unharmed),
      crashed_test(a_feature_that_may_only_be_read_keeps_writers_out),
      crashed_test(a_feature_that_may_be_ignored_and_the_disguise_are_kept))
