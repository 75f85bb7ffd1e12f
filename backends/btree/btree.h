/* btree.h - the ordered access methods.  node.h has the design. */
#ifndef TDBM_BACKENDS_BTREE_BTREE_H
#define TDBM_BACKENDS_BTREE_BTREE_H

#include "page/method.h"

extern const struct method btree_method, recno_method;

/* The functions of btree_method, for the methods that are built on it. */
DbmRc btree_get(struct pager *pager, const struct table *table, enum page_lock lock,
                enum value_want want, struct item *record);
DbmRc btree_step(struct pager *pager, const struct table *table, const struct step *step,
                 struct item *record, struct item_run *run);
DbmRc btree_put(struct pager *pager, const struct table *table, const struct item *record,
                DbmStoreMode mode);
DbmRc btree_remove(struct pager *pager, const struct table *table, const struct item *record);
DbmRc btree_clear(struct pager *pager, const struct table *table);
DbmRc btree_survey(struct pager *pager, const struct table *table, struct survey *survey);

/* Leave no part of a deleted key in a separator.  It may fail half way; nobody else has locks. */
DbmRc btree_forget_keys(struct pager *pager, const struct table *table);

/* DbmAppend. */
DbmRc recno_append(Dbm *handle, const Tid *tid, const struct item_part *value, uint64_t *number);

#endif
