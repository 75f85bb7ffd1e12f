/* archive_file.c - finding, creating and copying a database's archive. */
#include "txn/archive_file.h"

#include "txn/access.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#define SUFFIX ".archive"
enum { PRIVATE = 0600 };

struct archive_head {
    uint8_t magic[8]; /*  0 */
    le64 database_id; /*  8 */
};
static_assert(sizeof(struct archive_head) == 16, "file format changed");

static struct archive_head head_for(const struct store *store)
{
    return (struct archive_head){{'t', 'd', 'b', 'm', 'a', 'r', 'c', '1'},
                                 make64(store->image->header.id)};
}

static void usual_name(const char *database, char name[ARCHIVE_PATH])
{
    (void)snprintf(name, ARCHIVE_PATH, "%.1000s" SUFFIX, database);
}

/* `name` in the directory of `path`, unless it is absolute. */
static void name_beside(const char *path, const char *name, char joined[2 * ARCHIVE_PATH])
{
    int stem = name[0] == '/' ? 0 : (int)(files_last_name(path) - path);
    (void)snprintf(joined, 2 * (size_t)ARCHIVE_PATH, "%.*s%s", stem, path, name);
}

/* ---- The note: the length, the name, and perhaps a NUL, the owner's inode and its name ---- */

static struct item_part take_bytes(struct item_part *rest, size_t size)
{
    struct item_part taken = part_of(rest->bytes, (size_t)min64(size, rest->size));
    *rest = part_of(taken.bytes + taken.size, rest->size - taken.size);
    return taken;
}

static uint64_t take_number(struct item_part *rest)
{
    le64 number = make64(0);
    struct item_part taken = take_bytes(rest, sizeof number);
    bytes_put((uint8_t *)&number, taken.bytes, taken.size);
    return get64(number);
}

static void take_name(struct item_part *rest, char name[ARCHIVE_PATH])
{
    struct item_part taken = take_bytes(rest, strnlen((const char *)rest->bytes, rest->size));
    *bytes_put((uint8_t *)name, taken.bytes, (size_t)min64(taken.size, ARCHIVE_PATH - 1)) = '\0';
    (void)take_bytes(rest, 1);
}

static DbmRc read_note(struct view *view, struct archive_note *note)
{
    struct item_part rest;
    DbmRc rc = catalog_note(view, MAIN_SLOT, PART_ARCHIVE, LOCK_READ, &rest);
    if (rc != DBM_OK || view->store->is_volatile)
        return rc == DBM_OK ? DBM_NOTFOUND : rc;
    note->length = take_number(&rest);
    take_name(&rest, note->name);
    note->owner_inode = take_number(&rest);
    take_name(&rest, note->owner);
    return DBM_OK;
}

/* Empty if it cannot be learnt. */
static void own_name(const struct files *files, char name[ARCHIVE_PATH])
{
    if (os_name_dir(files->dir, name, ARCHIVE_PATH - sizeof files->name - 1) == 0)
        (void)sprintf(name + strlen(name), "/%s", files->name);
    else
        name[0] = '\0';
}

DbmRc archive_file_note(struct view *view, struct archive_note *note)
{
    uint8_t bytes[sizeof *note];
    le64 length = make64(note->length);
    le64 inode = make64(view->store->id.inode);
    own_name(view->store->files, note->owner);
    uint8_t *end = bytes_put(bytes, &length, sizeof length);
    end = bytes_put(end, note->name, strlen(note->name) + 1);
    end = bytes_put(end, &inode, sizeof inode);
    end = bytes_put(end, note->owner, strlen(note->owner));
    struct item_part stored = part_of(bytes, (size_t)(end - bytes));
    return access_set_note(view, MAIN_SLOT, PART_ARCHIVE, &stored);
}

/* ---- Finding the file ---- */

/* A file that may be the archive. */
struct candidate {
    int fd;
    struct os_stat stat;
    bool is_blank; /* its creation was cut short */
    bool is_noted; /* it was tried by the note's name, not as NAME.archive */
};

