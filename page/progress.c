/* progress.c - calling the progress function. */
#include "page/progress.h"

#include "sys/bytes.h"
#include "sys/error.h"
#include "sys/sched.h"

DbmRc progress_step(struct progress *progress, uint64_t bytes)
{
    if (progress->yields && progress->done / MEGABYTE != (progress->done + bytes) / MEGABYTE)
        sched_nap(0);
    progress->done += bytes;
    if (progress->function == NULL || progress->done - progress->reported < MEGABYTE)
        return DBM_OK;
    progress->reported = progress->done;
    progress->total = max64(progress->total, progress->done + 1); /* it is an estimate */
    if (progress->function(progress->context, progress->task, progress->done, progress->total) &&
        progress->may_cancel)
        return error_set(DBM_CANCELLED, "the progress function stopped the call");
    return DBM_OK;
}

void progress_end(struct progress *progress)
{
    if (progress->reported != 0)
        (void)progress->function(progress->context, progress->task, progress->total,
                                 progress->total);
}
