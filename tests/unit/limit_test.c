/* limit_test.c - names and sizes at the library's limits. */
#include "tests/unit/subject.h"

#include "txn/tree/database.h"

#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

/* Of `length` bytes, which stays valid until the next call. */
static char *name_of(size_t length, char filling)
{
    static char name[2 * PATH_MAX];
    memset(name, filling, length);
    name[length] = '\0';
    return name;
}

static void a_path_longer_than_the_systems_is_refused(void **state)
{
    (void)state;
    char *path = name_of(PATH_MAX + 100, '/');
    path[0] = '.';
    path[PATH_MAX + 99] = 'x';
    require(try_open(path, usual_options()) != DBM_OK && errno == ENAMETOOLONG);
    require(count_files() == 0);
}

static void a_mirror_needs_room_for_its_name_and_its_intention_files(void **state)
{
    (void)state;
    enum { STEP = 200 };
    Dbm *dbm = open_usual();
    assert_ok(DbmMirror(dbm, name_of(NAME_MAX - sizeof ".trans", 'x')));
    require(DbmMirror(dbm, name_of(NAME_MAX - sizeof ".trans" + 1, 'x')) != DBM_OK);
    require(errno == ENAMETOOLONG && strstr(DbmErrorMessage(), "cannot put the mirror") != NULL);

    /* Its folder fits in the header, and the whole does not. */
    char *path = name_of(4 * STEP, 'y');
    for (size_t end = STEP; end <= 3 * STEP; end += STEP) {
        path[end] = '\0';
        require(mkdir(path, 0700) == 0);
        path[end] = '/';
    }
    require(DbmMirror(dbm, path) != DBM_OK && errno == ENAMETOOLONG);
    assert_ok(DbmClose(dbm));
}

static void a_long_file_of_zeros_is_not_taken_for_a_new_mirror(void **state)
{
    (void)state;
    Dbm *dbm = open_usual();
    file_write("zeros", name_of(100, '\0'), 100);
    assert_rc(DbmMirror(dbm, "zeros"), DBM_EXISTS);
    require(file_size("zeros") == 100);
    assert_ok(DbmClose(dbm));
}

static void a_mirror_that_is_brought_into_step_is_no_longer_than_the_database(void **state)
{
    (void)state;
    Dbm *dbm = open_usual();
    assert_ok(DbmMirror(dbm, "mirror"));
    require(truncate("mirror", 1 << 20) == 0);
    assert_ok(DbmMirror(dbm, "mirror"));
    require(file_size("mirror") == stats_of(dbm).file_bytes);
    assert_ok(DbmClose(dbm));
}

static Tid *precommit_one(Dbm *dbm, const char *key)
{
    Tid *tid = begin(NULL);
    assert_ok(put(dbm, tid, key, "value"));
    assert_ok(DbmPrecommit(tid, NULL));
    return tid;
}

/* The first only claims to be so large. */
static void the_precommitted_transactions_must_fit_in_one_page(void **state)
{
    (void)state;
    struct page page;
    Dbm *dbm = open_usual();
    Tid *first = precommit_one(dbm, "first");
    Tid *second = precommit_one(dbm, "second");
    struct prepared *prepared = dbm->db->store.head->prepared->each[0];
    uint32_t size = prepared->size;
    Tid *third = begin(NULL);
    assert_ok(put(dbm, third, "third", "value"));

    prepared->size = 1 << 30;
    assert_rc(DbmPrecommit(third, NULL), DBM_TOOBIG);
    prepared->size = INT32_MAX;
    assert_rc(prepared_set_save(dbm->db->store.head->prepared, &page), DBM_NOMEM);
    prepared->size = size;

    assert_ok(DbmCommit(third));
    assert_ok(DbmCommit(second));
    assert_ok(DbmCommit(first));
    assert_sound(dbm);
    assert_ok(DbmClose(dbm));
}

static void a_cursor_steps_from_a_short_key_to_a_long_one_and_on(void **state)
{
    (void)state;
    Dbm *dbm = open_usual();
    DbmCursor *cursor;
    Datum key;
    Tid *tid = begin(NULL);
    for (size_t length = 1; length < 3000; length *= 7)
        assert_ok(put(dbm, tid, name_of(length, 'k'), ""));
    assert_ok(DbmCursorOpen(dbm, tid, &cursor));
    for (size_t length = 1; length < 3000; length *= 7) {
        assert_ok(DbmCursorNext(cursor, &key, NULL));
        require(datum_equal(key, text(name_of(length, 'k'))));
    }
    assert_rc(DbmCursorNext(cursor, &key, NULL), DBM_NOTFOUND);
    DbmCursorClose(cursor);
    assert_ok(DbmAbort(tid));
    assert_ok(DbmClose(dbm));
}

/* On a full disk XFS refuses to reserve even what a file has already. */
static void a_checkpoint_remembers_what_is_left_of_the_reserved_space(void **state)
{
    (void)state;
    DbmOpenOptions options = options_for(DBM_COMMIT_LAZY, 0);
    options.intention_limit = 1;
    Dbm *dbm = open_with(DB, options);
    const struct disk *disk = &dbm->db->store.disk;
    assert_ok(put(dbm, NULL, "large", name_of(4000, 'v')));
    uint64_t generation = disk->header.generation;
    uint64_t end = disk->reserve.end;
    assert_ok(put(dbm, NULL, "small", ""));
    require(disk->header.generation > generation);
    require(end > 0 && disk->reserve.end >= end);
    assert_ok(DbmClose(dbm));
}

SUITE("limits", scratch_test(a_checkpoint_remembers_what_is_left_of_the_reserved_space),
      scratch_test(a_path_longer_than_the_systems_is_refused),
      scratch_test(a_mirror_needs_room_for_its_name_and_its_intention_files),
      scratch_test(a_long_file_of_zeros_is_not_taken_for_a_new_mirror),
      scratch_test(a_mirror_that_is_brought_into_step_is_no_longer_than_the_database),
      scratch_test(the_precommitted_transactions_must_fit_in_one_page))
SUITE_ON(ON_BTREE, "limits", scratch_test(a_cursor_steps_from_a_short_key_to_a_long_one_and_on))
