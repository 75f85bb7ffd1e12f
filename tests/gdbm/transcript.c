/*
 * transcript.c - makes calls of gdbm, ndbm and dbm, and prints each with its result and errors.
 *
 * usage: transcript SEED [USER_ID], in an empty directory.  differential.sh runs it on gdbm and
 * on tdbm.  It leaves out the calls that crash gdbm: a NULL handle, a size that is negative or
 * has no bytes to read.
 */
#include <dbm.h>
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <ndbm.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

/* No call gives these, so they show that it has left the variable alone. */
enum { OLD_ERRNO = EDOM, OLD_GDBM_ERRNO = GDBM_UNKNOWN_ERROR };

static const datum null = {NULL, 0}, bytes_at_null = {NULL, 3};
static char scene[64];
static GDBM_FILE file;
static DBM *db;

static void need(bool condition)
{
    if (!condition) {
        perror(scene);
        exit(1);
    }
}

#define SCENE(...) (void)snprintf(scene, sizeof scene, __VA_ARGS__)

static datum word(const char *text)
{
    return (datum){(char *)text, (int)strlen(text)};
}

/* ---- The transcript.  errno means something only after a failure. ---- */

static void mark_errors(void)
{
    gdbm_errno = OLD_GDBM_ERRNO;
    errno = OLD_ERRNO;
}

static void print(const char *call, const char *result, int cause)
{
    printf("%s: %s = %s", scene, call, result);
    if (gdbm_errno != OLD_GDBM_ERRNO)
        printf(", gdbm_errno %d", gdbm_errno);
    if (cause != OLD_ERRNO)
        printf(", errno %s", strerrorname_np(cause));
    printf("\n");
}

static void print_number(const char *call, long long result)
{
    int cause = result < 0 ? errno : OLD_ERRNO;
    char text[32];
    (void)snprintf(text, sizeof text, "%lld", result);
    print(call, text, cause);
}

static void *print_handle(const char *call, void *result)
{
    print(call, result != NULL ? "a handle" : "NULL", result != NULL ? OLD_ERRNO : errno);
    return result;
}

static char *print_datum(const char *call, datum result)
{
    char text[80] = "NULL";
    if (result.dptr != NULL)
        (void)snprintf(text, sizeof text, "%d \"%.*s\"", result.dsize, result.dsize, result.dptr);
    print(call, text, result.dptr != NULL ? OLD_ERRNO : errno);
    return result.dptr;
}

#define NUMBER(call) (mark_errors(), print_number(#call, call))
#define HANDLE(call) (mark_errors(), print_handle(#call, call))
#define DATUM(call) (mark_errors(), print_datum(#call, call))
#define TEXT(call) (mark_errors(), print(#call, call, OLD_ERRNO))

static int mode_of(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 ? (int)(status.st_mode & 0777) : -1;
}

static void write_file(const char *path, const char *text, int times)
{
    FILE *stream = fopen(path, "w");
    need(stream != NULL);
    for (int i = 0; i < times; i++)
        need(fputs(text, stream) >= 0);
    need(fclose(stream) == 0);
}

/* ---- gdbm ---- */

static long long count(void)
{
    gdbm_count_t records;
    return gdbm_count(file, &records) == 0 ? (long long)records : -1;
}

/* After an open that may have failed. */
static void use_file(void)
{
    if (file == NULL)
        return;
    NUMBER(count());
    NUMBER(gdbm_store(file, word("key"), word("value"), GDBM_REPLACE));
    NUMBER(gdbm_sync(file));
    free(DATUM(gdbm_fetch(file, word("key"))));
    NUMBER(gdbm_close(file));
}

static void make_file(const char *path, int mode)
{
    file = gdbm_open(path, 0, GDBM_NEWDB, 0666, NULL);
    need(file != NULL && gdbm_store(file, word("old"), word("record"), GDBM_INSERT) == 0);
    need(gdbm_close(file) == 0 && chmod(path, (mode_t)mode) == 0);
}

static void gdbm_opens(void)
{
    static const char *const names[] = {"",      "missing", "no/folder", "plain/below", "folder",
                                        "loop",  "link",    "empty",     "short",       "letter",
                                        "sound", "0444",    "0000",      NULL};
    need(mkdir("folder", 0755) == 0 && symlink("loop", "loop") == 0 &&
         symlink("target", "link") == 0);
    write_file("plain", "", 0);
    write_file("empty", "", 0);
    write_file("short", "Dear Sir,\n", 1);
    write_file("letter", "Dear Sir,\n", 1000);
    make_file("sound", 0644);
    make_file("0444", 0444);
    make_file("0000", 0);
    for (size_t i = 0; i < COUNT_OF(names); i++)
        for (int flags = GDBM_READER; flags <= GDBM_NEWDB + 1; flags++) {
            SCENE("\"%s\", flags %d", names[i] != NULL ? names[i] : "(null)", flags);
            file = HANDLE(gdbm_open(names[i], 0, flags, 0666, NULL));
            use_file();
        }
}

