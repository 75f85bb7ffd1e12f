/* threads.h - POSIX threads or GNU Pth, whichever the worker is linked with. */
#ifndef TDBM_BENCH_DURABLE_THREADS_H
#define TDBM_BENCH_DURABLE_THREADS_H

/* Call it before the database is opened. */
void threads_prepare(void);

/* Run `body` in `count` threads, and wait for them all. */
void threads_run(unsigned count, void *(*body)(void *), void *argument);

#endif
