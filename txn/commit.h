/*
 * commit.h - top-level commits.
 *
 * A commit is one of three things: a shadow list, an item record, or, for a
 * large transaction, an apply, which writes its pages once.
 */
#ifndef TDBM_TXN_COMMIT_H
#define TDBM_TXN_COMMIT_H

#include "txn/space.h"
#include "txn/txn.h"

/* Commit a bound top-level transaction, and end it whatever the result. */
DbmRc commit_family(struct call *call, struct txn *txn);

/* Whether commit_alone() can do `operation`, now that the call is admitted as a writer. */
bool commit_can_go_alone(const struct call *call, const struct operation *operation);

/*
 * Do and commit one operation without a transaction, on the committed pages
 * themselves, and release the admission.
 */
DbmRc commit_alone(struct call *call, const struct table *table, const struct operation *operation,
                   DbmStoreMode mode);

/* ---- The steps of a commit, with the token ---- */

/* Have room for an entry, and memory for its payload. */
DbmRc commit_begin_entry(struct store *store, const struct entry *entry, struct growth growth,
                         uint8_t **payload);
DbmRc commit_append_entry(struct store *store, struct entry *entry);

/* For the steps after which the commit may be in the files: DBM_FAILED becomes DBM_UNKNOWN. */
DbmRc commit_unknown_if_failed(DbmRc rc);

/* Its pages, each rounded up to whole allocation units. */
uint64_t commit_changed_bytes(const struct txn *txn);

#endif
