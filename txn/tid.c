/* tid.c - the table behind Tids.  See txn.h. */
#include "txn/txn.h"

#include "sys/mem.h"

/* A name is a count of uses above a place.  Chunk k has the places from 2^k up to 2^(k+1). */
enum { PLACE_BITS = sizeof(uintptr_t) == 4 ? 20 : 32, FIRST_CHUNK = 3, MOST_SPARES = 16 };
#define PLACE_MASK (((uintptr_t)1 << PLACE_BITS) - 1)

static _Atomic(struct txn *) chunks[PLACE_BITS];
static uintptr_t next_place = (uintptr_t)1 << FIRST_CHUNK;
static struct txn *free_txns;

static struct txn *at_place(uintptr_t place)
{
    if (place == 0)
        return NULL;
    unsigned chunk = log2_floor(place);
    struct txn *first = atomic_load_explicit(&chunks[chunk], memory_order_acquire);
    return first == NULL ? NULL : first + (place - ((uintptr_t)1 << chunk));
}

static DbmRc add_place(void)
{
    if (next_place == PLACE_MASK)
        return error_set(DBM_TOOBIG, "too many transactions are running");
    if (at_place(next_place) == NULL) {
        struct txn *first = mem_alloc(next_place, sizeof *first);
        if (first == NULL)
            return error_memory();
        atomic_store_explicit(&chunks[log2_floor(next_place)], first, memory_order_release);
    }
    free_txns = at_place(next_place);
    free_txns->last_name = next_place++;
    return DBM_OK;
}

static struct txn *take(struct txn **list, struct latch *latch)
{
    struct txn *txn = *list;
    *list = txn->next_free;
    txn->last_name += PLACE_MASK + 1;
    memset(&txn->view, 0, sizeof *txn - offsetof(struct txn, view));
    atomic_store_explicit(&txn->user, 0, memory_order_relaxed);
    atomic_store_explicit(&txn->latch, latch, memory_order_release);
    atomic_store_explicit(&txn->name, txn->last_name, memory_order_release);
    return txn;
}

static void give(struct txn **list, struct txn *txn)
{
    atomic_store_explicit(&txn->name, 0, memory_order_release);
    txn->next_free = *list;
    *list = txn;
}

DbmRc tid_alloc(struct latch *latch, struct txn **txn)
{
    DbmRc rc = free_txns == NULL ? add_place() : DBM_OK;
    if (rc == DBM_OK)
        *txn = take(&free_txns, latch);
    return rc;
}

void tid_free(struct txn *txn)
{
    give(&free_txns, txn);
}

DbmRc tid_alloc_in(struct store *store, struct txn **txn)
{
    if (store->spare_txns != NULL) {
        store->spare_count--;
        *txn = take(&store->spare_txns, store->latch);
        return DBM_OK;
    }
    latch_lock(latch_inner());
    DbmRc rc = tid_alloc(store->latch, txn);
    latch_unlock(latch_inner());
    return rc;
}

void tid_free_in(struct store *store, struct txn *txn)
{
    give(&store->spare_txns, txn);
    if (++store->spare_count > MOST_SPARES)
        tid_free_spares(store);
}

void tid_free_spares(struct store *store)
{
    latch_lock(latch_inner());
    while (store->spare_txns != NULL) {
        struct txn *txn = store->spare_txns;
        store->spare_txns = txn->next_free;
        tid_free(txn);
    }
    store->spare_count = 0;
    latch_unlock(latch_inner());
}

static bool is_named(struct txn *txn, const Tid *tid)
{
    return atomic_load_explicit(&txn->name, memory_order_acquire) == (uintptr_t)tid;
}

static struct latch *latch_of(struct txn *txn)
{
    return atomic_load_explicit(&txn->latch, memory_order_acquire);
}

struct txn *tid_lock(const Tid *tid)
{
    struct txn *txn = at_place((uintptr_t)tid & PLACE_MASK);
    while (txn != NULL && is_named(txn, tid)) {
        struct latch *latch = latch_of(txn);
        latch_lock(latch);
        if (is_named(txn, tid) && latch_of(txn) == latch)
            return txn;
        latch_unlock(latch);
    }
    return NULL;
}

struct txn *tid_under(const Tid *tid, const struct latch *latch)
{
    struct txn *txn = at_place((uintptr_t)tid & PLACE_MASK);
    return txn != NULL && is_named(txn, tid) && latch_of(txn) == latch && is_named(txn, tid) ? txn
                                                                                             : NULL;
}