/* EMEDIUMTYPE if it is not this database's. */
static int open_named(const struct store *store, const char *name, unsigned flags,
                      struct candidate *file)
{
    struct archive_head wanted = head_for(store);
    struct archive_head found = {0};
    size_t done;
    *file = (struct candidate){.fd = OS_NO_FD};
    int error = os_open(store->files->dir, name, flags | OS_FOLLOW, 0, &file->fd);
    if (error == 0 && (error = os_stat(file->fd, &file->stat)) == 0)
        error = file->stat.type == OS_REGULAR ? os_read(file->fd, &found, sizeof found, 0, &done)
                                              : EMEDIUMTYPE;
    file->is_blank = error == 0 && file->stat.size <= sizeof found &&
                     bytes_are_zero(found.magic, sizeof found.magic);
    if (error == 0 && memcmp(&found, &wanted, sizeof found) != 0)
        error = EMEDIUMTYPE;
    if (error != 0) {
        os_close(file->fd);
        file->fd = OS_NO_FD;
    }
    return error;
}

static bool is_absent(int error)
{
    return error == ENOENT || error == ENOTDIR || error == EMEDIUMTYPE || error == ENAMETOOLONG;
}

/* NAME.archive comes first: a backup has its own, and a link there says where one has moved. */
static int find_for(const struct store *store, const char *database,
                    const struct archive_note *note, unsigned flags, struct candidate *file)
{
    char name[2 * ARCHIVE_PATH];
    usual_name(database, name);
    int error = open_named(store, name, flags, file);
    if (!is_absent(error))
        return error;
    name_beside(database, note->name, name);
    error = open_named(store, name, flags, file);
    file->is_noted = true;
    return error;
}

static DbmRc offline(const struct store *store, const struct archive_note *note,
                     const struct candidate *file, int error)
{
    char database[ARCHIVE_PATH];
    char usual[ARCHIVE_PATH];
    char tried[2 * ARCHIVE_PATH];
    own_name(store->files, database);
    usual_name(store->files->name, usual);
    name_beside(database, file->is_noted ? note->name : usual, tried);
    return error_with(DBM_OFFLINE, error,
                      "could not open the archive \"%.200s\": %s; put it back, or a link to it in "
                      "\"%.60s\"; if it is lost, use \"tdbm vacuum --forget-archive\"",
                      tried, error == EMEDIUMTYPE ? "it is another file" : strerror(error), usual);
}

static DbmRc find(struct view *view, unsigned flags, struct archive_note *note,
                  struct candidate *file)
{
    const struct store *store = view->store;
    *file = (struct candidate){.fd = OS_NO_FD};
    DbmRc rc = read_note(view, note);
    int error = rc == DBM_OK ? find_for(store, store->files->name, note, flags, file) : 0;
    return error == 0 ? rc : offline(store, note, file, error);
}

DbmRc archive_file_open(struct view *view, unsigned flags, struct archive_note *note, int *fd)
{
    struct candidate file;
    DbmRc rc = find(view, flags, note, &file);
    *fd = file.fd;
    return rc;
}

/* ---- Whose it is ---- */

static bool leads_to(int dir, const char *name, const struct candidate *file)
{
    struct os_stat stat;
    int fd = OS_NO_FD;
    bool is_same = name != NULL && os_open(dir, name, OS_FOLLOW, 0, &fd) == 0 &&
                   os_stat(fd, &stat) == 0 && os_id_equal(stat.id, file->stat.id);
    os_close(fd);
    return is_same;
}

enum rival { RIVAL_NONE, RIVAL_SEEN, RIVAL_HIDDEN /* it cannot be examined */ };

/* Whether `name` is another file with this database's id, which uses `file` as its archive. */
static enum rival find_rival(const struct store *store, const char *name,
                             const struct archive_note *note, const struct candidate *file)
{
    struct os_stat stat;
    struct header header = {0};
    enum header_state state;
    struct candidate theirs;
    int fd = OS_NO_FD;
    int error = os_stat_name(store->files->dir, name, &stat);
    if (error == 0 && (stat.type != OS_REGULAR || os_id_equal(stat.id, store->id)))
        return RIVAL_NONE;
    if (error != 0 || (error = os_open(store->files->dir, name, 0, 0, &fd)) != 0)
        return is_absent(error) ? RIVAL_NONE : RIVAL_HIDDEN;
    DbmRc rc = header_read(fd, &header, &state);
    os_close(fd);
    if (rc != DBM_OK || header.id != store->image->header.id)
        return rc == DBM_OK || rc == DBM_FOREIGN ? RIVAL_NONE : RIVAL_HIDDEN;
    if ((error = find_for(store, name, note, 0, &theirs)) != 0)
        return is_absent(error) ? RIVAL_NONE : RIVAL_HIDDEN;
    os_close(theirs.fd);
    return os_id_equal(theirs.stat.id, file->stat.id) ? RIVAL_SEEN : RIVAL_NONE;
}

