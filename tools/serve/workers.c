/* workers.c - the queue of jobs, and the Pth threads that run them. */
#include "tools/serve/workers.h"

#include <pth.h>

enum { STACK_SIZE = 256 * 1024 };

static struct {
    struct job *first, *last; /* that wait for a thread */
    size_t threads, active_jobs;
    size_t starting; /* threads that have yet to run */
    bool has_news;
} pool;

static void *work(void *argument)
{
    (void)argument;
    pool.starting--;
    for (enum job_end end = JOB_DONE; end == JOB_DONE && pool.first != NULL;) {
        struct job *job = pool.first;
        pool.first = job->next;
        end = job->run(job);
        job->is_active = false;
        pool.active_jobs--;
        if (end == JOB_NEEDS_NEW_THREAD)
            workers_submit(job);
    }
    pool.threads--;
    return NULL;
}

static bool spawn(void)
{
    pth_attr_t attributes = pth_attr_new();
    if (attributes == NULL)
        return false;
    pth_attr_set(attributes, PTH_ATTR_JOINABLE, FALSE);
    pth_attr_set(attributes, PTH_ATTR_STACK_SIZE, (unsigned)STACK_SIZE);
    bool has_spawned = pth_spawn(attributes, work, NULL) != NULL;
    pth_attr_destroy(attributes);
    pool.threads += has_spawned;
    pool.starting += has_spawned;
    return has_spawned;
}

void workers_submit(struct job *job)
{
    job->is_active = true;
    pool.active_jobs++;
    pool.has_news = true;
    job->next = NULL;
    if (pool.first == NULL)
        pool.first = job;
    else
        pool.last->next = job;
    pool.last = job;
}

void workers_run(void)
{
    while (pool.starting > 0 || (pool.first != NULL && spawn()))
        pth_yield(NULL);
    pool.has_news = false;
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
