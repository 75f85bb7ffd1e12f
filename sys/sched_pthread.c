/*
 * sched_pthread.c - the scheduler for programs with POSIX threads, or none.
 *
 * A latch is a mutex and a row of reader counts, each on its own cache line,
 * so that readers on different processors write no common memory.  A reader
 * raises its count and then looks at `locked`; a locker raises `locked` and
 * then looks at the counts.  One of the two always sees the other.
 */
#include "sys/sched.h"

#include "sys/mem.h"
#include "sys/os.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <time.h>

/* It changes only when this thread starts another, which it never does inside a call. */
#if __has_include(<sys/single_threaded.h>)
#include <sys/single_threaded.h>
#define IS_SINGLE_THREADED __libc_single_threaded
#else
#define IS_SINGLE_THREADED false
#endif

enum { LANES = 16, CACHE_LINE_PAIR = 128, SPINS = 200 };

struct lane {
    char apart[CACHE_LINE_PAIR - sizeof(atomic_uint)];
    atomic_uint readers;
};

struct latch {
    pthread_mutex_t mutex;
    atomic_bool locked;
    uint64_t version;
    struct latch *next_made;
    struct latch *next_free;
    struct lane lanes[LANES];
};

struct pthread_state {
    struct thread thread; /* first */
    pthread_cond_t wake;
    unsigned lane;
};

static struct latch inner = {.mutex = PTHREAD_MUTEX_INITIALIZER};
static struct latch outer = {.mutex = PTHREAD_MUTEX_INITIALIZER, .next_made = &inner};
static _Thread_local struct pthread_state self;
static atomic_uint threads_seen;
static pthread_key_t exit_key;
static bool have_exit_key;

static void thread_exits(void *argument)
{
    struct pthread_state *state = argument;
    sched_forget(&state->thread);
    pthread_cond_destroy(&state->wake);
    state->thread.serial = 0;
}

static void make_exit_key(void)
{
    have_exit_key = pthread_key_create(&exit_key, thread_exits) == 0;
}

__attribute__((cold, noinline)) static void thread_starts(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_exit_key);
    if (have_exit_key)
        (void)pthread_setspecific(exit_key, &self);

    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&self.wake, &attributes);
    pthread_condattr_destroy(&attributes);

    unsigned number = atomic_fetch_add(&threads_seen, 1);
    self.lane = number % LANES;
    self.thread.serial = (uint64_t)number + 1;
}

static struct pthread_state *current(void)
{
    if (self.thread.serial == 0)
        thread_starts();
    return &self;
}

struct thread *sched_self(void)
{
    return &current()->thread;
}

struct latch *latch_outer(void)
{
    return &outer;
}

struct latch *latch_inner(void)
{
    return &inner;
}

struct latch *latch_new(void)
{
    struct latch *latch = outer.next_free;
    if (latch != NULL) {
        outer.next_free = latch->next_free;
        return latch;
    }
    latch = mem_alloc(1, sizeof *latch);
    if (latch == NULL)
        return NULL;
    pthread_mutex_init(&latch->mutex, NULL);
    latch->next_made = outer.next_made;
    outer.next_made = latch;
    return latch;
}

void latch_free(struct latch *latch)
{
    latch->next_free = outer.next_free;
    outer.next_free = latch;
}

/* With the mutex held. */
static void wait_for_readers(struct latch *latch)
{
    atomic_store(&latch->locked, true);
    unsigned seen = atomic_load(&threads_seen);
    for (unsigned lane = 0; lane < LANES && lane < seen; lane++)
        for (unsigned spins = 0; atomic_load(&latch->lanes[lane].readers) != 0; spins++)
            if (spins >= SPINS)
                sched_yield();
}

static inline void exclude_readers(struct latch *latch)
{
    if (IS_SINGLE_THREADED)
        atomic_store_explicit(&latch->locked, true, memory_order_relaxed);
    else
        wait_for_readers(latch);
    latch->version++;
}

static void admit_readers(struct latch *latch)
{
    atomic_store_explicit(&latch->locked, false, memory_order_release);
}

void latch_lock(struct latch *latch)
{
    pthread_mutex_lock(&latch->mutex);
    exclude_readers(latch);
}

bool latch_try_lock(struct latch *latch)
{
    if (pthread_mutex_trylock(&latch->mutex) != 0)
        return false;
    exclude_readers(latch);
    return true;
}

void latch_unlock(struct latch *latch)
{
    admit_readers(latch);
    pthread_mutex_unlock(&latch->mutex);
}

void latch_share(struct latch *latch)
{
    if (IS_SINGLE_THREADED)
        return;
    atomic_uint *readers = &latch->lanes[current()->lane].readers;
    atomic_fetch_add(readers, 1);
    if (!atomic_load(&latch->locked))
        return;
    atomic_fetch_sub(readers, 1);
    pthread_mutex_lock(&latch->mutex);
    atomic_fetch_add(readers, 1);
    pthread_mutex_unlock(&latch->mutex);
}

void latch_unshare(struct latch *latch)
{
    if (!IS_SINGLE_THREADED)
        atomic_fetch_sub_explicit(&latch->lanes[self.lane].readers, 1, memory_order_release);
}

uint64_t latch_version(const struct latch *latch)
{
    return latch->version;
}

void sched_after_fork(void)
{
    for (struct latch *latch = &outer; latch != NULL; latch = latch->next_made) {
        pthread_mutex_init(&latch->mutex, NULL);
        admit_readers(latch);
        for (unsigned lane = 0; lane < LANES; lane++)
            atomic_store(&latch->lanes[lane].readers, 0);
    }
}

void sched_park(struct latch *latch, uint64_t deadline)
{
    pthread_cond_t *wake = &current()->wake;
    int cancel;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel);
    admit_readers(latch);
    if (deadline == SCHED_FOREVER) {
        /* NOLINTNEXTLINE(bugprone-spuriously-wake-up-functions,cert-con*): the caller loops */
        pthread_cond_wait(wake, &latch->mutex);
    } else {
        const uint64_t second = 1000 * MILLISECOND;
        struct timespec until = {(time_t)(deadline / second), (long)(deadline % second)};
        pthread_cond_timedwait(wake, &latch->mutex, &until);
    }
    exclude_readers(latch);
    pthread_setcancelstate(cancel, NULL);
}

void sched_unpark(struct thread *thread)
{
    pthread_cond_signal(&((struct pthread_state *)thread)->wake);
}

void sched_nap(uint64_t ns)
{
    if (ns > 0)
        os_sleep(ns);
}

int sched_flush(struct flush flush)
{
    return sched_flush_here(flush);
}
