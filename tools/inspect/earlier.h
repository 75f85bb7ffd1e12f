/*
 * earlier.h - the records that the last checkpoint had where a working root has lost pages.
 *
 * A power cut can leave a working root without some of its blocks.  The database then opens
 * as of its checkpoint, and a salvage should not give less.  A record is left out if the
 * working root can still tell what became of its key.
 */
#ifndef TDBM_TOOLS_INSPECT_EARLIER_H
#define TDBM_TOOLS_INSPECT_EARLIER_H

#include "tools/inspect/stock.h"

struct earlier_visitor {
    /* The record has no part outside, and its table is the same under both roots. */
    DbmRc (*visit)(struct earlier_visitor *visitor, uint32_t slot, const struct item *record);
};

DbmRc earlier_walk(const struct stock *stock, struct earlier_visitor *visitor);

#endif
