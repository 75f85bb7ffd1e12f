/* toy_pager.h - a pager in plain memory, which holds an access method to the rules of pager.h. */
#ifndef TDBM_TESTS_UNIT_TOY_PAGER_H
#define TDBM_TESTS_UNIT_TOY_PAGER_H

#include "page/pager.h"

enum { TOY_PAGES = 8192, TOY_LOOSE = 256 };

struct toy_page {
    page_id id; /* 0 if the place is free */
    struct page page;
    unsigned locked_in; /* the last operation that write-locked it */
};

struct toy_pager {
    struct pager pager; /* first */
    struct toy_page pages[TOY_PAGES];
    uint8_t *loose[TOY_LOOSE]; /* memory that is no page's, until the operation ends */
    unsigned loose_count;
    unsigned operation;
    uint64_t numbers;
    unsigned fail_in; /* unless 0, that many calls from now gives DBM_NOMEM */
    bool is_crowded;  /* others hold every page that a method would not wait for */
    bool lends;       /* pages may be edited in place */
};

void toy_init(struct toy_pager *toy, uint32_t page_size);
void toy_free(struct toy_pager *toy);

/* After each operation of the method: drop its locks, and free what it replaced or did not put. */
void toy_end_operation(struct toy_pager *toy);

/* How many pages of a space exist, marks included. */
unsigned toy_count(const struct toy_pager *toy, enum page_space space);

#endif
