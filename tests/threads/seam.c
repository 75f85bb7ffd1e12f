/* seam.c - see seam.h. */
#include "tests/threads/seam.h"

#include "sys/os.h"
#include "sys/sched.h"
#include "tests/threads/task.h"
#include "txn/peers/control.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static struct gate {
    atomic_bool is_closed, fails;
    atomic_uint seen, passes;
} * gate;

void *shared_alloc(size_t size)
{
    void *bytes = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (bytes == MAP_FAILED)
        abort();
    return bytes;
}

void seam_init(void)
{
    gate = shared_alloc(sizeof *gate);
}

void flushes_hold(void)
{
    gate->seen = 0;
    gate->passes = 0;
    gate->is_closed = true;
}

unsigned flushes_seen(void)
{
    return gate->seen;
}

void flushes_pass_one(void)
{
    gate->passes++;
}

void flushes_release(void)
{
    gate->is_closed = false;
}

void flushes_fail(bool fail)
{
    gate->fails = fail;
}

static atomic_bool is_exempt;

void flushes_exempt(void)
{
    is_exempt = true;
}

/* It stops the whole kernel thread, as a slow disk would. */
static bool pass_gate(void)
{
    if (is_exempt)
        return true;
    unsigned number = ++gate->seen;
    while (gate->is_closed && number > gate->passes)
        usleep(200);
    return !gate->fails;
}

int __real_os_flush_range(int fd, uint64_t offset, uint64_t size);
int __wrap_os_flush_range(int fd, uint64_t offset, uint64_t size)
{
    return pass_gate() ? __real_os_flush_range(fd, offset, size) : EIO;
}

int __real_os_flush_data(int fd);
int __wrap_os_flush_data(int fd)
{
    return pass_gate() ? __real_os_flush_data(fd) : EIO;
}

static atomic_bool *has_stopped_short;

void commits_stop_short(atomic_bool *flag)
{
    has_stopped_short = flag;
}

DbmRc __real_control_set_head(const struct control *control, uint64_t serial);
DbmRc __wrap_control_set_head(const struct control *control, uint64_t serial)
{
    while (has_stopped_short != NULL) {
        *has_stopped_short = true;
        pause();
    }
    return __real_control_set_head(control, serial);
}

static bool refuses_stores;

void stores_refuse(void)
{
    refuses_stores = true;
}

enum os_stores __real_os_rewrite_in_place(int fd);
enum os_stores __wrap_os_rewrite_in_place(int fd)
{
    return refuses_stores ? OS_NO_STORES : __real_os_rewrite_in_place(fd);
}

static size_t refused_from = SIZE_MAX;

void memory_refuse_from(size_t size)
{
    refused_from = size;
}

int __real_os_map_memory(size_t size, uint8_t **bytes);
int __wrap_os_map_memory(size_t size, uint8_t **bytes)
{
    return size < refused_from ? __real_os_map_memory(size, bytes) : ENOMEM;
}

void seam_report_waits(atomic_bool *flag)
{
    task_set_local(flag);
}

static void note_sleep(void)
{
    atomic_bool *flag = task_local();
    if (flag != NULL)
        *flag = true;
}

void __real_sched_await_word(const atomic_uint *word, unsigned seen, unsigned channels,
                             uint64_t deadline);
void __wrap_sched_await_word(const atomic_uint *word, unsigned seen, unsigned channels,
                             uint64_t deadline)
{
    note_sleep();
    __real_sched_await_word(word, seen, channels, deadline);
}

void __real_sched_park(struct latch *latch, uint64_t deadline);
void __wrap_sched_park(struct latch *latch, uint64_t deadline)
{
    note_sleep();
    __real_sched_park(latch, deadline);
}

static _Thread_local void (*latch_watcher)(unsigned held);
static _Thread_local unsigned latches_held;

void seam_watch_latches(void (*watcher)(unsigned held))
{
    latch_watcher = watcher;
    latches_held = 0;
}

void __real_latch_lock(struct latch *latch);
void __wrap_latch_lock(struct latch *latch)
{
    __real_latch_lock(latch);
    if (latch_watcher != NULL)
        latch_watcher(++latches_held);
}

bool __real_latch_try_lock(struct latch *latch);
bool __wrap_latch_try_lock(struct latch *latch)
{
    bool is_locked = __real_latch_try_lock(latch);
    if (is_locked && latch_watcher != NULL)
        latch_watcher(++latches_held);
    return is_locked;
}

void __real_latch_unlock(struct latch *latch);
void __wrap_latch_unlock(struct latch *latch)
{
    __real_latch_unlock(latch);
    if (latch_watcher != NULL)
        latch_watcher(--latches_held);
}
