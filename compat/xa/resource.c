/* resource.c - see resource.h. */
#include "compat/xa/resource.h"

#include "sys/buffer.h"
#include "sys/mem.h"

#include <limits.h>

static struct list resources;
static struct list inherited; /* through fork(), and yet to be freed */

static struct xa_resource *resource_at(struct link *link)
{
    return LIST_ITEM(link, struct xa_resource, link);
}

static struct xa_caller *caller_at(struct link *link)
{
    return LIST_ITEM(link, struct xa_caller, link);
}

struct xa_resource *xa_resource_find(int rmid)
{
    struct link *link = resources.first;
    while (link != NULL && resource_at(link)->rmid != rmid)
        link = link->next;
    return resource_at(link);
}

int xa_resource_enter(int rmid, struct xa_resource **entered)
{
    xa_lock();
    struct xa_resource *resource = xa_resource_find(rmid);
    if (resource != NULL)
        resource->calls++;
    xa_unlock();
    *entered = resource;
    return resource != NULL ? XA_OK : xa_refuse(XAER_PROTO, "rmid %d is not open", rmid);
}

void xa_resource_leave(struct xa_resource *resource)
{
    xa_lock();
    resource->calls--;
    xa_unlock();
}

void xa_resource_remove(struct xa_resource *resource, struct xa_branch *branch)
{
    for (struct link *link = branch->associations.first, *next; link != NULL; link = next) {
        next = link->next;
        mem_free(xa_association_at(link));
    }
    list_remove(&resource->branches, &branch->link);
    mem_free(branch);
}

/* ---- Callers ---- */

static struct xa_caller *find_caller(const struct xa_resource *resource)
{
    uint64_t self = sched_self()->serial;
    struct link *link = resource->callers.first;
    while (link != NULL && caller_at(link)->thread != self)
        link = link->next;
    return caller_at(link);
}

struct xa_caller *xa_resource_caller(struct xa_resource *resource)
{
    struct xa_caller *caller = find_caller(resource);
    if (caller == NULL && (caller = mem_alloc(1, sizeof *caller)) != NULL) {
        caller->thread = sched_self()->serial;
        list_append(&resource->callers, &caller->link);
    }
    return caller;
}

static void remove_caller(struct xa_resource *resource, struct xa_caller *caller)
{
    list_remove(&resource->callers, &caller->link);
    mem_free(caller->scan.branches);
    mem_free(caller);
}

void xa_resource_end_scan(struct xa_resource *resource, struct xa_caller *caller)
{
    mem_free(caller->scan.branches);
    caller->scan = (struct xa_list){0};
    caller->is_scanning = false;
    if (!caller->has_opened)
        remove_caller(resource, caller);
}

/* ---- Handles ---- */

static DbmRc open_handle(const struct xa_resource *resource, unsigned flags, Dbm **dbm,
                         struct os_id *file)
{
    DbmOpenOptions options = {
        .size = sizeof options, .flags = flags, .timeout_ms = resource->info.timeout_ms};
    DbmRc rc = DbmOpenWith(resource->path, &options, dbm, NULL);
    if (rc != DBM_OK)
        return rc;
    struct os_stat stat;
    int cause = os_stat(DbmFileno(*dbm, DBM_FILE_DATABASE), &stat);
    if (cause != 0) {
        (void)DbmClose(*dbm);
        *dbm = NULL;
        error_about(resource->path);
        return error_publish(error_os(cause, "could not examine the file"));
    }
    *file = stat.id;
    return DBM_OK;
}

/* Another file would not have the prepared branches, and they would pass for decided. */
static DbmRc reopen(const struct xa_resource *resource, Dbm **dbm)
{
    struct os_id file = {0};
    DbmRc rc = open_handle(resource, DBM_OPEN_MUST_EXIST, dbm, &file);
    if (rc != DBM_OK || os_id_equal(file, resource->file))
        return rc;
    (void)DbmClose(*dbm);
    *dbm = NULL;
    error_about(resource->path);
    return error_publish(error_set(DBM_INVALID, "the file has been replaced since it was opened"));
}

static void replace_keeper(struct xa_resource *resource, Dbm *keeper)
{
    xa_lock();
    Dbm *old = resource->keeper;
    resource->keeper = keeper;
    xa_unlock();
    if (old != NULL)
        (void)DbmClose(old);
}

/* After a failed flush the database recovers once every handle has been closed. */
DbmRc xa_resource_connect(struct xa_resource *resource, Dbm **dbm)
{
    DbmRc rc = reopen(resource, dbm);
    if (rc == DBM_FAILED) {
        replace_keeper(resource, NULL);
        rc = reopen(resource, dbm);
    }
    xa_lock();
    bool needs_keeper = rc == DBM_OK && resource->keeper == NULL;
    xa_unlock();
    Dbm *keeper;
    if (needs_keeper && reopen(resource, &keeper) == DBM_OK)
        replace_keeper(resource, keeper);
    return rc;
}

/* ---- Making and freeing ---- */

/* No other thread can reach it. */
static DbmRc destroy(struct xa_resource *resource)
{
    for (struct link *link = resource->branches.first, *next; link != NULL; link = next) {
        next = link->next;
        xa_work_discard(xa_branch_at(link)->work);
        xa_resource_remove(resource, xa_branch_at(link));
    }
    for (struct link *link = resource->callers.first, *next; link != NULL; link = next) {
        next = link->next;
        remove_caller(resource, caller_at(link));
    }
    DbmRc rc = resource->keeper != NULL ? DbmClose(resource->keeper) : DBM_OK;
    mem_free(resource->path);
    mem_free(resource);
    return rc;
}

