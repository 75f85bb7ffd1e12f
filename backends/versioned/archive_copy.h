/* archive_copy.h - the archive's part in a backup and in a restore. */
#ifndef TDBM_BACKENDS_VERSIONED_ARCHIVE_COPY_H
#define TDBM_BACKENDS_VERSIONED_ARCHIVE_COPY_H

#include "backends/versioned/archive_file.h"

/* Give the database `target` a copy; and rename or remove that along with the database. */
DbmRc archive_copy(struct archive_source source, const struct files *target,
                   struct progress *progress);
DbmRc archive_copy_rename(const struct files *target, const char *new_name);
void archive_copy_remove(int dir, const char *database);

/* A copy that becomes NAME.archive once the database has been restored. */
struct archive_draft {
    char name[48]; /* empty if none is needed: NAME.archive starts with the same bytes */
};

DbmRc archive_copy_draft(struct archive_source source, const struct files *target,
                         struct archive_draft *draft);
/* `rc` is the result of the restore. */
DbmRc archive_copy_end_draft(const struct files *target, const struct archive_draft *draft,
                             DbmRc rc);

#endif
