/* bdb.c - Berkeley DB's hash, without an environment: no log and no locks. */
#include "bench/adapter.h"

#include <db.h>

enum { PAGE_BYTES = 4096, GIGABYTE = 1 << 30 };

struct store {
    DB *db;
};

const char store_symbol[] = "db_create";

static void check(int rc)
{
    if (rc != 0)
        die("%s", db_strerror(rc));
}

static bool found(int rc)
{
    if (rc != DB_NOTFOUND)
        check(rc);
    return rc == 0;
}

static DBT to_dbt(struct bytes bytes)
{
    return (DBT){.data = (char *)bytes.data, .size = (uint32_t)bytes.size};
}

static struct bytes from_dbt(DBT item)
{
    return (struct bytes){item.data, item.size};
}

/* The rule in the manual of DB->set_h_ffactor.  Of a large value a page holds only the address. */
static uint32_t fill_factor(uint32_t page_size)
{
    enum { ADDRESS_BYTES = 16 };
    uint64_t record = settings.record_bytes > page_size / 4 ? ADDRESS_BYTES : settings.record_bytes;
    return (uint32_t)((page_size - 32) / (record + 8));
}

struct store *store_open(const char *path, enum access access, uint64_t records)
{
    static struct store store;
    check(db_create(&store.db, NULL, 0));
    DB *db = store.db;
    uint64_t cache = ample_bytes(records);
    if (access != ACCESS_PEEK)
        check(db->set_cachesize(db, (uint32_t)(cache / GIGABYTE), (uint32_t)(cache % GIGABYTE), 1));
    if (access == ACCESS_CREATE) {
        uint32_t page_size = settings.page_size != 0 ? settings.page_size : PAGE_BYTES;
        check(db->set_pagesize(db, page_size));
        check(db->set_h_ffactor(db, fill_factor(page_size)));
        check(db->set_h_nelem(db, (uint32_t)records));
    }
    uint32_t flags = access == ACCESS_CREATE ? DB_CREATE : access == ACCESS_WRITE ? 0 : DB_RDONLY;
    check(db->open(db, NULL, settings.in_memory ? NULL : path, NULL, DB_HASH, flags, 0666));
    return &store;
}

void store_close(struct store *store)
{
    check(store->db->close(store->db, 0));
}

void store_put(struct store *store, struct bytes key, struct bytes value)
{
    DBT key_item = to_dbt(key);
    DBT value_item = to_dbt(value);
    check(store->db->put(store->db, NULL, &key_item, &value_item, 0));
}

bool store_get(struct store *store, struct bytes key, struct bytes *value)
{
    DBT key_item = to_dbt(key);
    DBT value_item = {0};
    if (!found(store->db->get(store->db, NULL, &key_item, &value_item, 0)))
        return false;
    *value = from_dbt(value_item);
    return true;
}

void store_delete(struct store *store, struct bytes key)
{
    DBT key_item = to_dbt(key);
    check(store->db->del(store->db, NULL, &key_item, 0));
}

void store_walk(struct store *store, struct walk *walk)
{
    DBC *cursor;
    DBT key = {0};
    DBT value = {0};
    check(store->db->cursor(store->db, NULL, &cursor, 0));
    while (found(cursor->get(cursor, &key, &value, DB_NEXT)))
        walk_visit(walk, from_dbt(key), from_dbt(value));
    check(cursor->close(cursor));
}
