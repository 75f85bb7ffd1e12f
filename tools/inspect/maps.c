/* maps.c - the command maps: from keys to pages, from pages to blocks, and the space between. */
#include "tools/inspect/inspect.h"

#include "tools/inspect/print.h"
#include "tools/inspect/shape.h"

static void begin_row(const struct leaf *node, unsigned depth)
{
    output_record(NULL);
    print_page_name("page", node->id);
    output_number("depth", depth);
    output_number("items", node->items.count);
    output_number("bytes", item_page_need(&node->items));
}

static DbmRc print_bucket(struct shape_visitor *visitor, const struct leaf *leaf, unsigned depth)
{
    (void)visitor;
    begin_row(leaf, depth);
    print_tag("first_tag", (uint32_t)splitmap_first_tag(splitmap_node(leaf->id)));
    print_tag("last_tag", (uint32_t)(splitmap_end_tag(splitmap_node(leaf->id)) - 1));
    output_end();
    return DBM_OK;
}

struct tree_printer {
    struct shape_visitor visitor; /* first */
    const struct stored_table *stored;
};

static DbmRc print_node(struct shape_visitor *visitor, const struct leaf *node, unsigned depth)
{
    struct tree tree = {.pager = &visitor->sight->pager};
    struct item_part key;
    DbmRc rc = DBM_OK;
    begin_row(node, depth);
    output_number("level", node->items.level);
    if (node->items.level == 0 && node->items.count > 0 &&
        (rc = node_key(&tree, node, 0, &key)) == DBM_OK)
        print_key("first_key", ((struct tree_printer *)visitor)->stored, key);
    output_end();
    return rc;
}

static DbmRc print_shape(struct sight *sight, const char *name, const struct table *table,
                         const struct stored_table *stored)
{
    bool is_tree = table->method->is_ordered;
    struct tree_printer printer = {{is_tree ? print_node : print_bucket, sight}, stored};
    print_rows(name, is_tree ? "page depth items bytes level first_key"
                             : "page depth items bytes first_tag last_tag");
    DbmRc rc = shape_walk(&printer.visitor, table);
    output_end();
    return rc;
}

struct block_printer {
    struct physmap_visitor visitor; /* first */
    struct sight *sight;
};

static DbmRc print_block(struct physmap_visitor *visitor, page_id id, unsigned level,
                         struct block_ref ref)
{
    struct sight *sight = ((struct block_printer *)visitor)->sight;
    struct page page;
    if (!block_ref_has_bytes(ref))
        return DBM_OK;
    DbmRc found = image_page(sight->image, id, ref, &page);
    DbmRc rc = sight_note(sight, found);
    if (rc != DBM_OK)
        return rc;
    output_record(NULL);
    print_page_name("page", id);
    output_number("level", level);
    output_number("address", get64(ref.address));
    output_number("bytes", BLOCK_HEAD + (uint64_t)get32(ref.size));
    output_text("kind", found != DBM_OK ? "damaged"
                        : level == 0 && physmap_is_hidden(sight->root, id, ref)
                            ? "replaced"
                            : page_kind_name(page.kind));
    output_end();
    return found == DBM_OK ? DBM_OK : DBM_NOTFOUND;
}

static void print_free_runs(const struct freemap *map, uint64_t end)
{
    const struct header *header = &map->image->header;
    uint64_t start = round_up(HEADER_AREA, header->unit);
    for (uint64_t address = start; address < end; address += header->unit) {
        if (!freemap_has(map, (struct block_ref){.address = make64(address)}))
            continue;
        if (start < address) {
            output_record(NULL);
            output_number("address", start);
            output_number("bytes", address - start);
            output_end();
        }
        start = address + header->unit;
    }
}

struct marker {
    struct physmap_visitor visitor; /* first */
    struct freemap *map;
};

static DbmRc mark_used(struct physmap_visitor *visitor, page_id id, unsigned level,
                       struct block_ref ref)
{
    (void)id, (void)level;
    return block_ref_has_bytes(ref) ? freemap_set(((struct marker *)visitor)->map, ref, true)
                                    : DBM_OK;
}

/* What neither the durable root nor the newest one uses. */
static DbmRc print_freemap(struct sight *sight)
{
    struct freemap map;
    DbmRc rc = freemap_load(&map, sight->image, sight->durable);
    if (rc == DBM_OK)
        rc = freemap_add_own_blocks(&map, sight->durable);
    if (rc == DBM_OK)
        rc = physmap_walk_all_apart(sight->image, sight->root, sight->durable,
                                    &(struct marker){{mark_used}, &map}.visitor);
    print_rows("freemap", "address bytes");
    if (rc == DBM_OK)
        print_free_runs(&map, min64(max64(sight->root->space.tail, sight->durable->space.tail),
                                    sight->image->size));
    output_end();
    freemap_free(&map);
    return sight_note(sight, rc);
}

static DbmRc print_maps(struct sight *sight)
{
    struct table table;
    const struct stored_table *stored;
    DbmRc rc = sight_table(sight, &table, &stored);
    if (rc != DBM_OK)
        return rc;
    output_record(NULL);
    print_table("table", stored, part_slot(table.part));
    rc = print_shape(sight, table.method->is_ordered ? "tree" : "splitmap", &table, stored);
    if (rc == DBM_OK && stored->backend == DBM_BACKEND_VERSIONED) {
        struct table history = shape_history(&table);
        rc = print_shape(sight, "history", &history, NULL);
    }
    if (rc != DBM_OK)
        return rc;

    print_rows("physmap", "page level address bytes kind");
    rc = physmap_walk_all(sight->image, sight->root,
                          &(struct block_printer){{print_block}, sight}.visitor);
    output_end();
    if (rc == DBM_OK)
        rc = print_freemap(sight);
    if (rc == DBM_OK)
        output_end();
    return rc;
}

enum status run_maps(struct request *request)
{
    return sight_run(&(struct sight){.request = request}, print_maps);
}
