/* load.c - see load.h. */
#include "tools/dump/load.h"

#include "sys/buffer.h"

#include <limits.h>

DbmRc load_begin(struct load *load, struct input *in)
{
    struct dump_job *job = in->job;
    *load = (struct load){.job = job, .in = in, .wanted = job->subdatabase == NULL};
    return job_library(job, DbmBegin(job->tid, &load->tid));
}

DbmRc load_end(struct load *load, DbmRc rc)
{
    if (rc == DBM_OK)
        rc = load_check_choice(load);
    if (rc == DBM_OK)
        rc = job_library(load->job, DbmCommit(load->tid));
    else if (load->tid != NULL)
        DbmAbort(load->tid);
    buffer_free(&load->value.buffer);
    buffer_free(&load->key.buffer);
    buffer_free(&load->first_name.buffer);
    return rc;
}

DbmRc load_hold(struct load *load, struct held *held, struct span bytes)
{
    held->size = bytes.size;
    if (buffer_set(&held->buffer, bytes.bytes, bytes.size) != DBM_OK)
        return job_fail_memory(load->job);
    return DBM_OK;
}

/* ---- Sub-databases ---- */

static void list_name(struct load *load, struct span name)
{
    static const char more[] = ", ...";
    struct shown shown = show(name);
    size_t used = strlen(load->names);
    size_t room = sizeof load->names - used;
    if (used >= strlen(more) && strcmp(load->names + used - strlen(more), more) == 0)
        return;
    if (strlen(", ") + strlen(shown.text) + sizeof more > room)
        snprintf(load->names + used, room, "%s", more);
    else
        snprintf(load->names + used, room, "%s%s", used > 0 ? ", " : "", shown.text);
}

DbmRc load_section(struct load *load, struct span name)
{
    DbmRc rc = load->sections++ == 0 ? load_hold(load, &load->first_name, name) : DBM_OK;
    if (rc != DBM_OK)
        return rc;
    const char *chosen = load->job->subdatabase;
    load->wanted =
        chosen != NULL ? span_is(name, chosen) : span_equal(name, held_span(&load->first_name));
    load->found |= load->wanted;
    load->others |= !load->wanted;
    list_name(load, name);
    return DBM_OK;
}

DbmRc load_check_choice(struct load *load)
{
    const char *chosen = load->job->subdatabase;
    if (chosen == NULL ? !load->others : load->found)
        return DBM_OK;
    load->in->unit = NULL;
    if (chosen == NULL)
        return input_fail(load->in, DBM_INVALID,
                          "it holds %ju sub-databases: %s. Import one at a time, with "
                          "--subdatabase NAME.",
                          (uintmax_t)load->sections, load->names);
    if (load->sections <= 1 && load->first_name.size == 0)
        return input_fail(load->in, DBM_INVALID,
                          "it has no sub-databases. Leave out --subdatabase.");
    return input_fail(load->in, DBM_INVALID, "it has no sub-database %s, only %s",
                      show((struct span){(char *)chosen, strlen(chosen)}).text, load->names);
}

/* ---- Records ---- */

/* Undoing the import shows whose key it is, with no list of the keys seen. */
static DbmRc refuse_conflict(struct load *load, Datum key)
{
    struct dump_job *job = load->job;
    DbmAbort(load->tid);
    load->tid = NULL;
    DbmRc rc = job_library(job, DbmFind(job->dbm, job->tid, key, NULL));
    if (rc == DBM_OK)
        return input_fail(load->in, DBM_INVALID,
                          "the database already has the key %s. Give --on-conflict keep-last to "
                          "replace such values, or keep-first to keep them.",
                          show(span_of(key)).text);
    if (rc == DBM_NOTFOUND)
        return input_fail(load->in, DBM_INVALID,
                          "duplicate key: %s comes more than once in the input, and can have only "
                          "one value. Choose it with --on-conflict keep-first or keep-last.",
                          show(span_of(key)).text);
    return rc;
}

DbmRc load_record(struct load *load, struct record record)
{
    struct dump_job *job = load->job;
    if (!load->wanted)
        return DBM_OK;
    if (record.key.size > INT_MAX || record.value.size > INT_MAX)
        return input_fail(load->in, DBM_TOOBIG, "a key or value has more than %d bytes", INT_MAX);
    Datum key = {record.key.bytes, (int)record.key.size, record.key_desc};
    Datum value = {record.value.bytes, (int)record.value.size, record.value_desc};

    DbmRc rc = DbmStore(job->dbm, load->tid, key, value, DBM_INSERT);
    if (rc == DBM_EXISTS) {
        if (job->on_conflict == CONFLICT_REFUSE)
            return refuse_conflict(load, key);
        job->conflicts++;
        if (job->on_conflict == CONFLICT_KEEP_FIRST)
            return DBM_OK;
        rc = DbmStore(job->dbm, load->tid, key, value, DBM_REPLACE);
    }
    if (rc == DBM_OK)
        job->records++;
    return job_library(job, rc);
}