static void gdbm_modes(void)
{
    static const int modes[] = {0666, 0600, 0444, 0400, 0200, 0};
    static const int ways[] = {GDBM_WRCREAT, GDBM_NEWDB, GDBM_NEWDB | GDBM_NOLOCK};
    for (size_t i = 0; i < COUNT_OF(modes); i++)
        for (size_t way = 0; way < COUNT_OF(ways); way++) {
            SCENE("new file, mode %#o, flags %#x", modes[i], ways[way]);
            file = HANDLE(gdbm_open("new", 0, ways[way], modes[i], NULL));
            use_file();
            NUMBER(mode_of("new"));
            file = HANDLE(gdbm_open("new", 0, GDBM_READER, 0, NULL));
            use_file();
            need(unlink("new") == 0);
        }
}

static void use_descriptor(int fd, const char *label)
{
    need(fd >= 0);
    file = HANDLE(gdbm_fd_open(dup(fd), label, 0, GDBM_NEWDB, NULL));
    use_file();
    need(lseek(fd, 0, SEEK_SET) == 0); /* gdbm reads its header from there */
    file = HANDLE(gdbm_fd_open(fd, label, 0, GDBM_READER, NULL));
    use_file();
    NUMBER(fcntl(fd, F_GETFD));
}

static void gdbm_descriptors(void)
{
    static const char *const labels[] = {"given", "a label", "", "other"};
    make_file("other", 0644);
    for (size_t i = 0; i < COUNT_OF(labels); i++)
        for (int mode = 0444; mode <= 0644; mode += 0200) {
            SCENE("descriptor \"%s\", mode %#o", labels[i], mode);
            use_descriptor(open("given", O_RDWR | O_CREAT, mode), labels[i]);
            file = HANDLE(gdbm_open("given", 0, GDBM_READER, 0, NULL));
            use_file();
            need(unlink("given") == 0);

            SCENE("unlinked \"%s\", mode %#o", labels[i], mode);
            int fd = open("given", O_RDWR | O_CREAT, mode);
            need(unlink("given") == 0);
            use_descriptor(fd, labels[i]);
        }
    SCENE("memfd");
    int fd = memfd_create("memory", 0);
    char path[32];
    (void)snprintf(path, sizeof path, "/dev/fd/%d", fd);
    file = HANDLE(gdbm_open(path, 0, GDBM_WRCREAT, 0666, NULL));
    use_file();
    use_descriptor(fd, "memory");

    SCENE("bad descriptor");
    HANDLE(gdbm_fd_open(-1, "other", 0, GDBM_READER, NULL));
    HANDLE(gdbm_fd_open(999, "other", 0, GDBM_READER, NULL));
    fd = open("other", O_RDONLY);
    HANDLE(gdbm_fd_open(fd, "other", 0, GDBM_WRITER, NULL));
    NUMBER(fcntl(fd, F_GETFD));
    need(lseek(fd, 0, SEEK_SET) == 0);
    file = HANDLE(gdbm_fd_open(fd, "other", 0, GDBM_READER, NULL));
    free(DATUM(gdbm_fetch(file, word("old"))));
    fd = open("other", O_RDWR);
    HANDLE(gdbm_fd_open(fd, "other", 0, GDBM_WRITER | GDBM_CLOERROR, NULL));
    NUMBER(fcntl(fd, F_GETFD));
    use_file();
}

static void gdbm_locks(void)
{
    static const int ways[] = {GDBM_READER, GDBM_WRITER, GDBM_READER | GDBM_NOLOCK};
    make_file("locked", 0644);
    for (size_t held = 0; held < COUNT_OF(ways); held++) {
        GDBM_FILE holder = gdbm_open("locked", 0, ways[held], 0, NULL);
        for (size_t i = 0; i < COUNT_OF(ways); i++) {
            SCENE("flags %#x beside %#x", ways[i], ways[held]);
            file = HANDLE(gdbm_open("locked", 0, ways[i], 0, NULL));
            use_file();
        }
        SCENE("after flags %#x, beside a child", ways[held]);
        int ends[2];
        need(pipe(ends) == 0);
        pid_t child = fork();
        if (child == 0)
            _exit(close(ends[1]) != 0 || read(ends[0], scene, 1) != 0);
        NUMBER(gdbm_close(holder));
        file = HANDLE(gdbm_open("locked", 0, GDBM_WRITER, 0, NULL));
        use_file();
        need(close(ends[0]) == 0 && close(ends[1]) == 0 && waitpid(child, NULL, 0) == child);
    }
}

