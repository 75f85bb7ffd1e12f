/* numbered.h - records whose keys are numbers, which every backend takes; and tables for them. */
#ifndef TDBM_TESTS_TABLES_NUMBERED_H
#define TDBM_TESTS_TABLES_NUMBERED_H

#include "tests/unit/subject.h"

enum { SMALL_PAGE = 512, SHORT_VALUE = 40, LONGEST_VALUE = 4000 };

/* The usual options with small pages, and the handle's default way to commit. */
DbmOpenOptions options_of(DbmBackend backend);

/* These last until the next call.  The value has no zero byte. */
Datum number_key(uint64_t number);
Datum number_value(uint64_t number, int size);

DbmRc put_number(Dbm *dbm, Tid *tid, uint64_t number);
bool has_number(Dbm *dbm, Tid *tid, uint64_t number, int size);

/* Store the numbers from 1 to `last` in a child of `parent`, which may be NULL. */
void fill(Dbm *dbm, Tid *parent, uint64_t last, int size);
/* Whether a walk and fetches find just those. */
bool is_filled(Dbm *dbm, Tid *tid, uint64_t last, int size);

DbmCursor *cursor_on(Dbm *dbm, Tid *tid);
Dbm *table_of(Dbm *dbm, const char *name);
DbmRc create_table(Dbm *dbm, Tid *tid, const char *name, DbmTableOptions options);
DbmTableInfo describe(Dbm *dbm, Tid *tid);

/* A transaction that gives DBM_BUSY instead of waiting. */
Tid *begin_hasty(void);
/* The Tid of the one transaction that is in doubt. */
Tid *recover_only(Dbm *dbm);
/* Copy the files to "copy", as the death of the process would leave them. */
void copy_as_crashed(void);

#endif
