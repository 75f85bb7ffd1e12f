/* prepared.c - see prepared.h. */
#include "txn/prepared.h"

#include "sys/error.h"
#include "sys/mem.h"

#include <stdlib.h>

/* The global id, the caller's data and the operations follow. */
struct prepared_head {
    struct stored_name name; /*  0 */
    le32 global_id_size;     /* 12 */
    le32 data_size;          /* 16 */
    le32 operations_size;    /* 20 */
    le64 page_bytes;         /* 24 */
    le32 role;               /* 32: enum prepared_role */
    le32 zero;
};
static_assert(sizeof(struct prepared_head) == 40, "file format changed");

struct stored_name prepared_store_name(DbmTidName name)
{
    return (struct stored_name){make32((uint32_t)name.hostid), make32((uint32_t)name.start_time),
                                make32((uint32_t)name.count)};
}

DbmTidName prepared_load_name(struct stored_name name)
{
    return (DbmTidName){(int)get32(name.hostid), (int)get32(name.start_time),
                        (int)get32(name.count)};
}

static uint64_t size_of(const struct prepared_head *head)
{
    return sizeof *head + (uint64_t)get32(head->global_id_size) + get32(head->data_size) +
           get32(head->operations_size);
}

static int order_of(uint32_t a, uint32_t b)
{
    return (a > b) - (a < b);
}

static struct item_part key_of(const struct key_lock *lock)
{
    return part_of(lock->key, lock->key != NULL ? lock->key_size : 0);
}

static int by_key(const void *left, const void *right)
{
    const struct key_lock *a = left;
    const struct key_lock *b = right;
    struct item_part keys[] = {key_of(a), key_of(b)};
    int order =
        a->part != b->part ? order_of(a->part, b->part) : order_of(a->key != NULL, b->key != NULL);
    if (order == 0)
        order = order_of(a->tag, b->tag);
    return order != 0 ? order : part_compare(&keys[0], &keys[1]);
}

/* Counts them, and stores them too if there is a place. */
static DbmRc read_locks(struct prepared *prepared)
{
    const uint8_t *from = prepared->operations.bytes;
    const uint8_t *end = from + prepared->operations.size;
    for (prepared->lock_count = 0; from < end; prepared->lock_count++) {
        struct operation operation;
        DbmRc rc = operation_get(&from, end, &operation);
        if (rc != DBM_OK)
            return rc;
        struct item_part key =
            operation.kind == OPERATION_CLEAR ? (struct item_part){0} : operation.record.key;
        if (prepared->locks != NULL)
            prepared->locks[prepared->lock_count] =
                (struct key_lock){operation.part, operation.record.tag, key.bytes, key.size};
    }
    return DBM_OK;
}

/* Work out the other fields from `bytes`.  A failure frees `prepared`. */
static DbmRc interpret(struct prepared *prepared)
{
    const struct prepared_head *head = (const struct prepared_head *)prepared->bytes;
    struct item_part *parts[] = {&prepared->global_id, &prepared->data, &prepared->operations};
    le32 sizes[] = {head->global_id_size, head->data_size, head->operations_size};
    const uint8_t *from = prepared->bytes + sizeof *head;
    for (size_t i = 0; i < 3; i++) {
        *parts[i] = (struct item_part){.bytes = from, .size = get32(sizes[i])};
        from += parts[i]->size;
    }
    prepared->name = head->name;
    prepared->page_bytes = min64(get64(head->page_bytes), UINT64_C(1) << 48);
    prepared->role = (enum prepared_role)min64(get32(head->role), ROLE_COORDINATOR);

    DbmRc rc = read_locks(prepared);
    if (rc == DBM_OK) {
        prepared->locks = mem_alloc(prepared->lock_count, sizeof *prepared->locks);
        rc = prepared->locks == NULL ? error_memory() : read_locks(prepared);
    }
    if (rc == DBM_OK)
        qsort(prepared->locks, prepared->lock_count, sizeof *prepared->locks, by_key);
    else
        prepared_free(prepared);
    return rc;
}

static struct prepared *allocate(const struct prepared_head *head)
{
    struct prepared *prepared = mem_alloc(1, sizeof *prepared + (size_t)size_of(head));
    if (prepared != NULL) {
        prepared->size = (uint32_t)size_of(head);
        memcpy(prepared->bytes, head, sizeof *head);
    }
    return prepared;
}

DbmRc prepared_make(struct stored_name name, enum prepared_role role,
                    const DbmPrecommitOptions *options, const struct journal *journal,
                    struct view *view, uint64_t page_bytes, struct prepared **made)
{
    struct prepared_head head = {name,
                                 make32((uint32_t)options->global_id.dsize),
                                 make32((uint32_t)options->data.dsize),
                                 make32((uint32_t)journal->size),
                                 make64(page_bytes),
                                 make32(role),
                                 make32(0)};
    struct prepared *prepared = allocate(&head);
    if (prepared == NULL)
        return error_memory();
    uint8_t *to = prepared->bytes + sizeof head;
    to = bytes_put(to, options->global_id.dptr, get32(head.global_id_size));
    to = bytes_put(to, options->data.dptr, get32(head.data_size));
    DbmRc rc = journal_put(to, journal, view);
    if (rc == DBM_OK)
        rc = interpret(prepared);
    else
        prepared_free(prepared);
    if (rc == DBM_OK)
        *made = prepared;
    return rc;
}

void prepared_free(struct prepared *prepared)
{
    mem_free(prepared->locks);
    mem_free(prepared);
}

