/* seam.c - see seam.h. */
#include "tests/crash/seam.h"

#include "sys/error.h"
#include "sys/mem.h"
#include "sys/os.h"
#include "tests/crash/space.h"
#include "tests/crash/trace.h"
#include "tests/support/support.h"
#include "txn/disk/files.h"
#include "txn/disk/log.h"
#include "txn/peers/control.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>

#define WRAP(name) __typeof__(name) __real_##name, __wrap_##name
WRAP(os_open);
WRAP(os_open_dir);
WRAP(os_open_nameless);
WRAP(os_close);
WRAP(os_unlink);
WRAP(os_rename_new);
WRAP(os_stat_name);
WRAP(os_read_link);
WRAP(os_find_inode);
WRAP(os_stat);
WRAP(os_chmod);
WRAP(os_chown);
WRAP(os_read);
WRAP(os_write);
WRAP(os_truncate);
WRAP(os_reserve);
WRAP(os_flush);
WRAP(os_flush_data);
WRAP(os_flush_range);
WRAP(os_write_back);
WRAP(os_map);
WRAP(os_map_memory);
WRAP(os_unmap);
WRAP(os_lock);
WRAP(os_lock_holder);
WRAP(os_random);
WRAP(os_unix_microseconds);
WRAP(os_name_dir);
WRAP(os_resolve_dir);
WRAP(os_lock_find);
WRAP(os_copy_acl);
WRAP(os_flush_everything);
WRAP(os_rewrite_in_place);
WRAP(os_coarse_ms);
WRAP(control_name_root);
WRAP(control_set_head);
WRAP(control_show);
WRAP(control_set_horizon);
WRAP(control_reset);
WRAP(mem_alloc);
WRAP(mem_resize);
WRAP(mem_free);
WRAP(log_append);
WRAP(error_publish);

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct fault fault;
static struct fault_report report;
static bool is_paused, flush_has_failed;
static struct file_system file_system;
static uint64_t coarse_ms = SEAM_FIRST_TIME / 1000;
static struct rng randomness;
static DbmTime now = SEAM_FIRST_TIME;
static atomic_long blocks, descriptors, mappings;
static atomic_uint spills;
static _Thread_local DbmRc last_failure;

void seam_set_fault(struct fault next)
{
    fault = next;
    space_start(next.steps & STEP_GROW);
    report = (struct fault_report){.first_failed = "nothing"};
    is_paused = flush_has_failed = false;
}

struct fault seam_fault(void)
{
    return fault;
}

struct fault_report seam_report(void)
{
    pthread_mutex_lock(&lock);
    struct fault_report copy = report;
    pthread_mutex_unlock(&lock);
    return copy;
}

bool seam_pause(bool paused)
{
    bool before = is_paused;
    is_paused = paused;
    return before;
}

void seam_forgive_flush(void)
{
    flush_has_failed = false;
}

void seam_seed(uint64_t stream)
{
    randomness = rng_start(~stream);
}

void seam_set_time(DbmTime time)
{
    now = time;
}

void seam_pass_time(unsigned seconds)
{
    coarse_ms += UINT64_C(1000) * seconds;
}

void seam_set_file_system(struct file_system next)
{
    file_system = next;
}

struct holdings seam_holdings(void)
{
    return (struct holdings){blocks, descriptors, mappings};
}

unsigned seam_spills(void)
{
    return spills;
}

DbmRc seam_last_failure(void)
{
    return last_failure;
}

DbmRc __wrap_error_publish(DbmRc rc)
{
    last_failure = rc;
    return __real_error_publish(rc);
}

/* 0, or what the fault does to this step. */
static int draw(unsigned kind, const char *wrapper)
{
    int error = 0;
    pthread_mutex_lock(&lock);
    report.flushes_since += kind == STEP_FLUSH && flush_has_failed;
    if (!is_paused && (fault.steps & kind)) {
        unsigned number = report.steps++;
        error = number == fault.after || (number > fault.after && fault.lasts) ? fault.error : 0;
    }
    if (error != 0) {
        if (report.failures++ == 0)
            report.first_failed = wrapper + strlen("__wrap_");
        report.failed_kinds |= kind;
        flush_has_failed |= kind == STEP_FLUSH;
    }
    pthread_mutex_unlock(&lock);
    return error;
}

