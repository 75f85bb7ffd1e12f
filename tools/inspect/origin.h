/*
 * origin.h - the root that a salvage starts from, and the entries that follow it.
 *
 * That is the working root if it is whole.  If it is not, the durable root serves as well
 * when the intention file has every commit since.  Otherwise it is the newest root that is
 * left, whatever it has lost.
 */
#ifndef TDBM_TOOLS_INSPECT_ORIGIN_H
#define TDBM_TOOLS_INSPECT_ORIGIN_H

#include "tools/inspect/scan.h"
#include "tools/inspect/stock.h"

/* Set the stock's root, and the flags about it.  It may need the scan, and fail as that does. */
DbmRc origin_choose(struct stock *stock, struct scan *scan);

#endif
