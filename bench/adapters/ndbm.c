/* ndbm.c - compiled once, with the system's header, and linked to both gdbm and tdbm. */
#include "bench/adapter.h"

#include <errno.h>
#include <fcntl.h>
#include <ndbm.h>
#include <string.h>

struct store {
    DBM *db;
};

const char store_symbol[] = "dbm_open";

static void check(bool ok, const char *action)
{
    if (!ok)
        die("could not %s: %s", action, strerror(errno));
}

static datum to_datum(struct bytes bytes)
{
    return (datum){(char *)bytes.data, (int)bytes.size};
}

static struct bytes from_datum(datum item)
{
    return (struct bytes){item.dptr, (size_t)item.dsize};
}

struct store *store_open(const char *path, enum access access, uint64_t records)
{
    static struct store store;
    (void)records;
    int flags = access_writes(access) ? O_RDWR : O_RDONLY;
    store.db = dbm_open((char *)path, access == ACCESS_CREATE ? flags | O_CREAT : flags, 0666);
    check(store.db != NULL, "open");
    return &store;
}

void store_close(struct store *store)
{
    check(dbm_error(store->db) == 0, "read");
    dbm_close(store->db);
}

void store_put(struct store *store, struct bytes key, struct bytes value)
{
    check(dbm_store(store->db, to_datum(key), to_datum(value), DBM_REPLACE) == 0, "store");
}

bool store_get(struct store *store, struct bytes key, struct bytes *value)
{
    *value = from_datum(dbm_fetch(store->db, to_datum(key)));
    return value->data != NULL;
}

void store_delete(struct store *store, struct bytes key)
{
    check(dbm_delete(store->db, to_datum(key)) == 0, "delete");
}

void store_walk(struct store *store, struct walk *walk)
{
    for (datum key = dbm_firstkey(store->db); key.dptr != NULL; key = dbm_nextkey(store->db))
        walk_visit(walk, from_datum(key), from_datum(dbm_fetch(store->db, key)));
}
