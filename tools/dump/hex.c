/* hex.c - a hexadecimal key, a TAB and a hexadecimal value a line, in the order of the keys. */
#include "tools/dump/coding.h"
#include "tools/dump/formats.h"
#include "tools/dump/sorter.h"

static DbmRc read_record(struct load *load, struct span line)
{
    struct record record = {.value = line};
    if (!span_split(&record.value, '\t', &record.key))
        return input_unexpected(load->in, "a key, a TAB and a value", line);
    DbmRc rc = decode_hex(load->in, &record.key);
    if (rc == DBM_OK)
        rc = decode_hex(load->in, &record.value);
    return rc == DBM_OK ? load_record(load, record) : rc;
}

DbmRc hex_read(struct load *load)
{
    load->job->found = "hexadecimal text";
    return load_lines(load, read_record);
}

static DbmRc sort_keys(struct walk *walk, struct sorter *sorter)
{
    Datum key;
    DbmRc rc = DBM_OK;
    while (rc == DBM_OK && (rc = walk_next(walk, &key, NULL)) == DBM_OK)
        rc = sorter_add(sorter, key);
    return rc == DBM_NOTFOUND ? sorter_sort(sorter) : rc;
}

/* Only keys are sorted, so that the values need no temporary space. */
DbmRc hex_write(struct walk *walk)
{
    FILE *out = walk->job->file;
    struct sorter *sorter;
    DbmRc rc = sorter_open(walk->job, SORT_BUDGET, &sorter);
    if (rc != DBM_OK)
        return rc;
    walk->total *= 2;
    rc = sort_keys(walk, sorter);

    Datum key, value;
    while (rc == DBM_OK && sorter_next(sorter, &key) &&
           (rc = walk_fetch(walk, key, &value)) == DBM_OK) {
        encode_hex(out, key);
        putc_unlocked('\t', out);
        encode_hex(out, value);
        putc_unlocked('\n', out);
        rc = walk_written(walk);
    }
    sorter_close(sorter);
    return rc;
}