static int strike(int error)
{
    if (error == FAULT_KILLS)
        (void)raise(SIGKILL);
    return error;
}

static int step(unsigned kind, const char *wrapper)
{
    trace_look();
    return strike(draw(kind, wrapper));
}

/* ---- Calls that change no file ---- */

static int hold(atomic_long *count, int error)
{
    *count += error == 0;
    return error;
}

int __wrap_os_open_dir(int dir, const char *name, int *fd)
{
    int error = step(STEP_LOOK, __func__);
    return error != 0 ? error : hold(&descriptors, __real_os_open_dir(dir, name, fd));
}

int __wrap_os_open_nameless(int dir, int *fd)
{
    int error = step(STEP_CREATE, __func__);
    spills++;
    return error != 0 ? error : hold(&descriptors, __real_os_open_nameless(dir, fd));
}

void __wrap_os_close(int fd)
{
    descriptors -= fd != OS_NO_FD;
    __real_os_close(fd);
}

/* The links are the trace's. */
static int hide_links(int error, struct os_stat *stat)
{
    stat->has_other_names = false;
    return error;
}

int __wrap_os_stat_name(int dir, const char *name, struct os_stat *stat)
{
    int error = step(STEP_LOOK, __func__);
    return error != 0 ? error : hide_links(__real_os_stat_name(dir, name, stat), stat);
}

int __wrap_os_name_dir(int dir, char *resolved, size_t capacity)
{
    int error = step(STEP_LOOK, __func__);
    return error != 0 ? error : __real_os_name_dir(dir, resolved, capacity);
}

int __wrap_os_resolve_dir(const char *path, char *resolved, size_t capacity)
{
    int error = step(STEP_LOOK, __func__);
    return error != 0 ? error : __real_os_resolve_dir(path, resolved, capacity);
}

int __wrap_os_read_link(int dir, const char *name, char *target, size_t capacity)
{
    int error = step(STEP_LOOK, __func__);
    return error != 0 ? error : __real_os_read_link(dir, name, target, capacity);
}

int __wrap_os_find_inode(int dir, uint64_t inode, char name[OS_NAME_MAX + 1])
{
    int error = step(STEP_LOOK, __func__);
    return error != 0 ? error : __real_os_find_inode(dir, inode, name);
}

int __wrap_os_stat(int fd, struct os_stat *stat)
{
    int error = step(STEP_LOOK, __func__);
    return error != 0 ? error : hide_links(__real_os_stat(fd, stat), stat);
}

int __wrap_os_read(int fd, void *bytes, size_t size, uint64_t offset, size_t *done)
{
    int error = step(STEP_LOOK, __func__);
    *done = 0;
    return error != 0 ? error : __real_os_read(fd, bytes, size, offset, done);
}

/* Letting go of a lock does not fail. */
int __wrap_os_lock(int fd, enum os_lock_owner owner, enum os_lock how, uint64_t offset,
                   uint64_t size)
{
    int error = how == OS_UNLOCK ? 0 : step(STEP_LOOK, __func__);
    return error != 0 ? error : __real_os_lock(fd, owner, how, offset, size);
}

int __wrap_os_lock_holder(int fd, enum os_lock_owner owner, uint64_t offset, uint64_t size,
                          enum os_holder *holder)
{
    int error = step(STEP_LOOK, __func__);
    return error != 0 ? error : __real_os_lock_holder(fd, owner, offset, size, holder);
}

int __wrap_os_lock_find(int fd, enum os_lock_owner owner, struct os_range range,
                        struct os_range *found)
{
    int error = step(STEP_LOOK, __func__);
    *found = (struct os_range){0};
    return error != 0 ? error : __real_os_lock_find(fd, owner, range, found);
}

enum os_stores __wrap_os_rewrite_in_place(int fd)
{
    (void)fd;
    return file_system.takes_no_stores ? OS_NO_STORES : OS_ALL_STORES;
}

