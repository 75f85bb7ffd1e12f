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
};
static_assert(sizeof(struct prepared_head) == 32, "file format changed");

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

static int by_tag(const void *left, const void *right)
{
    uint32_t a = *(const uint32_t *)left;
    uint32_t b = *(const uint32_t *)right;
    return (a > b) - (a < b);
}

/* Counts them, and stores them too if there is a place. */
static DbmRc read_tags(struct prepared *prepared)
{
    const uint8_t *from = prepared->operations.bytes;
    const uint8_t *end = from + prepared->operations.size;
    for (prepared->tag_count = 0; from < end; prepared->tag_count++) {
        struct operation operation;
        DbmRc rc = operation_get(&from, end, &operation);
        if (rc != DBM_OK)
            return rc;
        if (prepared->tags != NULL)
            prepared->tags[prepared->tag_count] = operation.record.tag;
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

    DbmRc rc = read_tags(prepared);
    if (rc == DBM_OK) {
        prepared->tags = mem_alloc(prepared->tag_count, sizeof *prepared->tags);
        rc = prepared->tags == NULL ? error_memory() : read_tags(prepared);
    }
    if (rc == DBM_OK)
        qsort(prepared->tags, prepared->tag_count, sizeof *prepared->tags, by_tag);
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

DbmRc prepared_make(struct stored_name name, const DbmPrecommitOptions *options,
                    const struct journal *journal, uint64_t page_bytes, struct prepared **made)
{
    struct prepared_head head = {name, make32((uint32_t)options->global_id.dsize),
                                 make32((uint32_t)options->data.dsize),
                                 make32((uint32_t)journal->size), make64(page_bytes)};
    struct prepared *prepared = allocate(&head);
    if (prepared == NULL)
        return error_memory();
    uint8_t *to = prepared->bytes + sizeof head;
    to = bytes_put(to, options->global_id.dptr, get32(head.global_id_size));
    journal_put(bytes_put(to, options->data.dptr, get32(head.data_size)), journal);
    DbmRc rc = interpret(prepared);
    if (rc == DBM_OK)
        *made = prepared;
    return rc;
}

void prepared_free(struct prepared *prepared)
{
    mem_free(prepared->tags);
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
    *page = (struct page){to, to, (uint32_t)size, PAGE_BYTES};
    for (struct link *link = set->list.first; link != NULL; link = link->next)
        if (prepared_at(link) != except)
            to = bytes_put(to, prepared_at(link)->bytes, prepared_at(link)->size);
    return DBM_OK;
}

static bool has_tag(const struct prepared *prepared, uint32_t first, uint32_t last)
{
    size_t low = 0;
    for (size_t high = prepared->tag_count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (prepared->tags[middle] < first)
            low = middle + 1;
        else
            high = middle;
    }
    return low < prepared->tag_count && prepared->tags[low] <= last;
}

DbmRc prepared_check_range(const struct prepared_set *set, uint32_t first, uint32_t last)
{
    for (struct link *link = set->list.first; link != NULL; link = link->next) {
        if (has_tag(prepared_at(link), first, last)) {
            DbmTidName name = prepared_load_name(prepared_at(link)->name);
            return error_set(DBM_INDOUBT, "the precommitted transaction %d.%d.%d holds the key",
                             name.hostid, name.start_time, name.count);
        }
    }
    return DBM_OK;
}