/* Its pages, and its record in two images. */
static uint64_t weight(const struct prepared *prepared)
{
    return prepared->page_bytes + 2 * (uint64_t)prepared->size;
}

void prepared_add(struct prepared_set *set, struct prepared *prepared)
{
    list_append(&set->list, &prepared->link);
    set->count++;
    set->bytes += weight(prepared);
}

void prepared_remove(struct prepared_set *set, struct prepared *prepared)
{
    list_remove(&set->list, &prepared->link);
    set->count--;
    set->bytes -= weight(prepared);
    prepared_free(prepared);
}

void prepared_clear(struct prepared_set *set)
{
    for (struct link *link = set->list.first, *next; link != NULL; link = next) {
        next = link->next;
        prepared_free(prepared_at(link));
    }
    *set = (struct prepared_set){0};
}

struct prepared *prepared_find(const struct prepared_set *set, struct stored_name name)
{
    struct link *link = set->list.first;
    while (link != NULL && memcmp(&prepared_at(link)->name, &name, sizeof name) != 0)
        link = link->next;
    return prepared_at(link);
}

DbmRc prepared_load(struct prepared_set *set, const uint8_t *bytes, uint32_t size)
{
    while (size > 0) {
        struct prepared_head head = {0};
        memcpy(&head, bytes, (size_t)min64(size, sizeof head));
        if (size_of(&head) > size || get32(head.global_id_size) > LARGEST_GLOBAL_ID ||
            get32(head.data_size) > LARGEST_PREPARED_DATA)
            return error_set(DBM_CORRUPT, "a precommitted transaction is malformed");
        struct prepared *prepared = allocate(&head);
        if (prepared == NULL)
            return error_memory();
        memcpy(prepared->bytes + sizeof head, bytes + sizeof head, prepared->size - sizeof head);
        bytes += prepared->size;
        size -= prepared->size;
        DbmRc rc = interpret(prepared);
        if (rc != DBM_OK)
            return rc;
        prepared_add(set, prepared);
    }
    return DBM_OK;
}

DbmRc prepared_save(const struct prepared_set *set, const struct prepared *except,
                    struct page *page)
{
    uint64_t size = 0;
    for (struct link *link = set->list.first; link != NULL; link = link->next)
        size += prepared_at(link) == except ? 0 : prepared_at(link)->size;
    *page = (struct page){.kind = PAGE_ABSENT};
    if (size == 0)
        return DBM_OK;
    uint8_t *to = size > INT32_MAX ? NULL : mem_resize(NULL, (size_t)size);
    if (to == NULL)
        return error_memory();
    *page = (struct page){to, to, (uint32_t)size, PAGE_BYTES, NULL};
    for (struct link *link = set->list.first; link != NULL; link = link->next)
        if (prepared_at(link) != except)
            to = bytes_put(to, prepared_at(link)->bytes, prepared_at(link)->size);
    return DBM_OK;
}

/* Where a lock on the table stands to a bound. */
static int lock_order(const struct table *table, const struct key_lock *lock,
                      const struct item *bound)
{
    struct item_part key = key_of(lock);
    return table->method->is_ordered ? table_compare(table, &key, &bound->key)
                                     : order_of(lock->tag, bound->tag);
}

/* The first lock on the table that is not below `first`, or the one that would follow it. */
static size_t find_lock(const struct prepared *prepared, const struct table *table,
                        const struct item *first)
{
    size_t low = 0;
    for (size_t high = prepared->lock_count; low < high;) {
        size_t middle = low + (high - low) / 2;
        const struct key_lock *lock = &prepared->locks[middle];
        if (lock->part < table->part ||
            (lock->part == table->part && first != NULL && lock_order(table, lock, first) < 0))
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Locks are sorted without a user's comparator, so under one they are all looked at. */
static bool holds(const struct prepared *prepared, const struct table *table,
                  const struct item *first, const struct item *last)
{
    const struct key_lock *end = prepared->locks + prepared->lock_count;
    const struct key_lock *lock = prepared->locks + find_lock(prepared, table, NULL);
    if (lock < end && lock->part == table->part && lock->key == NULL)
        return true;
    if (table->compare == NULL)
        lock = prepared->locks + find_lock(prepared, table, first);
    for (; lock < end && lock->part == table->part; lock++) {
        bool is_within = (first == NULL || lock_order(table, lock, first) >= 0) &&
                         (last == NULL || lock_order(table, lock, last) <= 0);
        if (is_within || table->compare == NULL)
            return is_within;
    }
    return false;
}

__attribute__((noinline)) const struct prepared *prepared_holder(const struct prepared_set *set,
                                                                 const struct table *table,
                                                                 const struct item *first,
                                                                 const struct item *last)
{
    for (struct link *link = set->list.first; link != NULL; link = link->next)
        if (!prepared_at(link)->is_pledge && holds(prepared_at(link), table, first, last))
            return prepared_at(link);
    return NULL;
}

struct item_part prepared_last_key(const struct prepared_set *set, const struct table *table)
{
    struct item_part last = {0};
    for (struct link *link = set->list.first; link != NULL; link = link->next) {
        const struct prepared *prepared = prepared_at(link);
        size_t end = find_lock(prepared, &(struct table){.part = table->part + 1}, NULL);
        if (prepared->is_pledge || end == 0 || prepared->locks[end - 1].part != table->part)
            continue;
        struct item_part key = key_of(&prepared->locks[end - 1]);
        if (part_compare(&key, &last) > 0)
            last = key;
    }
    return last;
}
