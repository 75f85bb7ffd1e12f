/* sample.h - the records and functions that the first inputs are made of, and the targets use. */
#ifndef TDBM_TESTS_FUZZ_SAMPLE_H
#define TDBM_TESTS_FUZZ_SAMPLE_H

#include "tdbm.h"

#include <stdbool.h>

/* The clock, when the first inputs were made and when the targets run. */
#define SAMPLE_TIME UINT64_C(1700000000000000)
#define TARGET_TIME (SAMPLE_TIME + 1000000)

enum { SAMPLE_KEYS = 96 };

/* Each lasts until its function's next call.  Some are too large for a page. */
Datum sample_key(unsigned number, bool is_recno);
Datum sample_value(unsigned number, unsigned version);

/* Small pages, no waits, and the functions "reversed" and "first". */
DbmOpenOptions sample_options(void);

#endif
