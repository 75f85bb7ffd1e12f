/* ndbm.c - tdbm through ndbm, where each call is a transaction. */
#include "bench/company/adapter.h"

#include <errno.h>
#include <fcntl.h>
#include <ndbm.h>

const char store_symbol[] = "dbm_open";

static DBM *db;

static void check(bool ok, const char *action)
{
    if (!ok)
        die("could not %s: %s", action, strerror(errno));
}

static datum to_datum(struct bytes bytes)
{
    return (datum){(char *)bytes.data, (int)bytes.size};
}

void database_open(const struct job *job, enum role role)
{
    db = dbm_open((char *)job->path.text, role == ROLE_READER ? O_RDONLY : O_RDWR | O_CREAT, 0666);
    check(db != NULL, "open");
}

void database_close(void)
{
    dbm_close(db);
}

bool database_log_is_full(void)
{
    return true;
}

struct txn *txn_begin(bool read_only)
{
    (void)read_only;
    return NULL;
}

void txn_commit(struct txn *txn)
{
    (void)txn;
}

void txn_put(struct txn *txn, struct bytes key, struct bytes value)
{
    (void)txn;
    check(dbm_store(db, to_datum(key), to_datum(value), DBM_REPLACE) == 0, "store");
}

struct bytes txn_get(struct txn *txn, struct bytes key, struct value *space)
{
    (void)txn, (void)space;
    datum value = dbm_fetch(db, to_datum(key));
    check(value.dptr != NULL, "fetch a record that was stored");
    return (struct bytes){value.dptr, (size_t)value.dsize};
}
