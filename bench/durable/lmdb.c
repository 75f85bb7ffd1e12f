/* lmdb.c - LMDB with its durable defaults.  MDB_WRITEMAP would rule out children. */
#include "bench/durable/adapter.h"

#include <lmdb.h>

const char store_symbol[] = "mdb_env_open";

static MDB_env *env;
static MDB_dbi dbi;

static void check(int rc)
{
    if (rc != MDB_SUCCESS)
        die("%s", mdb_strerror(rc));
}

static MDB_val to_val(struct bytes bytes)
{
    return (MDB_val){bytes.size, (char *)bytes.data};
}

void database_open(const struct job *job, enum purpose purpose)
{
    unsigned flags = MDB_NOSUBDIR | (purpose == PURPOSE_LOAD ? MDB_NOSYNC : 0);
    check(mdb_env_create(&env));
    check(mdb_env_set_mapsize(env, ample_bytes(job->records)));
    check(mdb_env_open(env, job->path.text, flags, 0666));
    struct txn *txn = txn_begin(NULL, INTENT_READ);
    check(mdb_dbi_open((MDB_txn *)txn, NULL, 0, &dbi));
    txn_commit(txn);
}

void database_close(void)
{
    mdb_env_close(env);
}

struct txn *txn_begin(struct txn *parent, enum intent intent)
{
    MDB_txn *txn;
    check(mdb_txn_begin(env, (MDB_txn *)parent, intent == INTENT_READ ? MDB_RDONLY : 0, &txn));
    return (struct txn *)txn;
}

void txn_commit(struct txn *txn)
{
    check(mdb_txn_commit((MDB_txn *)txn));
}

void txn_abort(struct txn *txn)
{
    mdb_txn_abort((MDB_txn *)txn);
}

enum outcome txn_put(struct txn *txn, struct bytes key, struct bytes value)
{
    MDB_val key_item = to_val(key);
    MDB_val value_item = to_val(value);
    check(mdb_put((MDB_txn *)txn, dbi, &key_item, &value_item, 0));
    return OUTCOME_DONE;
}

enum outcome txn_get(struct txn *txn, struct bytes key, enum intent intent, struct value *space,
                     struct bytes *value)
{
    (void)intent, (void)space;
    MDB_val key_item = to_val(key);
    MDB_val item;
    int rc = mdb_get((MDB_txn *)txn, dbi, &key_item, &item);
    if (rc == MDB_NOTFOUND)
        return OUTCOME_ABSENT;
    check(rc);
    *value = (struct bytes){item.mv_data, item.mv_size};
    return OUTCOME_DONE;
}
