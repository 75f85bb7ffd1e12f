/* gdbm.c - the dumps of gdbm_dump, as text and binary. */
#include "tools/dump/coding.h"
#include "tools/dump/formats.h"

#include "sys/bytes.h"

#include <inttypes.h>
#include <limits.h>

#define END_OF_HEADER "# End of header"
#define END_OF_DATA "# End of data"

/* ---- Reading text: each datum is "#:len=N", then lines of base64 ---- */

/* The next that says anything.  From version 1.2 on, a lone "#" follows an empty datum. */
static DbmRc next_line(struct input *in, struct span *line)
{
    DbmRc rc;
    do
        rc = input_needed_line(in, "\"" END_OF_DATA "\"", line);
    while (rc == DBM_OK && (line->size == 0 || span_is(*line, "#")));
    return rc;
}

static bool has_number(struct span line, const char *prefix, uint64_t *number)
{
    return span_take(&line, prefix) && span_take_number(&line, number) && line.size == 0;
}

/* The line "#:uid=N,...,mode=OCTAL" ends with the permissions of the database that was dumped. */
static void read_mode(struct dump_job *job, struct span line)
{
    if (!span_take(&line, "#:uid="))
        return;
    for (struct span setting; span_split(&line, ',', &setting);)
        continue;
    if (!span_take(&line, "mode="))
        return;
    unsigned mode = 0;
    for (size_t at = 0; at < line.size; at++)
        mode = mode << 3 | ((unsigned)line.bytes[at] & 7);
    job->withheld = ~mode & 0666;
}

static DbmRc read_header(struct input *in)
{
    struct span line;
    DbmRc rc;
    while ((rc = next_line(in, &line)) == DBM_OK && !span_is(line, END_OF_HEADER)) {
        struct span rest = line;
        if (line.bytes[0] != '#' || span_take(&rest, "#:len="))
            return input_unexpected(in, "\"" END_OF_HEADER "\"", line);
        read_mode(in->job, line);
        if (span_take(&rest, "#:version=") && !span_take(&rest, "1."))
            return input_fail(in, DBM_VERSION,
                              "the dump has version %s, and tdbm reads version 1. Import the "
                              "database file itself.",
                              show(rest).text);
    }
    return rc;
}

/* Read the lines of a datum of `size` bytes. */
static DbmRc read_datum(struct load *load, uint64_t size, struct held *datum)
{
    struct input *in = load->in;
    if (size > INT_MAX)
        return input_fail(in, DBM_CORRUPT,
                          "the dump is damaged: gdbm has no datum of %" PRIu64 " bytes", size);
    for (datum->size = 0; datum->size < size;) {
        struct span line;
        DbmRc rc = next_line(in, &line);
        if (rc != DBM_OK)
            return rc;
        if (line.bytes[0] == '#')
            break;
        rc = decode_base64(in, &line);
        if (rc == DBM_OK)
            rc = job_reserve(load->job, &datum->buffer, (uint64_t)datum->size + line.size);
        if (rc != DBM_OK)
            return rc;
        memcpy(datum->buffer.bytes + datum->size, line.bytes, line.size);
        datum->size += line.size;
    }
    if (datum->size != size)
        return input_fail(in, DBM_CORRUPT,
                          "the dump is damaged: a datum has %zu bytes after \"#:len=%" PRIu64 "\"",
                          datum->size, size);
    return DBM_OK;
}

static DbmRc read_record(struct load *load, uint64_t key_size)
{
    struct span line;
    uint64_t value_size;
    DbmRc rc = read_datum(load, key_size, &load->key);
    if (rc == DBM_OK)
        rc = next_line(load->in, &line);
    if (rc != DBM_OK)
        return rc;
    if (!has_number(line, "#:len=", &value_size))
        return input_unexpected(load->in, "the \"#:len=\" of a value", line);
    rc = read_datum(load, value_size, &load->value);
    if (rc != DBM_OK)
        return rc;
    return load_record(
        load, (struct record){.key = held_span(&load->key), .value = held_span(&load->value)});
}

/* `line` follows the last record.  The count is optional, as for gdbm_load. */
static DbmRc read_trailer(struct input *in, struct span line, uint64_t records)
{
    uint64_t count;
    if (has_number(line, "#:count=", &count)) {
        if (count != records)
            return input_fail(in, DBM_CORRUPT,
                              "the dump is damaged: it counts %" PRIu64
                              " records, and holds %" PRIu64,
                              count, records);
        DbmRc rc = next_line(in, &line);
        if (rc != DBM_OK)
            return rc;
    }
    if (!span_is(line, END_OF_DATA))
        return input_unexpected(in, "\"#:len=\" or \"" END_OF_DATA "\"", line);
    return input_finish(in);
}

DbmRc gdbm_text_read(struct load *load)
{
    load->job->found = "a gdbm dump";
    load->job->is_gdbms = true;
    struct span line;
    DbmRc rc = read_header(load->in);
    for (uint64_t records = 0; rc == DBM_OK && (rc = next_line(load->in, &line)) == DBM_OK;
         records++) {
        uint64_t key_size;
        if (!has_number(line, "#:len=", &key_size))
            return read_trailer(load->in, line, records);
        rc = read_record(load, key_size);
    }
    return rc;
}

/* ---- Reading binary: four lines, then each datum after its size ---- */

/*
 * A size has four big-endian bytes.  Where the writer's long had eight, four
 * zeros stand on one side of them, and nothing in the header says so.
 */
enum { NARROW = 4, WIDE = 8 };