int __wrap_os_map(int fd, uint64_t offset, size_t size, unsigned flags, uint8_t **bytes)
{
    int error = step(STEP_MAP, __func__);
    return error != 0 ? error : hold(&mappings, __real_os_map(fd, offset, size, flags, bytes));
}

int __wrap_os_map_memory(size_t size, uint8_t **bytes)
{
    int error = step(STEP_ALLOCATE, __func__);
    return error != 0 ? error : hold(&mappings, __real_os_map_memory(size, bytes));
}

void __wrap_os_unmap(const uint8_t *bytes, size_t size)
{
    mappings -= bytes != NULL;
    __real_os_unmap(bytes, size);
}

uint64_t __wrap_os_random(void)
{
    pthread_mutex_lock(&lock);
    uint64_t value = rng_next(&randomness);
    pthread_mutex_unlock(&lock);
    return value;
}

uint64_t __wrap_os_unix_microseconds(void)
{
    return (uint64_t)now;
}

uint64_t __wrap_os_coarse_ms(void)
{
    return coarse_ms;
}

void *__wrap_mem_alloc(size_t count, size_t size)
{
    void *memory = strike(draw(STEP_ALLOCATE, __func__)) ? NULL : __real_mem_alloc(count, size);
    blocks += memory != NULL;
    return memory;
}

void *__wrap_mem_resize(void *memory, size_t size)
{
    bool is_new = memory == NULL;
    void *resized = strike(draw(STEP_ALLOCATE, __func__)) ? NULL : __real_mem_resize(memory, size);
    blocks += is_new && resized != NULL;
    return resized;
}

void __wrap_mem_free(void *memory)
{
    blocks -= memory != NULL;
    __real_mem_free(memory);
}

/* ---- Calls that change files ---- */

/* Unless it gives an error, end_change() must follow. */
static int begin_change(unsigned kind, const char *wrapper)
{
    int error = strike(draw(kind, wrapper));
    if (error == 0)
        trace_enter();
    return error;
}

static int end_change(int error)
{
    trace_leave();
    return error;
}

int __wrap_os_open(int dir, const char *name, unsigned flags, unsigned mode, int *fd)
{
    bool creates = flags & OS_CREATE;
    if (creates && file_system.denies_intention_files && strstr(name, ".trans") != NULL)
        return EACCES;
    int error = begin_change(creates ? STEP_CREATE | STEP_GROW : STEP_LOOK, __func__);
    if (error != 0)
        return error;
    error = hold(&descriptors, __real_os_open(dir, name, flags, mode, fd));
    if (error == 0)
        space_note_open(*fd, creates);
    if (error == 0 && creates)
        trace_note_created(files_last_name(name));
    return end_change(error);
}

int __wrap_os_unlink(int dir, const char *name)
{
    int error = begin_change(STEP_UNLINK, __func__);
    if (error != 0)
        return error;
    error = __real_os_unlink(dir, name);
    if (error == 0)
        trace_note_unlinked(files_last_name(name));
    return end_change(error);
}

int __wrap_os_rename_new(int dir, const char *name, const char *new_name)
{
    int error = begin_change(STEP_CREATE, __func__);
    if (error != 0)
        return error;
    error = __real_os_rename_new(dir, name, new_name);
    if (error == 0)
        trace_note_renamed(name, new_name);
    return end_change(error);
}

int __wrap_os_chmod(int fd, unsigned mode)
{
    int error = begin_change(STEP_CHMOD, __func__);
    return error != 0 ? error : end_change(__real_os_chmod(fd, mode));
}

int __wrap_os_chown(int fd, unsigned owner, unsigned group)
{
    int error = begin_change(STEP_CHMOD, __func__);
    return error != 0 ? error : end_change(__real_os_chown(fd, owner, group));
}

int __wrap_os_copy_acl(int from, int to)
{
    int error = begin_change(STEP_CHMOD, __func__);
    return error != 0 ? error : end_change(__real_os_copy_acl(from, to));
}

static unsigned growth(int fd, uint64_t offset, uint64_t size)
{
    return space_is_lacking(fd, offset, size) ? STEP_GROW : 0;
}

