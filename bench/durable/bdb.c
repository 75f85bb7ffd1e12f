/* bdb.c - Berkeley DB's hash or B-tree, in a transactional environment for one process. */
#include "bench/durable/adapter.h"

#include <db.h>

enum { PAGE_BYTES = 4096, LOG_BUFFER_BYTES = 1 << 20, GIGABYTE = 1 << 30 };

/* The rule in the manual of DB->set_h_ffactor. */
enum { FILL_FACTOR = (PAGE_BYTES - 32) / (KEY_SIZE + VALUE_SIZE + 8) };

const char store_symbol[] = "db_env_create";

static DB_ENV *env;
static DB *db;
static bool logged; /* a load is not, and its transactions are NULL */

static void check(int rc)
{
    if (rc != 0)
        die("%s", db_strerror(rc));
}

static enum outcome outcome_of(int rc)
{
    if (rc == DB_NOTFOUND)
        return OUTCOME_ABSENT;
    if (rc == DB_LOCK_DEADLOCK)
        return OUTCOME_DEADLOCK;
    check(rc);
    return OUTCOME_DONE;
}

static DBT to_dbt(struct bytes bytes)
{
    return (DBT){.data = (char *)bytes.data, .size = (uint32_t)bytes.size};
}

static void open_environment(const struct job *job)
{
    uint64_t cache = ample_bytes(job->records);
    uint32_t flags = DB_CREATE | DB_PRIVATE | DB_THREAD | DB_INIT_MPOOL;
    check(db_env_create(&env, 0));
    check(env->set_cachesize(env, (uint32_t)(cache / GIGABYTE), (uint32_t)(cache % GIGABYTE), 1));
    if (logged) {
        flags |= DB_INIT_LOCK | DB_INIT_LOG | DB_INIT_TXN;
        check(env->set_lk_detect(env, DB_LOCK_YOUNGEST));
        check(env->set_lk_tablesize(env, (uint32_t)(job->records / FILL_FACTOR + 1024)));
        check(env->set_lg_bsize(env, LOG_BUFFER_BYTES));
        check(env->log_set_config(env, DB_LOG_ZERO | DB_LOG_AUTO_REMOVE, 1));
    }
    check(env->open(env, job->dir, flags, 0666));
}

void database_open(const struct job *job, enum purpose purpose)
{
    logged = purpose == PURPOSE_WORK;
    open_environment(job);
    check(db_create(&db, env, 0));
    check(db->set_pagesize(db, PAGE_BYTES));
    if (!settings.btree) {
        check(db->set_h_ffactor(db, FILL_FACTOR));
        check(db->set_h_nelem(db, (uint32_t)job->records));
    }
    check(db->open(db, NULL, "db", NULL, settings.btree ? DB_BTREE : DB_HASH,
                   DB_CREATE | DB_THREAD | (logged ? DB_AUTO_COMMIT : 0), 0666));
}

void database_close(void)
{
    if (logged)
        check(env->txn_checkpoint(env, 0, 0, 0));
    check(db->close(db, 0));
    check(env->close(env, 0));
}

struct txn *txn_begin(struct txn *parent, enum intent intent)
{
    (void)intent;
    DB_TXN *txn = NULL;
    if (logged)
        check(env->txn_begin(env, (DB_TXN *)parent, &txn, 0));
    return (struct txn *)txn;
}

void txn_commit(struct txn *txn)
{
    DB_TXN *own = (DB_TXN *)txn;
    if (logged)
        check(own->commit(own, 0));
}

void txn_abort(struct txn *txn)
{
    DB_TXN *own = (DB_TXN *)txn;
    check(own->abort(own));
}

enum outcome txn_put(struct txn *txn, struct bytes key, struct bytes value)
{
    DBT key_item = to_dbt(key);
    DBT value_item = to_dbt(value);
    return outcome_of(db->put(db, (DB_TXN *)txn, &key_item, &value_item, 0));
}

enum outcome txn_get(struct txn *txn, struct bytes key, enum intent intent, struct value *space,
                     struct bytes *value)
{
    DBT key_item = to_dbt(key);
    DBT item = {.data = space, .ulen = sizeof *space, .flags = DB_DBT_USERMEM};
    int rc = db->get(db, (DB_TXN *)txn, &key_item, &item, intent == INTENT_WRITE ? DB_RMW : 0);
    *value = (struct bytes){item.data, item.size};
    return outcome_of(rc);
}
