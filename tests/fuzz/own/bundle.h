/*
 * bundle.h - an input of the targets for tdbm's own files: a database's files in one.
 *
 * It is a head, and then each file without the bytes that follow from the others:
 * of the database file one copy of the header, the control block unless it is of format 1,
 * and the blocks; of the intention file the entries; of the archive the blocks.
 * Checksums in it do not count.
 */
#ifndef TDBM_TESTS_FUZZ_BUNDLE_H
#define TDBM_TESTS_FUZZ_BUNDLE_H

#include "sys/bytes.h"

#include <assert.h>

enum bundle_file { FILE_DATABASE, FILE_INTENTION, FILE_ARCHIVE, BUNDLE_FILES };

#define DATABASE_NAME "db"
#define TWIN_NAME "twin"

/* The bits of a plan: what is done with the files, in this order. */
enum plan_step {
    STEP_TWIN,    /* a whole copy lies beside them, for a mirror or a participant to name */
    STEP_FLUSHED, /* the intention file says that all of it has been flushed */
    STEP_INSPECT,
    STEP_SALVAGE,
    STEP_READ_ONLY, /* these three say how it is opened */
    STEP_POOL,
    STEP_SMALL_LIMITS,
    STEP_CHECK,
    STEP_READ,
    STEP_PAST,
    STEP_RESOLVE,
    STEP_MIRROR,
    STEP_WRITE,
    STEP_VACUUM,
    STEP_RESHAPE, /* create and drop tables and indexes */
    STEP_BACKUP,
    STEP_COMPACT,
    STEP_REOPEN,
    STEP_POWER_CUT, /* before all of them: the control block is lost, so that entries are replayed
                     */
    STEPS
};

struct bundle_head {
    le32 plan;
    le32 choices; /* seeds those of keys, tables and commit modes */
    le32 scar;    /* if not 0, says which byte changes after the checksums have been made */
    le32 sizes[BUNDLE_FILES];
};

enum { BUNDLE_CAPACITY = 128 * 1024, SPOTS = 4096 };

/* Where the files' structures are, for a mutator. */
enum spot_kind {
    SPOT_FIELDS, /* numbers */
    SPOT_NAME,   /* of a file */
    SPOT_BYTES,
    SPOT_REF,
    SPOT_ROOT,    /* the numbers of one, or a change that it lists */
    SPOT_CONTROL, /* a word, or an address in the ring */
    SPOT_ITEMS,   /* a page of them */
    SPOT_ENTRY,
    SPOT_ARCHIVED
};

struct spot {
    enum bundle_file file;
    enum spot_kind kind;
    uint32_t offset, size;
};

/* With each file as it is on a disk. */
struct bundle {
    uint32_t plan, choices, scar;
    struct file {
        uint32_t size;
        _Alignas(8) uint8_t bytes[BUNDLE_CAPACITY];
    } files[BUNDLE_FILES];
    uint32_t spot_count;
    struct spot spots[SPOTS];
};

/* As docs/formats.md has them.  The library keeps its own to itself. */
struct stored_entry {
    le64 checksum;
    le32 size;
    uint8_t type, is_durable, zero[2];
};

struct stored_archived {
    le64 checksum;
    le32 label_size, size;
};

static inline bool bundle_plans(const struct bundle *bundle, enum plan_step step)
{
    return bundle->plan >> step & 1;
}

/* Its low byte, which says how the rest of the database file is laid out. */
enum { AT_VERSION = 24 };
static inline bool bundle_has_roots(const struct bundle *bundle)
{
    return bundle->files[FILE_DATABASE].bytes[AT_VERSION] != 1;
}

/* Any bytes will do.  Makes every checksum right, and finds the spots. */
void bundle_unpack(struct bundle *bundle, const uint8_t *bytes, size_t size);
/* Gives the size; or 0, and writes nothing, if that would be more than `capacity`. */
size_t bundle_pack(const struct bundle *bundle, uint8_t *bytes, size_t capacity);

/* To and from the working directory. */
void bundle_write(struct bundle *bundle);
void bundle_read(struct bundle *bundle);

/* seal.c */
void bundle_seal(struct bundle *bundle);

/* mutate.c: these have the type fuzz_mutator, and mostly change that file. */
size_t mutate_database(uint8_t *bytes, size_t size, size_t capacity, uint64_t seed);
size_t mutate_intention(uint8_t *bytes, size_t size, size_t capacity, uint64_t seed);
size_t mutate_archive(uint8_t *bytes, size_t size, size_t capacity, uint64_t seed);

#endif