/* Where the note names no owner, an archive of the usual name is named after it. */
static void name_owner(const struct archive_note *note, char owner[ARCHIVE_PATH])
{
    size_t length = strlen(note->name);
    size_t stem = length - (size_t)min64(length, strlen(SUFFIX));
    if (note->owner_inode != 0)
        memcpy(owner, note->owner, ARCHIVE_PATH);
    else
        *bytes_put((uint8_t *)owner, note->name, strcmp(note->name + stem, SUFFIX) ? 0 : stem) = 0;
}

static bool is_own(const struct store *store, const char *path, const struct archive_note *note,
                   const struct candidate *file)
{
    char owner[ARCHIVE_PATH];
    char name[2 * ARCHIVE_PATH];
    struct os_stat usual;
    int dir = store->files->dir;
    name_owner(note, owner);
    enum rival rival = find_rival(store, owner, note, file);
    if (rival == RIVAL_SEEN)
        return false;
    own_name(store->files, name);
    if (note->owner_inode == store->id.inode || (name[0] != '\0' && strcmp(name, note->owner) == 0))
        return true;

    usual_name(store->files->name, name);
    bool is_beside = os_stat_name(dir, name, &usual) == 0 && os_id_equal(usual.id, file->stat.id);
    if (rival == RIVAL_HIDDEN) { /* only a backup's own archive will do */
        name_beside(owner, note->name, name);
        return is_beside && !leads_to(dir, name, file);
    }
    /* The owner is gone.  This may be it, renamed, moved or restored. */
    return is_beside || leads_to(OS_NO_FD, path, file) ||
           (note->owner_inode == 0 && file->stat.size == note->length); /* nobody has appended */
}

static DbmRc check_length(const struct archive_note *note, const struct candidate *file)
{
    if (file->stat.size < note->length)
        return error_set(DBM_OFFLINE,
                         "the archive is shorter than it was: it is an old or unfinished copy");
    return DBM_OK;
}

DbmRc archive_file_open_own(struct view *view, const char *path, struct archive_note *note, int *fd)
{
    struct candidate file;
    DbmRc rc = find(view, 0, note, &file);
    if (rc == DBM_OK && !is_own(view->store, path, note, &file))
        rc = DBM_NOTFOUND;
    if (rc == DBM_OK)
        rc = check_length(note, &file);
    if (rc == DBM_OK && path != NULL && !leads_to(OS_NO_FD, path, &file))
        rc = error_set(DBM_INVALID, "the database has an archive already, \"%.200s\"", note->name);
    os_close(file.fd); /* a copy need not have the right to write it */
    return rc == DBM_OK ? archive_file_open(view, OS_WRITE, note, fd) : rc;
}

/* As long as NAME.archive leads to the original's, the database can have no other. */
static DbmRc check_detached(const struct store *store, const char *path,
                            const struct candidate *shared)
{
    char usual[ARCHIVE_PATH];
    usual_name(store->files->name, usual);
    if (leads_to(store->files->dir, usual, shared))
        return error_set(DBM_INVALID,
                         "\"%.100s\" leads to the archive of the file that this one was copied "
                         "from: put a copy in its place; or if the database has only moved, give "
                         "that as the archive's path",
                         usual);
    if (leads_to(OS_NO_FD, path, shared))
        return error_set(DBM_INVALID,
                         "\"%.200s\" is the archive of the file that this one was copied from: "
                         "give another path, or none",
                         path);
    return DBM_OK;
}