/* With what the handle says of the call. */
#define ON_FILE(line) (gdbm_clear_error(file), line, print_last_error())

static void print_last_error(void)
{
    printf("%s: the handle has error %d, cause %d, \"%s\"\n", scene, gdbm_last_errno(file),
           gdbm_last_syserr(file), gdbm_db_strerror(file));
}

static void gdbm_records(int flags)
{
    SCENE("records, flags %d", flags);
    make_file("records", 0644);
    file = gdbm_open("records", 0, flags, 0, NULL);
    ON_FILE(NUMBER(gdbm_store(file, word("old"), null, GDBM_REPLACE)));
    ON_FILE(NUMBER(gdbm_store(file, word("old"), bytes_at_null, GDBM_REPLACE)));
    ON_FILE(NUMBER(gdbm_store(file, null, word("value"), GDBM_REPLACE)));
    ON_FILE(NUMBER(gdbm_store(file, word("old"), word("value"), GDBM_INSERT)));
    ON_FILE(NUMBER(gdbm_store(file, word("old"), word("value"), 2)));
    ON_FILE(free(DATUM(gdbm_fetch(file, word("old")))));
    ON_FILE(free(DATUM(gdbm_fetch(file, null))));
    ON_FILE(free(DATUM(gdbm_firstkey(file))));
    ON_FILE(free(DATUM(gdbm_nextkey(file, word("old")))));
    ON_FILE(free(DATUM(gdbm_nextkey(file, null))));
    ON_FILE(NUMBER(gdbm_exists(file, word("old"))));
    ON_FILE(NUMBER(gdbm_exists(file, word("absent"))));
    ON_FILE(NUMBER(gdbm_delete(file, word("absent"))));
    ON_FILE(NUMBER(gdbm_store(file, word(""), word(""), -1)));
    ON_FILE(free(DATUM(gdbm_fetch(file, null))));
    ON_FILE(NUMBER(gdbm_delete(file, null)));
    ON_FILE(NUMBER(gdbm_reorganize(file)));
    ON_FILE(NUMBER(gdbm_recover(file, NULL, 0)));
    ON_FILE(NUMBER(gdbm_avail_verify(file)));
    ON_FILE(NUMBER(gdbm_convert(file, 1)));
    ON_FILE(NUMBER(gdbm_convert(file, GDBM_NUMSYNC)));
    ON_FILE(NUMBER(gdbm_copy_meta(file, file)));
    ON_FILE(NUMBER(gdbm_delete(file, word("old"))));
    ON_FILE(free(DATUM(gdbm_firstkey(file))));
    NUMBER(gdbm_needs_recovery(file));
    use_file();
}

static long long option(int which)
{
    int value;
    return gdbm_setopt(file, which, &value, sizeof value) == 0 ? value : -1;
}

static void gdbm_options(void)
{
    static const int ways[] = {GDBM_SYNC,    GDBM_FAST,    GDBM_NOLOCK,  GDBM_NOMMAP,
                               GDBM_CLOEXEC, GDBM_PREREAD, GDBM_XVERIFY, GDBM_NUMSYNC};
    for (size_t i = 0; i < COUNT_OF(ways); i++) {
        SCENE("flag %#x", ways[i]);
        file = HANDLE(gdbm_open("options", 0, GDBM_NEWDB | ways[i], 0666, NULL));
        NUMBER(option(GDBM_GETFLAGS));
        use_file();
    }
    file = gdbm_open("options", 4096, GDBM_NEWDB, 0666, NULL);
    for (int which = -1; which <= GDBM_SETCACHEAUTO + 1; which++) {
        SCENE("option %d", which);
        NUMBER(gdbm_setopt(file, which, NULL, sizeof(int)));
        NUMBER(gdbm_setopt(file, which, &(int){1}, 1));
        NUMBER(gdbm_setopt(file, which, &(int){2}, sizeof(int)));
        NUMBER(gdbm_setopt(file, which, &(int){1}, sizeof(int)));
    }
    SCENE("options");
    NUMBER(option(GDBM_GETFLAGS));
    NUMBER(option(GDBM_GETMMAP));
    NUMBER(option(GDBM_GETSYNCMODE));
    NUMBER(option(GDBM_GETCENTFREE));
    NUMBER(option(GDBM_GETCOALESCEBLKS));
    NUMBER(option(GDBM_GETCACHEAUTO));
    NUMBER(option(GDBM_GETBLOCKSIZE));
    NUMBER(option(GDBM_GETDBFORMAT));
    NUMBER(gdbm_dump(file, "dump", GDBM_DUMP_FMT_ASCII, GDBM_NEWDB, 0666));
    NUMBER(gdbm_last_errno(NULL));
    NUMBER(gdbm_last_syserr(NULL));
    NUMBER(gdbm_needs_recovery(NULL));
    TEXT(gdbm_strerror(GDBM_MALLOC_ERROR));
    gdbm_set_errno(file, GDBM_BAD_BUCKET, true);
    NUMBER(gdbm_needs_recovery(file));
    NUMBER(count());
    need(gdbm_close(file) == 0);
    file = HANDLE(gdbm_open("options", 1000, GDBM_NEWDB | GDBM_BSEXACT, 0666, NULL));
    need(file == NULL || gdbm_close(file) == 0);
}

