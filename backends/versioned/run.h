/*
 * run.h - consecutive versions of one key, as one string of bytes.
 *
 * An entry is its position and its time, each as a varint and less that of the
 * entry before; a flag byte; a size as a varint; and that many bytes.  Those are
 * the whole value, or a patch to the value before.  The first entry, the anchor,
 * is never a patch.  So any prefix of a run's entries is a run.
 *
 * A patch is varints for the new size and for how many bytes the two values share
 * at their ends; then any number of edits: a distance from the last, a length and
 * that many bytes.
 */
#ifndef TDBM_BACKENDS_VERSIONED_RUN_H
#define TDBM_BACKENDS_VERSIONED_RUN_H

#include "item/item.h"
#include "tdbm.h"

/* These numbers are stored. */
enum run_kind { RUN_WHOLE = 0, RUN_PATCH = 1, RUN_DELETED = 2 };

struct run_entry {
    uint64_t position; /* never 0 */
    DbmTime time;
    enum run_kind kind;
    uint8_t key_desc;
    struct item_part value;
};

/* Start with run_reader_of(). */
struct run_reader {
    const uint8_t *from, *end;
    struct run_entry entry; /* the last that was read, as it is stored */
};

static inline struct run_reader run_reader_of(struct item_part run)
{
    return (struct run_reader){.from = run.bytes, .end = run.bytes + run.size};
}

/* DBM_NOTFOUND at the end. */
DbmRc run_next(struct run_reader *reader);

/*
 * The last entry whose position is at most `position`, with its whole value,
 * which may be in `buffer`; or DBM_NOTFOUND.  `*count` is its number, from 1.
 */
DbmRc run_find(struct item_part run, uint64_t position, DbmBuffer *buffer, struct run_entry *found,
               uint32_t *count);

/* As much as run_write() may write. */
uint64_t run_entry_room(const struct run_entry *entry);

/*
 * Write `entry`, which has its whole value, to follow `before`, or as an anchor if
 * that is NULL.  If `may_patch`, it becomes a patch where that is smaller.  Returns the end.
 */
uint8_t *run_write(uint8_t *to, const struct run_entry *entry, const struct run_entry *before,
                   bool may_patch);

/* Notes the damage; always DBM_CORRUPT. */
DbmRc run_damaged(void);

#endif
