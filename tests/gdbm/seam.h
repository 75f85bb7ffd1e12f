/* seam.h - a hook before each system call that changes a file, and each allocation. */
#ifndef TDBM_TESTS_GDBM_SEAM_H
#define TDBM_TESTS_GDBM_SEAM_H

enum event { EVENT_CHANGE, EVENT_FLUSH, EVENT_RENAME, EVENT_LOCK_REFUSED, EVENT_MEMORY };

/* `fd` is the file, or the directory of a name.  A result other than 0 is the call's failure. */
extern int (*seam_hook)(enum event event, int fd);

#endif
