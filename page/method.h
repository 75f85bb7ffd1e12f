/*
 * method.h - an access method: keys and values on top of logical pages.
 *
 * A method that fails changes no key or value, though it may have moved some
 * between pages.  Keys and values that it returns point into pages.
 */
#ifndef TDBM_PAGE_METHOD_H
#define TDBM_PAGE_METHOD_H

#include "item/item.h"
#include "page/pager.h"
#include "page/survey.h"

/* How keys become tags. */
struct tagger {
    uint64_t seed;
    DbmHashFunction function; /* or NULL */
};

/* How much of a value a read wants.  Without the bytes, a large value is not touched. */
enum value_want { WANT_SIZE, WANT_BYTES };

/* A record's place in its page.  The items after it are the records that follow it. */
struct item_run {
    struct item_page page;
    uint32_t index;
};

/* Records, in and out, are items with a tag and with no part outside. */
struct method {
    uint32_t (*tag)(const struct tagger *tagger, const struct item_part *key);
    /* A start for pager.hint, given one more than the highest number in the method's space. */
    unsigned (*hint)(uint64_t page_limit);
    /* Fill in the value of the record's key. */
    DbmRc (*get)(struct pager *pager, enum page_lock lock, enum value_want want,
                 struct item *record);
    /* The record after the key of `after`, or the first if that is NULL; and where it is. */
    DbmRc (*next)(struct pager *pager, const struct item *after, enum value_want want,
                  struct item *record, struct item_run *run);
    DbmRc (*put)(struct pager *pager, const struct item *record, DbmStoreMode mode);
    DbmRc (*remove)(struct pager *pager, const struct item *record);
    /* Check every page, and count pages and records.  Damage goes to `survey`. */
    DbmRc (*survey)(struct pager *pager, const struct tagger *tagger, struct survey *survey);
};

extern const struct method hash_method;

#endif
