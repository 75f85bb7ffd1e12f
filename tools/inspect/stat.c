/* stat.c - the command stat: how large a table's keys and values are, and how full its pages. */
#include "tools/inspect/inspect.h"

#include "tools/inspect/print.h"
#include "tools/inspect/shape.h"

enum { SIZE_CLASSES = 33, FILL_CLASSES = 10, LONGEST_BAR = 40 };

struct sizes {
    uint64_t counts[SIZE_CLASSES]; /* of 0 bytes, then from each power of two */
    uint64_t bytes, outside;
};

struct tally {
    struct shape_visitor visitor; /* first */
    struct sizes keys, values;
    uint64_t fill[FILL_CLASSES];
    uint64_t records, leaves, inner_pages, leaf_bytes;
    unsigned least_depth, most_depth;
};

static void count_part(struct sizes *sizes, const struct item_part *part)
{
    sizes->counts[part->size == 0 ? 0 : log2_floor(part->size) + 1]++;
    sizes->bytes += part->size;
    sizes->outside += part->outside != 0;
}

static DbmRc count_page(struct shape_visitor *visitor, const struct leaf *node, unsigned depth)
{
    struct tally *tally = (struct tally *)visitor;
    if (node->items.level > 0) {
        tally->inner_pages++;
        return DBM_OK;
    }
    uint64_t room = visitor->sight->pager.page_size;
    uint64_t used = min64(item_page_need(&node->items), room);
    tally->fill[min64(used * FILL_CLASSES / room, FILL_CLASSES - 1)]++;
    tally->leaf_bytes += used;
    if (tally->leaves++ == 0 || depth < tally->least_depth)
        tally->least_depth = depth;
    if (depth > tally->most_depth)
        tally->most_depth = depth;
    for (uint32_t index = 0; index < node->items.count; index++) {
        struct item item;
        DbmRc rc = leaf_item(node, index, &item);
        if (rc != DBM_OK)
            return rc;
        tally->records++;
        count_part(&tally->keys, &item.key);
        count_part(&tally->values, &item.value);
    }
    return DBM_OK;
}

/* Where a class of a histogram starts. */
typedef uint64_t class_start(unsigned step);

static uint64_t size_start(unsigned step)
{
    return step == 0 ? 0 : UINT64_C(1) << (step - 1);
}

static uint64_t fill_start(unsigned step)
{
    return step * 100 / FILL_CLASSES + (step == FILL_CLASSES);
}

static void print_histogram(const char *name, const uint64_t *counts, unsigned classes,
                            class_start *start)
{
    uint64_t most = 0;
    for (unsigned step = 0; step < classes; step++)
        most = max64(most, counts[step]);
    print_rows(name, "from to count");
    for (unsigned step = 0; most > 0 && step < classes; step++) {
        if (counts[step] == 0)
            continue;
        char bar[LONGEST_BAR + 1] = "";
        memset(bar, '#', (size_t)((counts[step] * LONGEST_BAR + most - 1) / most));
        output_record(NULL);
        output_number("from", start(step));
        output_number("to", start(step + 1) - 1);
        output_number("count", counts[step]);
        if (!output_is_json())
            output_text(NULL, bar);
        output_end();
    }
    output_end();
}

static DbmRc print_stat(struct sight *sight)
{
    struct table table;
    const struct stored_table *stored;
    struct tally tally = {.visitor = {count_page, sight}};
    struct tally history = tally;
    DbmRc rc = sight_table(sight, &table, &stored);
    if (rc == DBM_OK)
        rc = shape_walk(&tally.visitor, &table);
    if (rc == DBM_OK && stored->backend == DBM_BACKEND_VERSIONED) {
        struct table tree = shape_history(&table);
        rc = shape_walk(&history.visitor, &tree);
    }
    if (rc != DBM_OK)
        return rc;

    output_record(NULL);
    print_table("table", stored, part_slot(table.part));
    output_text("backend", backend_name(stored->backend));
    output_number("records", tally.records);
    output_number("key_bytes", tally.keys.bytes);
    output_number("value_bytes", tally.values.bytes);
    output_number("leaf_pages", tally.leaves);
    output_number("inner_pages", tally.inner_pages);
    output_number("large_keys", tally.keys.outside);
    output_number("large_values", tally.values.outside);
    if (stored->backend == DBM_BACKEND_VERSIONED)
        output_number("history_pages", history.leaves + history.inner_pages);
    output_number("problems", sight->problems);
    output_number("least_depth", tally.least_depth);
    output_number("most_depth", tally.most_depth);
    output_number("fill_percent",
                  tally.leaf_bytes * 100 / (max64(tally.leaves, 1) * sight->pager.page_size));
    print_histogram("key_sizes", tally.keys.counts, SIZE_CLASSES, size_start);
    print_histogram("value_sizes", tally.values.counts, SIZE_CLASSES, size_start);
    print_histogram("leaf_fill", tally.fill, FILL_CLASSES, fill_start);
    output_end();
    return DBM_OK;
}

enum status run_stat(struct request *request)
{
    return sight_run(&(struct sight){.request = request}, print_stat);
}
