/* path.c - see path.h. */
#include "tools/path.h"

#include "page/header.h"
#include "sys/os.h"
#include "txn/files.h"

#include <errno.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { SUFFIX_LENGTH = sizeof ".pag" - 1 };

bool path_exists(const char *path)
{
    struct os_stat stat;
    return os_stat_name(OS_NO_FD, path, &stat) != ENOENT;
}

bool path_is_file(const char *path)
{
    struct stat facts;
    return stat(path, &facts) == 0 && S_ISREG(facts.st_mode);
}

bool path_is_empty(const char *path)
{
    struct stat facts;
    return stat(path, &facts) == 0 && S_ISREG(facts.st_mode) && facts.st_size == 0;
}

static bool ends_in(const char *path, const char *suffix)
{
    size_t length = strlen(path);
    return length >= SUFFIX_LENGTH && strcmp(path + length - SUFFIX_LENGTH, suffix) == 0;
}

static char *with_suffix(const char *path, bool replaces, const char *suffix)
{
    char *result;
    int kept = (int)strlen(path) - (replaces ? SUFFIX_LENGTH : 0);
    return asprintf(&result, "%.*s%s", kept, path, suffix) < 0 ? NULL : result;
}

/* A file that is damaged or cannot be read may be one, and must not be passed over. */
static bool may_be_database(const char *path)
{
    int fd = OS_NO_FD;
    int error = os_open(OS_NO_FD, path, OS_FOLLOW, 0, &fd);
    if (error != 0)
        return error != ENOENT;
    struct os_stat stat;
    struct header header;
    enum header_state state = HEADER_FIRST;
    bool may_be = os_stat(fd, &stat) == 0 && stat.type == OS_REGULAR &&
                  header_read(fd, &header, &state) != DBM_FOREIGN && state != HEADER_UNBORN;
    os_close(fd);
    return may_be;
}

char *path_of_database(const char *name)
{
    struct os_stat stat;
    char *pag = with_suffix(name, ends_in(name, ".dir"), ".pag");
    if (pag == NULL || (os_stat_name(OS_NO_FD, pag, &stat) == 0 && !may_be_database(name)))
        return pag;
    free(pag);
    char *db = with_suffix(name, false, ".db");
    if (db == NULL || (os_stat_name(OS_NO_FD, db, &stat) == 0 && may_be_database(db) &&
                       !may_be_database(name) && !path_is_empty(name)))
        return db;
    free(db);
    return strdup(name);
}

char *path_of_input(const char *name)
{
    if (ends_in(name, ".dir"))
        return path_of_database(name);
    static const char *const suffixes[] = {"", ".pag", ".db"};
    for (size_t i = 0; i < sizeof suffixes / sizeof *suffixes; i++) {
        char *path = with_suffix(name, false, suffixes[i]);
        if (path == NULL || path_exists(path))
            return path;
        free(path);
    }
    return strdup(name);
}

bool path_is_pag(const char *path)
{
    return ends_in(path, ".pag");
}

bool path_of_spare(const char *path, char **spare)
{
    bool has_one = path_is_pag(path);
    *spare = has_one ? with_suffix(path, true, ".dir") : NULL;
    return !has_one || *spare != NULL;
}

char *path_of_draft(const char *path)
{
    enum { LONGEST_STEM = 200 }; /* which leaves room for the suffixes */
    const char *name = files_last_name(path);
    int kept = (int)(name - path) + (int)strnlen(name, LONGEST_STEM);
    char *draft;
    return asprintf(&draft, "%.*s.new-%lx-%lx", kept, path, (unsigned long)getpid(),
                    (unsigned long)time(NULL)) < 0
               ? NULL
               : draft;
}

int path_publish(const char *from, const char *to)
{
    char *copy = strdup(to);
    int dir = OS_NO_FD;
    int error = copy == NULL ? ENOMEM : os_open_dir(OS_NO_FD, dirname(copy), &dir);
    if (error == 0)
        error = os_rename_new(dir, files_last_name(from), files_last_name(to));
    if (error == 0)
        error = os_flush(dir);
    os_close(dir);
    free(copy);
    return error;
}
