/* tdb.c - the output of tdbdump: `{`, `key(N) = "..."`, `data(N) = "..."` and `}`, a line each. */
#include "tools/dump/coding.h"
#include "tools/dump/formats.h"

#include <inttypes.h>

#define END_OF_RECORD "its record's \"}\""

static DbmRc read_datum(struct input *in, const char *label, struct span *datum)
{
    struct span line;
    DbmRc rc = input_needed_line(in, END_OF_RECORD, &line);
    if (rc != DBM_OK)
        return rc;
    uint64_t size;
    *datum = line;
    if (!span_take(datum, label) || !span_take(datum, "(") || !span_take_number(datum, &size) ||
        !span_take(datum, ") = \"") || datum->size == 0 || datum->bytes[datum->size - 1] != '"')
        return input_fail(in, DBM_CORRUPT,
                          "the dump is damaged: expected %s(N) = \"...\", found %s", label,
                          show(line).text);
    datum->size--;
    rc = decode_printable(in, datum);
    if (rc == DBM_OK && datum->size != size)
        return input_fail(in, DBM_CORRUPT, "the dump is damaged: %s(%" PRIu64 ") has %zu bytes",
                          label, size, datum->size);
    return rc;
}

/* `line` is its first. */
static DbmRc read_record(struct load *load, struct span line)
{
    struct input *in = load->in;
    if (!span_is(line, "{"))
        return input_unexpected(in, "\"{\"", line);
    struct span key, value;
    DbmRc rc = read_datum(in, "key", &key);
    if (rc == DBM_OK)
        rc = load_hold(load, &load->key, key);
    if (rc == DBM_OK)
        rc = read_datum(in, "data", &value);
    if (rc == DBM_OK)
        rc = load_record(load, (struct record){.key = held_span(&load->key), .value = value});
    if (rc == DBM_OK)
        rc = input_needed_line(in, END_OF_RECORD, &line);
    if (rc == DBM_OK && !span_is(line, "}"))
        return input_unexpected(in, "\"}\"", line);
    return rc;
}

DbmRc tdb_dump_read(struct load *load)
{
    load->job->found = "a TDB dump";
    return load_lines(load, read_record);
}