/* The engine's own handlers hold the latch across the fork. */
static void after_fork_in_child(void)
{
    while (resources.first != NULL) {
        struct link *link = resources.first;
        list_remove(&resources, link);
        list_append(&inherited, link);
    }
}

static bool follow_forks(void)
{
    static bool follows;
    latch_lock(latch_outer());
    follows = follows || os_at_fork(NULL, NULL, after_fork_in_child) == 0;
    bool succeeded = follows;
    latch_unlock(latch_outer());
    return succeeded;
}

static void destroy_inherited(void)
{
    xa_lock();
    struct link *link = inherited.first;
    inherited = (struct list){0};
    xa_unlock();
    for (struct link *next; link != NULL; link = next) {
        next = link->next;
        (void)destroy(resource_at(link));
    }
}

/* Each branch opens it again, and the working directory may change meanwhile. */
static DbmRc set_path(struct xa_resource *resource)
{
    const char *path = resource->info.path;
    char *directory = mem_alloc(1, PATH_MAX + 1);
    if (directory == NULL)
        return error_memory();
    int cause = path[0] == '/' ? 0 : os_resolve_dir(".", directory, PATH_MAX);
    if (path[0] != '/' && cause == 0)
        directory[strlen(directory)] = '/';
    resource->path = string_join(directory, path);
    mem_free(directory);
    if (cause != 0)
        return error_os(cause, "could not find the working directory");
    return resource->path != NULL ? DBM_OK : error_memory();
}

static int make(int rmid, const struct xa_info *info, struct xa_resource **made)
{
    struct xa_resource *resource = follow_forks() ? mem_alloc(1, sizeof *resource) : NULL;
    if (resource == NULL)
        return xa_no_memory();
    resource->rmid = rmid;
    resource->info = *info;
    DbmRc rc = set_path(resource);
    rc = rc != DBM_OK ? error_publish(rc)
                      : open_handle(resource, info->must_exist ? DBM_OPEN_MUST_EXIST : 0,
                                    &resource->keeper, &resource->file);
    if (rc != DBM_OK) {
        (void)destroy(resource);
        return XAER_RMERR;
    }
    *made = resource;
    return XA_OK;
}

/* ---- xa_open and xa_close ---- */

static int add_opener(struct xa_resource *resource, const struct xa_info *info)
{
    if (strcmp(resource->info.path, info->path) != 0)
        return xa_refuse(XAER_INVAL, "rmid %d is open on another database, \"%s\"", resource->rmid,
                         resource->info.path);
    struct xa_caller *caller = xa_resource_caller(resource);
    if (caller == NULL)
        return xa_no_memory();
    caller->has_opened = true;
    return XA_OK;
}

int xa_resource_open(int rmid, const struct xa_info *info)
{
    destroy_inherited();
    struct xa_resource *made = NULL;
    struct xa_resource *resource;
    xa_lock();
    /* Another thread may open it while this one does. */
    while ((resource = xa_resource_find(rmid)) == NULL && made == NULL) {
        xa_unlock();
        int result = make(rmid, info, &made);
        if (result != XA_OK)
            return result;
        xa_lock();
    }
    int result = add_opener(resource != NULL ? resource : made, info);
    bool is_first = resource == NULL && result == XA_OK;
    if (is_first)
        list_append(&resources, &made->link);
    xa_unlock();
    if (made != NULL && !is_first)
        (void)destroy(made);
    return result;
}

static bool has_other_opener(const struct xa_resource *resource, const struct xa_caller *caller)
{
    for (struct link *link = resource->callers.first; link != NULL; link = link->next)
        if (caller_at(link) != caller && caller_at(link)->has_opened)
            return true;
    return false;
}

/* Whether a close would cut off the calling thread, or as the last one, a thread at work. */
static bool is_in_use(const struct xa_resource *resource, bool is_last)
{
    uint64_t self = sched_self()->serial;
    for (struct link *branch = resource->branches.first; branch != NULL; branch = branch->next) {
        struct link *link = xa_branch_at(branch)->associations.first;
        for (; link != NULL; link = link->next) {
            const struct xa_association *each = xa_association_at(link);
            if (each->thread == self ? each->tie != XA_MIGRATING
                                     : is_last && each->tie == XA_ACTIVE)
                return true;
        }
    }
    return is_last && resource->calls > 0;
}

int xa_resource_close(int rmid)
{
    destroy_inherited();
    xa_lock();
    struct xa_resource *resource = xa_resource_find(rmid);
    struct xa_caller *caller = resource != NULL ? find_caller(resource) : NULL;
    bool is_last = caller != NULL && !has_other_opener(resource, caller);
    bool is_refused = resource != NULL && is_in_use(resource, is_last);
    if (!is_refused && caller != NULL)
        remove_caller(resource, caller);
    if (!is_refused && is_last)
        list_remove(&resources, &resource->link);
    xa_unlock();
    if (is_refused)
        return xa_refuse(XAER_PROTO, "cannot close rmid %d while a branch is being worked on",
                         rmid);
    return is_last && destroy(resource) != DBM_OK ? XAER_RMERR : XA_OK;
}