/* ---- ndbm and dbm ---- */

static void make_pair(int mode)
{
    (void)unlink("pair.pag");
    (void)unlink("pair.dir");
    if (mode < 0)
        return;
    db = dbm_open("pair", O_RDWR | O_CREAT, 0666);
    need(db != NULL && dbm_store(db, word("old"), word("record"), DBM_INSERT) == 0);
    dbm_close(db);
    need(chmod("pair.pag", (mode_t)mode) == 0 && chmod("pair.dir", (mode_t)mode) == 0);
}

/* Where the libraries are known to differ, so that one line says it. */
static void try_pair(int flags)
{
    db = HANDLE(dbm_open("pair", flags, 0666));
    if (db != NULL)
        dbm_close(db);
}

static void use_pair(int flags, int mode)
{
    db = HANDLE(dbm_open("pair", flags, mode));
    if (db == NULL)
        return;
    NUMBER(dbm_rdonly(db));
    NUMBER(dbm_dirfno(db) != dbm_pagfno(db));
    DATUM(dbm_fetch(db, word("old")));
    NUMBER(dbm_store(db, word("key"), word("value"), DBM_REPLACE));
    NUMBER(dbm_error(db) != 0);
    NUMBER((dbm_close(db), mode_of("pair.pag")));
    NUMBER(mode_of("pair.dir"));
}

static void ndbm_opens(void)
{
    static const int modes[] = {-1 /* no files */, 0644, 0444, 0};
    static const int ways[] = {O_RDONLY, O_RDWR, O_RDWR | O_CREAT, O_RDWR | O_CREAT | O_TRUNC};
    for (size_t i = 0; i < COUNT_OF(modes); i++)
        for (size_t way = 0; way < COUNT_OF(ways); way++) {
            SCENE("pair of mode %#o, flags %#o", modes[i] & 07777, ways[way]);
            make_pair(modes[i]);
            use_pair(ways[way], 0444);
        }
    SCENE("O_EXCL on a pair");
    make_pair(0644);
    try_pair(O_RDWR | O_CREAT | O_EXCL);
    SCENE("O_RDONLY | O_TRUNC");
    db = dbm_open("pair", O_RDONLY | O_TRUNC, 0666);
    DATUM(dbm_fetch(db, word("old")));
    dbm_close(db);
    SCENE("a letter as a pair");
    write_file("pair.pag", "Dear Sir,\n", 1000);
    try_pair(O_RDWR);
    SCENE("empty pair");
    write_file("pair.pag", "", 0);
    try_pair(O_RDONLY);
    SCENE("O_WRONLY | O_CREAT");
    make_pair(-1);
    try_pair(O_WRONLY | O_CREAT);
    SCENE("O_RDONLY | O_CREAT");
    make_pair(-1);
    try_pair(O_RDONLY | O_CREAT);
    SCENE("O_TRUNC without O_CREAT");
    make_pair(-1);
    try_pair(O_RDWR | O_TRUNC);
}

#define ON_PAIR(line) (dbm_clearerr(db), line, NUMBER(dbm_error(db) != 0))

