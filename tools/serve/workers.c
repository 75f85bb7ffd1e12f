/* workers.c - see workers.h. */
#include "tools/serve/workers.h"

#include <pth.h>
#include <stdlib.h>

enum { STACK_SIZE = 256 * 1024 };

/* It sleeps on a message port, since a message does not switch to its receiver. */
struct worker {
    pth_t thread;
    pth_msgport_t port;
    pth_event_t has_message;
    pth_message_t message;
    bool is_suspended;
};

static struct {
    struct job *first, *last;   /* that wait for a thread */
    struct worker *last_asleep; /* a thread cannot suspend itself, so the next to sleep does it */
    size_t threads, active_jobs;
    size_t waking; /* threads that have yet to notice */
    bool has_news;
} pool;

static void sleep_until_woken(struct worker *worker)
{
    if (pool.last_asleep != NULL)
        pool.last_asleep->is_suspended = pth_suspend(pool.last_asleep->thread);
    pool.last_asleep = worker;
    while (pth_msgport_get(worker->port) == NULL)
        pth_wait(worker->has_message);
    pool.waking--;
}

static void wake(struct worker *worker)
{
    if (pool.last_asleep == worker)
        pool.last_asleep = NULL;
    if (worker->is_suspended)
        pth_resume(worker->thread);
    worker->is_suspended = false;
    pool.waking++;
    pth_msgport_put(worker->port, &worker->message);
}

static void run_job(struct worker *worker, struct job *job)
{
    for (;;) {
        job->worker = job->run(job) ? worker : NULL;
        job->is_active = false;
        pool.active_jobs--;
        if (job->worker == NULL)
            return;
        sleep_until_woken(worker);
    }
}

static void free_worker(struct worker *worker)
{
    if (worker->has_message != NULL)
        pth_event_free(worker->has_message, PTH_FREE_THIS);
    if (worker->port != NULL)
        pth_msgport_destroy(worker->port);
    free(worker);
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    pool.waking--;
    while (pool.first != NULL) {
        struct job *job = pool.first;
        pool.first = job->next;
        run_job(worker, job);
    }
    pool.threads--;
    free_worker(worker);
    return NULL;
}

static bool spawn(void)
{
    struct worker *worker = calloc(1, sizeof *worker);
    if (worker == NULL)
        return false;
    worker->port = pth_msgport_create(NULL);
    if (worker->port != NULL)
        worker->has_message = pth_event(PTH_EVENT_MSG, worker->port);
    pth_attr_t attributes = worker->has_message != NULL ? pth_attr_new() : NULL;
    if (attributes != NULL) {
        pth_attr_set(attributes, PTH_ATTR_JOINABLE, FALSE);
        pth_attr_set(attributes, PTH_ATTR_STACK_SIZE, (unsigned)STACK_SIZE);
        worker->thread = pth_spawn(attributes, work, worker);
        pth_attr_destroy(attributes);
    }
    if (worker->thread == NULL) {
        free_worker(worker);
        return false;
    }
    pool.threads++;
    pool.waking++;
    return true;
}

void workers_submit(struct job *job)
{
    job->is_active = true;
    job->next = NULL;
    pool.active_jobs++;
    pool.has_news = true;
    if (job->worker != NULL) {
        wake(job->worker);
        return;
    }
    if (pool.first == NULL)
        pool.first = job;
    else
        pool.last->next = job;
    pool.last = job;
}

void workers_run(void)
{
    pool.has_news = false;
    while (pool.waking > 0 || (pool.first != NULL && spawn()))
        pth_yield(NULL);
}

bool workers_have_news(void)
{
    return pool.has_news;
}

size_t workers_active_jobs(void)
{
    return pool.active_jobs;
}

size_t workers_threads(void)
{
    return pool.threads;
}
