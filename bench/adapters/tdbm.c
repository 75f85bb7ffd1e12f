/* tdbm.c - tdbm through tdbm.h, with its defaults. */
#include "bench/ordered.h"

#include "bench/tdbm_calls.h"

struct store {
    Dbm *dbm;
    Tid *tid;          /* NULL for a single fetch */
    DbmCursor *ranges; /* opened at its first use */
};

const char store_symbol[] = "DbmOpenWith";

struct store *store_open(const char *path, enum access access, uint64_t records)
{
    static struct store store;
    (void)records;
    bool read_only = !access_writes(access);
    DbmOpenOptions options = {.size = sizeof options, .flags = read_only ? DBM_OPEN_READONLY : 0};
    options.type = settings.in_memory ? DBM_VOLATILE : DBM_PERSISTENT;
    options.backend = settings.btree ? DBM_BACKEND_BTREE : DBM_BACKEND_HASH;
    options.config.pagesize = (int)settings.page_size;
    DbmBeginOptions begin = {.size = sizeof begin, .read_only = read_only};
    store = (struct store){0};
    check(DbmOpenWith(path, &options, &store.dbm, NULL));
    if (access != ACCESS_PEEK)
        check(DbmBeginWith(NULL, &begin, &store.tid));
    return &store;
}

void store_close(struct store *store)
{
    if (store->ranges != NULL)
        DbmCursorClose(store->ranges);
    if (store->tid != NULL)
        check(DbmCommit(store->tid));
    check(DbmClose(store->dbm));
}

void store_put(struct store *store, struct bytes key, struct bytes value)
{
    check(DbmStore(store->dbm, store->tid, to_datum(key), to_datum(value), DBM_REPLACE));
}

bool store_get(struct store *store, struct bytes key, struct bytes *value)
{
    Datum item;
    if (!found(DbmFetch(store->dbm, store->tid, to_datum(key), &item)))
        return false;
    *value = from_datum(item);
    return true;
}

void store_delete(struct store *store, struct bytes key)
{
    check(DbmDelete(store->dbm, store->tid, to_datum(key)));
}

void store_walk(struct store *store, struct walk *walk)
{
    DbmCursor *cursor;
    Datum key;
    Datum value;
    check(DbmCursorOpen(store->dbm, store->tid, &cursor));
    while (found(DbmCursorNext(cursor, &key, &value)))
        walk_visit(walk, from_datum(key), from_datum(value));
    DbmCursorClose(cursor);
}

void store_append(struct store *store, struct bytes key, struct bytes value)
{
    store_put(store, key, value);
}

void store_range(struct store *store, struct bytes from, unsigned count, struct walk *walk)
{
    Datum key;
    Datum value;
    if (store->ranges == NULL)
        check(DbmCursorOpen(store->dbm, store->tid, &store->ranges));
    for (unsigned i = 0; i < count; i++) {
        if (!found(i == 0 ? DbmCursorSeek(store->ranges, to_datum(from), &key, &value)
                          : DbmCursorNext(store->ranges, &key, &value)))
            break;
        walk_visit(walk, from_datum(key), from_datum(value));
    }
}