int __wrap_os_write(int fd, const void *bytes, size_t size, uint64_t offset)
{
    unsigned kind = STEP_WRITE | (offset >= HEADER_AREA ? STEP_BLOCK : 0U);
    int error = draw(kind | growth(fd, offset, size), __func__);
    if (error != 0) {
        uint64_t boundary = ((offset + size / 2) / CACHE_PAGE + 1) * CACHE_PAGE;
        size = boundary < offset + size ? (size_t)(boundary - offset) : 0;
    }
    trace_enter();
    int real_error = __real_os_write(fd, bytes, size, offset);
    if (real_error == 0 && size > 0)
        trace_note_write(fd, offset, size);
    trace_leave();
    if (strike(error) != 0)
        return error;
    space_note_taken(fd, offset, size);
    (void)strike(draw(STEP_BETWEEN, __func__));
    return real_error;
}

int __wrap_os_truncate(int fd, uint64_t size)
{
    int error = begin_change(STEP_RESIZE, __func__);
    if (error != 0)
        return error;
    space_note_truncate(fd, size);
    error = __real_os_truncate(fd, size);
    if (error == 0)
        trace_note_resize(fd, size);
    return end_change(error);
}

int __wrap_os_reserve(int fd, uint64_t offset, uint64_t size, enum os_reserve how)
{
    int error = begin_change(STEP_RESIZE | growth(fd, offset, size), __func__);
    if (error != 0)
        return error;
    error = __real_os_reserve(fd, offset, size, how);
    if (error == 0)
        space_note_taken(fd, offset, size);
    return end_change(error);
}

/* ---- Stores into mappings, which make no call ---- */

/* Here a mapped entry has its payload, but not yet its head. */
DbmRc __wrap_log_append(struct log *log, const struct entry *entry)
{
    (void)step(STEP_BETWEEN, __func__);
    return __real_log_append(log, entry);
}

DbmRc __wrap_control_name_root(const struct control *control, uint64_t serial, uint64_t address)
{
    (void)step(STEP_BETWEEN, __func__);
    return __real_control_name_root(control, serial, address);
}

DbmRc __wrap_control_set_head(const struct control *control, uint64_t serial)
{
    (void)step(STEP_BETWEEN | STEP_HEAD, __func__);
    return __real_control_set_head(control, serial);
}

DbmRc __wrap_control_show(const struct control *control, uint64_t serial)
{
    (void)step(STEP_BETWEEN, __func__);
    return __real_control_show(control, serial);
}

DbmRc __wrap_control_set_horizon(const struct control *control, uint64_t serial)
{
    (void)step(STEP_BETWEEN, __func__);
    return __real_control_set_horizon(control, serial);
}

DbmRc __wrap_control_reset(const struct control *control, uint64_t serial, uint64_t address)
{
    (void)step(STEP_BETWEEN, __func__);
    return __real_control_reset(control, serial, address);
}

/* ---- Flushes ---- */

static int flush(int fd, enum flush_kind kind, uint64_t offset, uint64_t size, const char *wrapper)
{
    int error = strike(draw(STEP_FLUSH, wrapper));
    trace_flush(fd, kind, offset, size, error != 0);
    return error;
}

int __wrap_os_flush(int fd)
{
    struct os_stat stat;
    if (file_system.flushes_no_directory && __real_os_stat(fd, &stat) == 0 &&
        stat.type == OS_DIRECTORY)
        return EINVAL;
    return flush(fd, FLUSH_OF_ALL, 0, 0, __func__);
}

/* The library counts only on the names. */
int __wrap_os_flush_everything(int fd)
{
    int dir = OS_NO_FD;
    (void)fd;
    child_check(__real_os_open_dir(OS_NO_FD, ".", &dir) == 0);
    int error = flush(dir, FLUSH_OF_ALL, 0, 0, __func__);
    __real_os_close(dir);
    return error;
}

int __wrap_os_flush_data(int fd)
{
    return flush(fd, FLUSH_OF_DATA, 0, 0, __func__);
}

int __wrap_os_flush_range(int fd, uint64_t offset, uint64_t size)
{
    return flush(fd, FLUSH_OF_RANGE, offset, size, __func__);
}

void __wrap_os_write_back(int fd, uint64_t offset, uint64_t size)
{
    (void)fd, (void)offset, (void)size;
    trace_look();
}