static bool size_at(const char *field, size_t width, size_t *size)
{
    const le32 *halves = (const le32 *)field;
    uint32_t first = __builtin_bswap32(get32(halves[0]));
    uint32_t second = width == WIDE ? __builtin_bswap32(get32(halves[1])) : 0;
    *size = first | second;
    return (first == 0 || second == 0) && *size <= INT_MAX;
}

static size_t width_of_sizes(struct span sample)
{
    size_t at = 0;
    for (size_t size; sample.size >= WIDE && at <= sample.size - WIDE; at += WIDE + size)
        if (!size_at(sample.bytes + at, WIDE, &size))
            return NARROW;
    return WIDE;
}

/* DBM_NOTFOUND if the input ends before the datum, and `may_end`. */
static DbmRc read_binary_datum(struct input *in, size_t width, bool may_end, struct span *datum)
{
    struct span field;
    size_t size;
    DbmRc rc = input_bytes(in, width, &field);
    if (rc != DBM_OK)
        return rc;
    if (field.size == 0 && may_end)
        return DBM_NOTFOUND;
    if (field.size < width)
        return input_fail(in, DBM_CORRUPT, "the dump is cut short: it ends within a record");
    if (!size_at(field.bytes, width, &size))
        return input_unexpected(in, "a size", field);
    rc = input_bytes(in, size, datum);
    if (rc == DBM_OK && datum->size < size)
        return input_fail(
            in, DBM_CORRUPT,
            "the dump is cut short or damaged: only %zu of a datum's %zu bytes follow", datum->size,
            size);
    return rc;
}

/* Whether a line of the header names gdbm 1.24 or later.  Earlier ones stop at an empty datum. */
static bool writes_empty_data(struct span line)
{
    enum { FIRST_MINOR = 24 };
    uint64_t major, minor;
    return span_take(&line, "! GDBM version ") && span_take_number(&line, &major) &&
           span_take(&line, ".") && span_take_number(&line, &minor) &&
           (major > 1 || (major == 1 && minor >= FIRST_MINOR));
}

DbmRc gdbm_binary_read(struct load *load)
{
    enum { HEADER_LINES = 4 };
    load->job->found = "a binary gdbm dump";
    load->job->is_gdbms = true;
    struct input *in = load->in;
    struct span key;
    struct span value = {0};
    DbmRc rc = DBM_OK;
    bool may_end_empty = false;
    for (int i = 0; i < HEADER_LINES && rc == DBM_OK; i++) {
        rc = input_needed_line(in, "the end of its header", &key);
        may_end_empty |= rc == DBM_OK && writes_empty_data(key);
    }

    size_t width = width_of_sizes(input_peek(in));
    while (rc == DBM_OK && (rc = read_binary_datum(in, width, true, &key)) == DBM_OK) {
        rc = load_hold(load, &load->key, key);
        if (rc == DBM_OK)
            rc = read_binary_datum(in, width, false, &value);
        if (rc == DBM_OK)
            rc = load_record(load, (struct record){.key = held_span(&load->key), .value = value});
    }
    if (rc == DBM_NOTFOUND && !may_end_empty && value.bytes != NULL && value.size == 0)
        return input_fail(in, DBM_CORRUPT,
                          "the dump may be cut short: it ends at an empty value, where gdbm_dump "
                          "before 1.24 gives "
                          "up on a binary dump. Import a text dump, or the database file itself.");
    return rc == DBM_NOTFOUND ? DBM_OK : rc;
}

/* ---- Writing ----
 *
 * gdbm_load 1.23 refuses an empty datum as gdbm_dump writes it.  It takes one
 * that is followed by an empty line, once it has read a key and a value that
 * are not empty.  So such a record leads the dump.
 */

static void write_datum(FILE *out, Datum datum)
{
    fprintf(out, datum.dsize > 0 ? "#:len=%d\n" : "#:len=%d\n\n", datum.dsize);
    encode_base64(out, datum);
}

static DbmRc write_record(struct walk *walk, Datum key, Datum value)
{
    write_datum(walk->job->file, key);
    write_datum(walk->job->file, value);
    return walk_written(walk);
}

/* The first record that is fit to lead, and how many precede it.  DBM_NOTFOUND if none is. */
static DbmRc find_leader(struct walk *walk, Datum *key, Datum *value, uint64_t *passed)
{
    DbmRc rc;
    for (*passed = 0; (rc = walk_next(walk, key, value)) == DBM_OK; ++*passed)
        if (key->dsize > 0 && value->dsize > 0)
            break;
    return rc;
}

DbmRc gdbm_text_write(struct walk *walk)
{
    struct dump_job *job = walk->job;
    Datum key, value;
    uint64_t passed;
    DbmRc rc = find_leader(walk, &key, &value, &passed);
    if (rc == DBM_NOTFOUND && passed > 0)
        return job_fail(job, DBM_INVALID,
                        "cannot export for gdbm_load: every record has an empty key or value, and "
                        "it takes those only after a record that has neither. Put one, or export "
                        "another format.");
    if (error_is_failure(rc))
        return rc;

    fputs(GDBM_TEXT_START " created by tdbm\n#:version=1.0\n" END_OF_HEADER "\n", job->file);
    /* From the leader to the end, and then those that it has passed. */
    while (rc == DBM_OK && (rc = write_record(walk, key, value)) == DBM_OK)
        rc = walk_next(walk, &key, &value);
    if (rc != DBM_NOTFOUND)
        return rc;
    for (rc = DBM_OK; rc == DBM_OK && passed > 0; passed--)
        if ((rc = walk_next(walk, &key, &value)) == DBM_OK)
            rc = write_record(walk, key, value);
    if (rc == DBM_OK)
        fprintf(job->file, "#:count=%" PRIu64 "\n" END_OF_DATA "\n", job->records);
    return rc;
}
