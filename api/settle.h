/* settle.h - transactions on several databases that a dead process has left in doubt. */
#ifndef TDBM_API_SETTLE_H
#define TDBM_API_SETTLE_H

#include "tdbm.h"

/* Decide them, as far as their other files can be opened. */
void settle_spans(Dbm *handle);

#endif
