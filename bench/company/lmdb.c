/* lmdb.c - LMDB with its lock file, which sharing needs. */
#include "bench/company/adapter.h"

#include <lmdb.h>

/* A reader that loses the processor holds back all reuse, while a busy writer goes on. */
#define SPARE_MAP_BYTES (UINT64_C(16) << 30)

const char store_symbol[] = "mdb_env_open";

static MDB_env *env;
static MDB_dbi dbi;
static MDB_txn *lone_reader; /* renewed for each fetch, which is cheaper than a new one */

static void check(int rc)
{
    if (rc != MDB_SUCCESS)
        die("%s", mdb_strerror(rc));
}

static MDB_val to_val(struct bytes bytes)
{
    return (MDB_val){bytes.size, (char *)bytes.data};
}

void database_open(const struct job *job, enum role role)
{
    static const unsigned flags[] = {[ROLE_READER] = MDB_RDONLY,
                                     [ROLE_LAZY_WRITER] = MDB_WRITEMAP | MDB_NOSYNC,
                                     [ROLE_DURABLE_WRITER] = 0};
    check(mdb_env_create(&env));
    check(mdb_env_set_mapsize(env, ample_bytes(job->records) + SPARE_MAP_BYTES));
    check(mdb_env_open(env, job->path.text, flags[role] | MDB_NOSUBDIR | MDB_NOTLS, 0666));
    lone_reader = (MDB_txn *)txn_begin(true);
    check(mdb_dbi_open(lone_reader, NULL, 0, &dbi));
    mdb_txn_reset(lone_reader);
}

void database_close(void)
{
    mdb_txn_abort(lone_reader);
    mdb_env_close(env);
}

bool database_log_is_full(void)
{
    return true;
}

struct txn *txn_begin(bool read_only)
{
    MDB_txn *txn;
    check(mdb_txn_begin(env, NULL, read_only ? MDB_RDONLY : 0, &txn));
    return (struct txn *)txn;
}

void txn_commit(struct txn *txn)
{
    check(mdb_txn_commit((MDB_txn *)txn));
}

void txn_put(struct txn *txn, struct bytes key, struct bytes value)
{
    struct txn *writer = txn != NULL ? txn : txn_begin(false);
    MDB_val key_item = to_val(key);
    MDB_val value_item = to_val(value);
    check(mdb_put((MDB_txn *)writer, dbi, &key_item, &value_item, 0));
    if (txn == NULL)
        txn_commit(writer);
}

static struct bytes fetch(MDB_txn *txn, struct bytes key)
{
    MDB_val key_item = to_val(key);
    MDB_val value;
    check(mdb_get(txn, dbi, &key_item, &value));
    return (struct bytes){value.mv_data, value.mv_size};
}

struct bytes txn_get(struct txn *txn, struct bytes key, struct value *space)
{
    if (txn != NULL)
        return fetch((MDB_txn *)txn, key);
    check(mdb_txn_renew(lone_reader));
    struct bytes value = fetch(lone_reader, key);
    if (value.size > sizeof *space)
        die("a value has %zu bytes", value.size);
    value.data = memcpy(space, value.data, value.size);
    mdb_txn_reset(lone_reader);
    return value;
}