DbmRc archive_file_check_lost(struct view *view)
{
    const struct store *store = view->store;
    struct archive_note note;
    struct candidate file;
    DbmRc rc = read_note(view, &note);
    if (rc != DBM_OK)
        return rc;
    int error = find_for(store, store->files->name, &note, 0, &file);
    if (error != 0)
        return is_absent(error) ? DBM_OK : offline(store, &note, &file, error);
    rc = !is_own(store, NULL, &note, &file)
             ? check_detached(store, NULL, &file)
             : error_set(DBM_INVALID,
                         "the archive is not lost: to go on without it, move it away first");
    os_close(file.fd);
    return rc;
}

/* ---- Making one ---- */

static int flush_with_name(int fd, int dir, const char *path)
{
    char name[2 * ARCHIVE_PATH];
    struct flush parent = {.scope = FLUSH_ALL, .fd = OS_NO_FD};
    name_beside(path, ".", name);
    int error = sched_flush((struct flush){.scope = FLUSH_ALL, .fd = fd});
    if (error == 0 && (error = os_open_dir(dir, name, &parent.fd)) == 0)
        error = sched_flush(parent);
    os_close(parent.fd);
    return error;
}

static DbmRc cannot_create(const char *path, int error)
{
    return error_with(DBM_OFFLINE, error, "could not create the archive \"%.200s\": %s", path,
                      error == EMEDIUMTYPE ? "another file has that name" : strerror(error));
}

/* It grows by zeros first, which no crash can turn into a stranger's file. */
static DbmRc write_empty(const struct store *store, const char *name, struct candidate *file)
{
    struct archive_head head = head_for(store);
    int error = os_open(store->files->dir, name,
                        OS_WRITE | (file->is_blank ? OS_FOLLOW : OS_CREATE), PRIVATE, &file->fd);
    DbmRc rc = error == 0 ? files_match(store->files, file->fd) : DBM_OK;
    int flush_error = 0;
    if (rc == DBM_OK && error == 0 && (error = os_truncate(file->fd, sizeof head)) == 0 &&
        (flush_error = sched_flush((struct flush){.scope = FLUSH_DATA, .fd = file->fd})) == 0)
        error = os_write(file->fd, &head, sizeof head, 0);
    if (error_is_full(error)) /* not of a flush, which the vacuum would then try again */
        return error_os(error, "could not create the archive \"%.200s\"", name);
    error = error != 0 ? error : flush_error;
    return error == 0 ? rc : cannot_create(name, error);
}

/*
 * Under another name first, so that a copy that is cut short is never taken for the archive.
 * The next try replaces that draft.  Its name has the inode, since copies share their id.
 */
static DbmRc write_copy(struct store *store, struct archive_source source, const char *name,
                        struct candidate *file)
{
    char part[48];
    char temporary[2 * ARCHIVE_PATH];
    int dir = store->files->dir;
    (void)snprintf(part, sizeof part, "tdbm-%016" PRIx64 "-%" PRIx64 ".part",
                   store->image->header.id, store->id.inode);
    name_beside(name, part, temporary);
    (void)os_unlink(dir, temporary);
    int error = os_open(dir, temporary, OS_WRITE | OS_CREATE, PRIVATE, &file->fd);
    if (error != 0)
        return cannot_create(name, error);
    DbmRc rc = files_match(store->files, file->fd);
    if (rc == DBM_OK)
        rc = files_copy(source.fd, file->fd, 0, source.length, NULL);
    if (rc == DBM_OK &&
        ((error = sched_flush((struct flush){.scope = FLUSH_ALL, .fd = file->fd})) != 0 ||
         (error = os_rename_new(dir, temporary, name)) != 0))
        rc = cannot_create(name, error);
    if (rc != DBM_OK)
        (void)os_unlink(dir, temporary);
    return rc;
}

/*
 * Choose the name, and open a file that an earlier try has left there.  At a path of the
 * caller's, one of another length may be that of a copy of this database.
 */
