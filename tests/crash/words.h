/* words.h - what a database's header and control block say, read past the library. */
#ifndef TDBM_TESTS_CRASH_WORDS_H
#define TDBM_TESTS_CRASH_WORDS_H

#include "txn/peers/control.h"

/* From the first sector of each.  The sighting has only the head and the horizon. */
uint64_t words_generation(const uint8_t *header);
struct sighting words_of_control(const uint8_t *control);

/* Whether the head is a root that is whole, and newer than the durable one. */
bool words_name_a_working_root(const char *path);
/* Of the write lock.  False without a database. */
bool words_name_a_holder(const char *path);

#endif
