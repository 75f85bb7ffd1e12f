/* bank.h - the four tables of TPC-B, named or in one key space.  Every read checks every byte. */
#ifndef TDBM_BENCH_DURABLE_BANK_H
#define TDBM_BENCH_DURABLE_BANK_H

#include "bench/durable/adapter.h"

enum { BRANCHES = 10, TELLERS = 100 };

enum table {
    TABLE_ACCOUNT,
    TABLE_BRANCH,
    TABLE_TELLER,
    TABLE_PROGRESS, /* one balance: how many deposits earlier runs have made */
    TABLE_HISTORY
};

/* A function of its serial number.  Deposits in a row go to different accounts. */
struct deposit {
    uint64_t serial;
    uint64_t account, teller, branch;
    int64_t amount;
    uint64_t entry; /* its key in the history: set by history_put() */
};

struct deposit deposit_numbered(uint64_t serial, uint64_t accounts);

void bank_open(const struct job *job, enum purpose purpose);

/* Create the database, with every balance at 0. */
void bank_load(const struct job *job);

/* These four return false after a deadlock. */
bool balance_get(struct txn *txn, enum table table, uint64_t id, enum intent intent,
                 int64_t *balance);
bool balance_put(struct txn *txn, enum table table, uint64_t id, int64_t balance);
bool balance_add(struct txn *txn, enum table table, uint64_t id, int64_t amount);
bool history_put(struct txn *txn, struct deposit *deposit);

/* Where there can be no deadlock. */
int64_t balance_of(struct txn *txn, enum table table, uint64_t id);
bool history_has(struct txn *txn, const struct deposit *deposit);

#endif
