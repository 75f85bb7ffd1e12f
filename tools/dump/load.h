/*
 * load.h - where a reader puts what it finds: the choice of a sub-database,
 * and the stores, with their conflicts.
 */
#ifndef TDBM_TOOLS_DUMP_LOAD_H
#define TDBM_TOOLS_DUMP_LOAD_H

#include "tools/dump/input.h"

struct record {
    struct span key, value;
    EntryDesc key_desc, value_desc;
};

/* Bytes kept while the input moves on. */
struct held {
    DbmBuffer buffer;
    size_t size;
};

struct load {
    struct dump_job *job;
    struct input *in;
    Tid *tid; /* a child of the job's */

    bool wanted; /* the records of this section are stored */
    bool found;  /* some section was wanted */
    bool others; /* and some was not */
    uint64_t sections;
    struct held first_name;
    char names[400]; /* of the sections, for messages */

    struct held key, value; /* for the reader */
};

DbmRc load_begin(struct load *load, struct input *in);
/* Commit if the reader's result `rc` is DBM_OK and the sub-databases agree; else abort. */
DbmRc load_end(struct load *load, DbmRc rc);

/* The records that follow are in the sub-database `name`.  Formats that have none need not say. */
DbmRc load_section(struct load *load, struct span name);
/* Once all sections are known: DBM_INVALID unless just one of them has been chosen. */
DbmRc load_check_choice(struct load *load);

DbmRc load_record(struct load *load, struct record record);

/* Replace the contents of `held` with a copy of `bytes`. */
DbmRc load_hold(struct load *load, struct held *held, struct span bytes);

static inline struct span held_span(const struct held *held)
{
    return (struct span){held->buffer.bytes, held->size};
}

#endif
