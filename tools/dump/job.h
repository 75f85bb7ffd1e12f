/* job.h - what import and export share: messages, progress and temporary files. */
#ifndef TDBM_TOOLS_DUMP_JOB_H
#define TDBM_TOOLS_DUMP_JOB_H

#include "sys/error.h"
#include "tools/dump/dump.h"

#include <string.h>

/* Bytes that may be too many for a Datum. */
struct span {
    char *bytes;
    size_t size;
};

static inline struct span span_of(Datum datum)
{
    return (struct span){datum.dptr, (size_t)datum.dsize};
}

static inline struct span span_of_text(const char *text)
{
    return (struct span){(char *)text, strlen(text)};
}

static inline bool span_equal(struct span a, struct span b)
{
    return a.size == b.size && (a.size == 0 || memcmp(a.bytes, b.bytes, a.size) == 0);
}

static inline bool span_is(struct span span, const char *text)
{
    return span_equal(span, span_of_text(text));
}

/* Remove `prefix` from the front, if it is there. */
static inline bool span_take(struct span *span, const char *prefix)
{
    size_t size = strlen(prefix);
    if (size > span->size || memcmp(span->bytes, prefix, size) != 0)
        return false;
    *span = (struct span){span->bytes + size, span->size - size};
    return true;
}

/* Copy a table's name, with a NUL after it.  False if it cannot be one. */
static inline bool span_copy_name(struct span name, char copy[DBM_NAME_MAX + 1])
{
    if (name.size == 0 || name.size > DBM_NAME_MAX || memchr(name.bytes, '\0', name.size) != NULL)
        return false;
    memcpy(copy, name.bytes, name.size);
    copy[name.size] = '\0';
    return true;
}

/* Remove a decimal number from the front.  False if there is none that fits. */
bool span_take_number(struct span *span, uint64_t *number);

/* False unless all of it is a decimal number up to INT_MAX. */
bool span_to_int(struct span span, int *number);

/* Move what precedes the first `separator` to `*front`, and drop that.  False if there is none. */
static inline bool span_split(struct span *span, char separator, struct span *front)
{
    char *at = span->size == 0 ? NULL : memchr(span->bytes, separator, span->size);
    if (at == NULL)
        return false;
    *front = (struct span){span->bytes, (size_t)(at - span->bytes)};
    *span = (struct span){at + 1, span->size - front->size - 1};
    return true;
}

/* The first bytes, escaped and in quotes, for a message. */
enum { SHOWN_BYTES = 60 };
struct shown {
    char text[4 * SHOWN_BYTES + sizeof "\"\"..."];
};
struct shown show(struct span bytes);

/* The empty name is the main table's. */
void names_add(struct names *names, struct span name);

/* Clear the job's results. */
void job_start(struct dump_job *job);

void job_note(struct dump_job *job, const char *format, ...) PRINTF_LIKE(2);

/* These set the job's message and give the result.  Macros, so that static analysis sees it. */
#define job_fail(job, rc, ...) (job_note(job, __VA_ARGS__), (DbmRc)(rc))
#define job_fail_memory(job) job_fail(job, DBM_NOMEM, "out of memory")
/* After a system call: `action` is what could not be done to the file `name`. */
#define job_fail_system(job, action, name) error_never_ok(job_note_system(job, action, name))
DbmRc job_note_system(struct dump_job *job, const char *action, const char *name);

/* Pass on the result of a call of tdbm.h, with its message if it is a failure. */
static inline DbmRc job_library(struct dump_job *job, DbmRc rc)
{
    return error_is_failure(rc) ? job_fail(job, rc, "%s", DbmErrorMessage()) : rc;
}

/* Make room in `buffer`, keeping its contents. */
DbmRc job_reserve(struct dump_job *job, DbmBuffer *buffer, uint64_t size);

/* DBM_CANCELLED if the job's progress function says so. */
DbmRc job_progress(struct dump_job *job, uint64_t done, uint64_t total);

/* A file without a name in $TMPDIR or /tmp, to write and then read through its descriptor. */
DbmRc temporary_open(struct dump_job *job, FILE **file);
/* Flush it, and report any write that has failed. */
DbmRc temporary_flush(struct dump_job *job, FILE *file);

#endif
