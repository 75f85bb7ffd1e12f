/*
 * logfile.h - the intention file as a file: its name, its head, and whose it is.
 *
 * One file serves one session, from the first write by any process until the
 * last writer closes.  Its head and the database's header both carry the
 * session's random number, and the head never changes.
 */
#ifndef TDBM_TXN_LOGFILE_H
#define TDBM_TXN_LOGFILE_H

#include "page/header.h"
#include "sys/lockfile.h"
#include "sys/sched.h"
#include "txn/files.h"

#include <stdatomic.h>

/* The control words share the head's sector, so that `flushed` cannot be lost unnoticed. */
enum { LOG_CONTROL_AT = 64, LOG_START = 4096 /* of the entries */ };

/*
 * Words shared through a mapping.  They are in the host's byte order and mean
 * something only while a writer lives, except `flushed`: see log.c.
 */
struct control {
    atomic_uint flushed, flushed_check;
    atomic_uint serial; /* counts the session's entries */
    atomic_uint token;  /* the slot of the process that may write, or 0 */
    atomic_uint next;   /* the slot of one that has waited long for it, or 0 */
    atomic_uint slots;  /* counts those handed out; none is used twice */
    atomic_uint failed; /* a flush of this file failed, and no apply has made that good */
};
static_assert(ATOMIC_INT_LOCK_FREE == 2 && sizeof(atomic_uint) == 4, "needs shared atomics");

/* All zeros is closed. */
struct logfile {
    struct control *control; /* NULL if it is closed */
    int fd;
    struct os_id id;
    bool writable;
    bool borrowed; /* `fd` is the spare file's, and stays open */
    bool is_lent;  /* it may be another copy's too, so it is read and left where it is */
    struct log_link link;
};

/* A writer locks byte LOG_SLOTS + its slot: of this file, or with a spare of the database. */
#define LOG_SLOTS (LOCKFILE_FAR + (UINT64_C(1) << 41))
#define LOG_SLOT_COUNT (UINT64_C(1) << 32)

/* Open the file of `link`.  It stays closed if that is missing and was not required. */
DbmRc logfile_find(struct logfile *file, const struct files *files, const struct log_link *link);

/* Make the file of a new session.  The caller names `file->link` in the header. */
DbmRc logfile_create(struct logfile *file, const struct files *files);

/* For a mirror's intention file.  `inode` is its database's.  0 or an errno value. */
int logfile_write_head(int fd, uint64_t session, uint64_t inode);
bool logfile_has_session(int fd, uint64_t session);

void logfile_close(struct logfile *file);

/* Close and remove a file that the header does not name.  Others may have its head mapped. */
void logfile_remove(struct logfile *file, const struct files *files, bool others_may_map);

bool logfile_is_left_over(const struct files *files);

/* Remove the file of the usual name, if it looks like an intention file and is no other's. */
void logfile_remove_left_over(const struct files *files);

/* DBM_BUSY, without a message, if the file has lost its name. */
DbmRc logfile_check_name(const struct logfile *file, const struct files *files);

/* Whether any writer lives, this process included. */
DbmRc logfile_is_live(const struct logfile *file, const struct files *files, bool *live);

/* The same for a database that cannot be read: of any file that it might be using. */
DbmRc logfile_may_be_live(const struct files *files, bool *live);

/* Make the file's name durable.  0 or an errno value. */
int logfile_flush_name(const struct logfile *file, const struct files *files,
                       int (*flush)(struct flush));

/* The paper's commit: fsync, then chmod; and make that and the name durable.  0 or errno. */
int logfile_mark(const struct logfile *file, const struct files *files);

#endif
