/*
 * berkeley.h - the files of Berkeley DB 4.1 and later: what the parts of their reader share.
 *
 * A page has a header, then 16-bit offsets of its items, which are packed from its end.  Page 0
 * describes the file, and a hash or a B-tree in it.  That B-tree may be a catalogue, which leads
 * from the names of sub-databases to more such pages.  Under either method a long item is a chain
 * of overflow pages, and a key's many duplicates are a tree of their own.
 */
#ifndef TDBM_COMPAT_FOREIGN_BERKELEY_H
#define TDBM_COMPAT_FOREIGN_BERKELEY_H

#include "compat/foreign/reader.h"

enum berkeley_type {
    BERKELEY_UNUSED = 0,
    BERKELEY_UNSORTED_HASH = 2,
    BERKELEY_BRANCH = 3,
    BERKELEY_NUMBERED_BRANCH = 4, /* of unsorted duplicates */
    BERKELEY_LEAF = 5,
    BERKELEY_NUMBERED_LEAF = 6,
    BERKELEY_OVERFLOW = 7,
    BERKELEY_HASH_META = 8,
    BERKELEY_BTREE_META = 9,
    BERKELEY_DUPLICATE_LEAF = 12,
    BERKELEY_HASH = 13
};

enum {
    BERKELEY_NO_PAGE = 0,
    BERKELEY_HEADER = 26,
    BERKELEY_META_BYTES = 512,
    BERKELEY_BLOB_BYTES = 80, /* of the item that refers to a blob */
    BERKELEY_DOUBLINGS = 32,
    BERKELEY_LEVELS = 256
};

struct berkeley_page {
    DbmBuffer buffer;
    uint32_t number, previous, next;
    uint32_t count; /* of items */
    uint32_t heap;  /* where they start; in an overflow page, its bytes */
    unsigned level; /* 1 for a leaf */
    enum berkeley_type type;
};

enum berkeley_content { BERKELEY_NOTHING, BERKELEY_TREE, BERKELEY_TABLE };

struct berkeley_file {
    struct foreign base;
    uint32_t page_size, page_count;
    uint32_t last_page, first_free; /* as the header has them */
    bool has_true_header;           /* those two have been found right */
    uint32_t offsets_at;            /* in a page */
    bool has_checksums;
    uint32_t catalogue; /* its root, or BERKELEY_NO_PAGE */

    /* The database that is being read. */
    enum berkeley_content content;
    uint32_t root;
    bool root_has_count; /* of the records, in place of the previous page */
    struct linear_table table;
    uint32_t spares[BERKELEY_DOUBLINGS]; /* from a bucket's number to its page's, by doubling */
    uint32_t fill_factor;    /* unless 0, the table may have started with more than two buckets */
    uint32_t stated_records; /* those that were expected at first, and those added without locks */
};

/* A place in the leaves of a tree. */
struct berkeley_path {
    uint32_t root;
    bool started;
    unsigned depth; /* of `branches` */
    struct berkeley_step {
        uint32_t page, child, children;
    } branches[BERKELEY_LEVELS];
    struct berkeley_page leaf;
    uint32_t passed; /* of its items */
};

struct berkeley_cursor {
    struct foreign_cursor base;
    struct berkeley_page overflow;
    struct berkeley_page branch;
    struct blob separator;
    uint32_t pages_with_items;       /* the leaves or a hash's pages that it has met */
    struct berkeley_path duplicates; /* of `base.key`, unless its root is BERKELEY_NO_PAGE */

    /* In a B-tree. */
    struct berkeley_path path;
    uint32_t key_at; /* where in the leaf `base.key` came from, or 0 */
    bool in_order;   /* the keys and separators so far ascend bytewise, up to `floor` */
    struct blob floor;

    /* In a hash. */
    struct berkeley_page chain;
    uint32_t next_bucket, passed;
    uint32_t run_at, run_end; /* the rest of a run of duplicates in the page */
    uint32_t hole;            /* a bucket's page that was all zeros, or BERKELEY_NO_PAGE */
};

static inline struct berkeley_file *berkeley_file(const struct berkeley_cursor *cursor)
{
    return (struct berkeley_file *)cursor->base.file;
}

static inline const uint8_t *berkeley_bytes(const struct berkeley_page *page)
{
    return (const uint8_t *)page->buffer.bytes;
}

static inline bool berkeley_is_hash_page(const struct berkeley_page *page)
{
    return page->type == BERKELEY_HASH || page->type == BERKELEY_UNSORTED_HASH;
}

static inline uint32_t berkeley_offset(const struct berkeley_file *file,
                                       const struct berkeley_page *page, uint32_t index)
{
    return source_16(&file->base.source, berkeley_bytes(page) + file->offsets_at + 2 * index);
}

static inline DbmRc berkeley_damaged(const struct berkeley_file *file, uint32_t page,
                                     const char *what)
{
    return source_damaged(&file->base.source, (uint64_t)page * file->page_size, what);
}

/* Refuse something sound.  `options` are those that db_dump needs for it, each after a space. */
static inline DbmRc berkeley_unreadable(const char *kind, const char *options)
{
    return error_set(DBM_FOREIGN,
                     "cannot read %s of Berkeley DB, but the output of db_dump%s can be imported",
                     kind, options);
}

/* From version 6 on, a value may be a file of its own, in a directory that the program chose. */
static inline DbmRc berkeley_refuse_blob(void)
{
    return berkeley_unreadable("the external blobs", " -b BLOB_DIRECTORY");
}

/* ---- berkeley_page.c ---- */

DbmRc berkeley_read_meta(struct berkeley_file *file, uint32_t number,
                         uint8_t meta[BERKELEY_META_BYTES]);
/* The header alone, unchecked. */
DbmRc berkeley_peek(struct berkeley_file *file, uint32_t number, struct berkeley_page *page);
/* Checks the page's number and checksum, and that the offsets fit.  A hole is BERKELEY_UNUSED. */
DbmRc berkeley_read(struct berkeley_file *file, uint32_t number, struct berkeley_page *page);
/* The same, at a cursor's expense. */
DbmRc berkeley_visit(struct berkeley_cursor *cursor, uint32_t number, struct berkeley_page *page);
/* Gather a long item.  `reference` has 4 bytes of its type, then its first page and its size. */
DbmRc berkeley_gather(struct berkeley_cursor *cursor, const uint8_t *reference, struct blob *to);

/* ---- berkeley_tree.c ---- */

void berkeley_path_start(struct berkeley_path *path, uint32_t root);
/* Take the first value of the tree of duplicates at `root`.  DBM_NOTFOUND if it has none. */
DbmRc berkeley_first_duplicate(struct berkeley_cursor *cursor, uint32_t root);
DbmRc berkeley_next_duplicate(struct berkeley_cursor *cursor);
DbmRc berkeley_tree_next(struct berkeley_cursor *cursor);
DbmRc berkeley_tree_find(struct berkeley_cursor *cursor, Datum key);

/* ---- berkeley_hash.c ---- */

uint32_t berkeley_hash(const void *key, size_t size);
DbmRc berkeley_hash_next(struct berkeley_cursor *cursor);
DbmRc berkeley_hash_find(struct berkeley_cursor *cursor, Datum key);

/* ---- berkeley_survey.c ---- */

/* After a whole walk: DBM_CORRUPT if the file shows signs of more records. */
DbmRc berkeley_survey(const struct berkeley_cursor *cursor);

#endif
