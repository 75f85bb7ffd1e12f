/* seam.h - between the library and the system: other kinds of file system, and their failures. */
#ifndef TDBM_TESTS_NDBM_SEAM_H
#define TDBM_TESTS_NDBM_SEAM_H

#include "sys/os.h"
#include "tests/ndbm/pair.h"

enum { HEADER_BYTES = 8192 }; /* with the control block: see docs/formats.md */

/* All zeros changes nothing. */
struct seam {
    bool is_remote;
    bool flock_is_a_range_lock; /* as on NFS */
    /* What a full disk would refuse is mapped read-only, so that a store there is fatal at once. */
    bool copies_on_write, rewrites_single_pages;
    int directory_error, everything_error, acl_error; /* of two kinds of flush, and of a copy */
    const uint8_t *stale_header;      /* what reads find there, until the cache is dropped */
    bool fills_after_header, is_full; /* the first sets the second, and then writes fail */
    void (*after_write)(void);
    void (*before_read)(size_t size);

    size_t largest_mapping;
    unsigned flushes_of_everything;
};
extern struct seam seam;

/* Until the next step of the clock by which a handle looks at its file again. */
void stay_idle(void);

/* A pair_test() that starts with the seam zeroed. */
int seam_enter(void **state);
#define seam_test(test) cmocka_unit_test_setup_teardown(test, seam_enter, pair_leave)

#endif