static int choose_name(const struct store *store, const char *path, struct archive_note *note,
                       struct candidate *file)
{
    *file = (struct candidate){.fd = OS_NO_FD};
    usual_name(store->files->name, note->name);
    int error = path == NULL ? 0 : files_absolute(path, note->name, sizeof note->name);
    if (error != 0)
        return error == ENOENT ? ENOTDIR : error;
    error = open_named(store, note->name, OS_WRITE, file);
    if (error == EMEDIUMTYPE && !file->is_blank && path == NULL) { /* as after DBM_OPEN_TRUNCATE */
        (void)snprintf(note->name, sizeof note->name, "%.200s.%016" PRIx64 SUFFIX,
                       store->files->name, store->image->header.id);
        error = open_named(store, note->name, OS_WRITE, file);
    }
    bool is_fresh = note->length == sizeof(struct archive_head);
    if (error == 0 && file->stat.size != note->length && (path != NULL || !is_fresh))
        return EMEDIUMTYPE;
    return file->is_blank && is_fresh ? ENOENT : error;
}

/* `source` is the original's archive, or has no descriptor. */
static DbmRc provide(struct view *view, const char *path, struct archive_source source)
{
    struct store *store = view->store;
    struct archive_note note = {.length = source.length};
    struct candidate file;
    DbmRc rc = DBM_OK;
    int error = choose_name(store, path, &note, &file);
    if (error == ENOENT)
        rc = source.length > sizeof(struct archive_head)
                 ? write_copy(store, source, note.name, &file)
                 : write_empty(store, note.name, &file);
    if (rc == DBM_OK && (error == 0 || error == ENOENT))
        error = flush_with_name(file.fd, store->files->dir, note.name);
    if (rc == DBM_OK && error != 0)
        rc = cannot_create(path != NULL ? path : note.name, error);
    os_close(file.fd);
    return rc == DBM_OK ? archive_file_note(view, &note) : rc;
}

DbmRc archive_file_provide(struct view *view, const char *path)
{
    struct archive_note note;
    struct candidate file;
    if (view->store->is_volatile)
        return error_set(DBM_INVALID, "a volatile database has no archive: use DBM_ARCHIVE_NONE");
    DbmRc rc = find(view, 0, &note, &file);
    if (rc == DBM_NOTFOUND)
        return provide(view, path, (struct archive_source){OS_NO_FD, sizeof(struct archive_head)});
    /* Another vacuum may have seen to it meanwhile. */
    if (rc == DBM_OK && !is_own(view->store, path, &note, &file) &&
        (rc = check_length(&note, &file)) == DBM_OK &&
        (rc = check_detached(view->store, path, &file)) == DBM_OK)
        rc = provide(view, path, (struct archive_source){file.fd, note.length});
    os_close(file.fd);
    return rc;
}

/* ---- For a backup ---- */

DbmRc archive_file_open_source(struct store *store, struct archive_source *source)
{
    struct view view;
    struct archive_note note = {0};
    struct candidate file;
    view_init(&view, store, NULL);
    view.ignores_doubt = true;
    DbmRc rc = find(&view, 0, &note, &file);
    *source = (struct archive_source){file.fd, min64(note.length, file.stat.size)};
    return rc == DBM_NOTFOUND ? DBM_OK : rc;
}

DbmRc archive_file_copy(struct archive_source source, const struct files *target,
                        struct progress *progress)
{
    char name[ARCHIVE_PATH];
    int copy = OS_NO_FD;
    usual_name(target->name, name);
    int error = os_open(target->dir, name, OS_WRITE | OS_CREATE, target->stat.mode, &copy);
    DbmRc rc = error == 0 ? files_copy(source.fd, copy, 0, source.length, progress) : DBM_OK;
    if (error == 0 && rc == DBM_OK)
        error = sched_flush((struct flush){.scope = FLUSH_ALL, .fd = copy});
    os_close(copy);
    return error == 0 ? rc : error_os(error, "could not copy the archive");
}

DbmRc archive_file_rename(int dir, const char *name, const char *new_name)
{
    char names[2][ARCHIVE_PATH];
    usual_name(name, names[0]);
    usual_name(new_name, names[1]);
    int error = os_rename_new(dir, names[0], names[1]);
    if (error == 0 && (error = sched_flush((struct flush){.scope = FLUSH_ALL, .fd = dir})) != 0)
        (void)os_unlink(dir, names[1]);
    return error == 0 ? DBM_OK
                      : error_os(error, "could not put the archive's copy in \"%.200s\"", names[1]);
}

void archive_file_remove(int dir, const char *name)
{
    char path[ARCHIVE_PATH];
    usual_name(name, path);
    (void)os_unlink(dir, path);
}