static void ndbm_records(int flags)
{
    SCENE("pair's records, flags %d", flags);
    make_pair(0644);
    db = dbm_open("pair", flags, 0);
    ON_PAIR(DATUM(dbm_nextkey(db)));
    ON_PAIR(NUMBER(dbm_store(db, word("old"), null, DBM_REPLACE)));
    NUMBER(dbm_error(db));
    ON_PAIR(NUMBER(dbm_store(db, null, word("value"), DBM_REPLACE)));
    ON_PAIR(NUMBER(dbm_store(db, word("old"), word("value"), DBM_INSERT)));
    ON_PAIR(NUMBER(dbm_store(db, word("old"), word("value"), 2)));
    ON_PAIR(DATUM(dbm_fetch(db, word("old"))));
    ON_PAIR(DATUM(dbm_fetch(db, null)));
    ON_PAIR(DATUM(dbm_firstkey(db)));
    ON_PAIR(DATUM(dbm_nextkey(db)));
    ON_PAIR(DATUM(dbm_nextkey(db)));
    ON_PAIR(NUMBER(dbm_delete(db, word("absent"))));
    ON_PAIR(NUMBER(dbm_delete(db, word("old"))));
    ON_PAIR(NUMBER(dbm_store(db, word(""), word(""), DBM_INSERT)));
    ON_PAIR(DATUM(dbm_fetch(db, word(""))));
    dbm_close(db);
}

static void old_dbm(void)
{
    SCENE("dbm without files");
    make_pair(-1);
    NUMBER(dbminit("pair"));
    NUMBER(dbmclose());
    for (int mode = 0444; mode <= 0644; mode += 0200) {
        SCENE("dbm, mode %#o", mode);
        make_pair(mode);
        NUMBER(dbminit("pair"));
        DATUM(firstkey());
        DATUM(nextkey(word("old")));
        NUMBER(store(word("old"), word("value")));
        DATUM(fetch(word("old")));
        DATUM(fetch(word("absent")));
        NUMBER(delete (word("absent")));
        NUMBER(delete (word("old")));
        NUMBER(dbmclose());
    }
}

/* ---- Walks, and random calls ---- */

static int walk_length(void)
{
    int length = 0;
    for (datum key = gdbm_firstkey(file); key.dptr != NULL; length++) {
        datum next = gdbm_nextkey(file, key);
        free(key.dptr);
        key = next;
    }
    return length;
}

static void walk_with_deletes(void)
{
    SCENE("deleting during a walk");
    make_file("walked", 0644);
    file = gdbm_open("walked", 0, GDBM_WRITER, 0, NULL);
    need(gdbm_store(file, word("key"), word("value"), GDBM_INSERT) == 0);
    datum key = gdbm_firstkey(file);
    NUMBER(gdbm_delete(file, key));
    datum next = gdbm_nextkey(file, key);
    NUMBER(next.dptr != NULL);
    free(key.dptr);
    free(next.dptr);
    need(gdbm_close(file) == 0);
}

static void random_calls(unsigned seed)
{
    enum { CALLS = 2000, KEYS = 40, LONGEST_VALUE = 10000 };
    static char bytes[2 * LONGEST_VALUE];
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (char)('a' + rand_r(&seed) % 26);
    make_pair(-1);
    db = dbm_open("pair", O_RDWR | O_CREAT, 0666);
    file = gdbm_open("random", 0, GDBM_NEWDB, 0666, NULL);
    for (int call = 0; call < CALLS; call++) {
        SCENE("random call %d", call);
        datum key = {bytes, rand_r(&seed) % KEYS};
        datum value = {bytes + rand_r(&seed) % LONGEST_VALUE, rand_r(&seed) % LONGEST_VALUE};
        value.dsize >>= rand_r(&seed) % 14;
        int kind = rand_r(&seed) % 4;
        if (kind == GDBM_INSERT || kind == GDBM_REPLACE) {
            NUMBER(gdbm_store(file, key, value, kind));
            NUMBER(dbm_store(db, key, value, kind));
        } else if (kind == 2) {
            NUMBER(gdbm_delete(file, key));
            NUMBER(dbm_delete(db, key));
        } else {
            free(DATUM(gdbm_fetch(file, key)));
            DATUM(dbm_fetch(db, key));
            NUMBER(gdbm_exists(file, key));
            NUMBER(walk_length());
        }
    }
    dbm_close(db);
    use_file();
}

int main(int argc, char **argv)
{
    need(argc > 1);
    if (argc > 2) {
        unsigned user = (unsigned)strtoul(argv[2], NULL, 10);
        need(chown(".", user, user) == 0 && setgroups(0, NULL) == 0 && setgid(user) == 0 &&
             setuid(user) == 0);
    }
    umask(022);
    gdbm_opens();
    gdbm_modes();
    gdbm_descriptors();
    gdbm_locks();
    gdbm_records(GDBM_READER);
    gdbm_records(GDBM_WRITER);
    gdbm_options();
    ndbm_opens();
    ndbm_records(O_RDONLY);
    ndbm_records(O_RDWR);
    old_dbm();
    walk_with_deletes();
    random_calls((unsigned)strtoul(argv[1], NULL, 10));
    return 0;
}
