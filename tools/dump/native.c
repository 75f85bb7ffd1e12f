/*
 * native.c - tdbm's own dump.
 *
 *   tdbm dump 1
 *   table KIND [NAME]                 starts a section; there may be any number
 *   KEY TAB VALUE [TAB DESC TAB DESC] a record: the only lines that have a TAB
 *   end RECORDS CHECKSUM              XXH3 of all the lines before this one
 */
#include "tools/dump/formats.h"

#include "tools/escape.h"

#include <inttypes.h>
#include <limits.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

enum { NATIVE_VERSION = 1 };

#define END_LINE "end %" PRIu64 " %016" PRIx64

/* ---- Reading ---- */

struct reading {
    XXH3_state_t checksum;
    struct load *load;
    uint64_t records;
};

static void add_line(struct reading *reading, struct span line)
{
    XXH3_64bits_update(&reading->checksum, line.bytes, line.size);
    XXH3_64bits_update(&reading->checksum, "\n", 1);
}

static DbmRc decode(struct input *in, struct span *text)
{
    size_t size = text->size;
    if (!escape_decode(text->bytes, &text->size))
        return input_unexpected(in, "an escape",
                                ((struct span){text->bytes + text->size, size - text->size}));
    return DBM_OK;
}

static DbmRc read_version(struct reading *reading)
{
    struct input *in = reading->load->in;
    struct span line;
    DbmRc rc = input_needed_line(in, "its first line", &line);
    if (rc != DBM_OK)
        return rc;
    add_line(reading, line);
    struct span rest = line;
    uint64_t version;
    if (!span_take(&rest, NATIVE_START) || !span_take_number(&rest, &version) || rest.size > 0 ||
        version == 0)
        return input_unexpected(in, "\"" NATIVE_START "VERSION\"", line);
    if (version > NATIVE_VERSION)
        return input_fail(in, DBM_VERSION,
                          "the dump has version %" PRIu64 ", and this tdbm reads version %d. "
                          "Upgrade tdbm.",
                          version, NATIVE_VERSION);
    return DBM_OK;
}

/* `line` is what follows "table ". */
static DbmRc read_table(struct load *load, struct span line)
{
    struct span kind = line;
    struct span name = line;
    if (!span_split(&name, ' ', &kind))
        name.size = 0;
    if (!span_is(kind, "hash") && !span_is(kind, "btree") && !span_is(kind, "recno"))
        return input_unexpected(load->in, "hash, btree or recno", kind);
    DbmRc rc = decode(load->in, &name);
    return rc == DBM_OK ? load_section(load, name) : rc;
}

static bool take_desc(struct span *text, EntryDesc *desc)
{
    uint64_t number;
    if (!span_take_number(text, &number) || number > UCHAR_MAX)
        return false;
    *desc = (EntryDesc)number;
    return true;
}

static DbmRc read_record(struct load *load, struct span key, struct span rest)
{
    struct record record = {.key = key, .value = rest};
    if (span_split(&rest, '\t', &record.value)) {
        struct span descs = rest;
        if (!take_desc(&rest, &record.key_desc) || !span_take(&rest, "\t") ||
            !take_desc(&rest, &record.value_desc) || rest.size > 0)
            return input_unexpected(load->in, "the descs of the key and the value", descs);
    }
    DbmRc rc = decode(load->in, &record.key);
    if (rc == DBM_OK)
        rc = decode(load->in, &record.value);
    return rc == DBM_OK ? load_record(load, record) : rc;
}

static DbmRc read_end(struct reading *reading, struct span line)
{
    struct input *in = reading->load->in;
    char expected[64];
    snprintf(expected, sizeof expected, END_LINE, reading->records,
             (uint64_t)XXH3_64bits_digest(&reading->checksum));
    if (!span_is(line, expected))
        return input_fail(in, DBM_CORRUPT,
                          "the dump is damaged or has been edited: its count and checksum are %s, "
                          "and its lines give \"%s\". To edit records, export them as TSV.",
                          show(line).text, expected);
    return input_finish(in);
}

DbmRc native_read(struct load *load)
{
    load->job->found = "a tdbm dump";
    struct reading reading = {.load = load};
    XXH3_64bits_reset(&reading.checksum);
    DbmRc rc = read_version(&reading);
    while (rc == DBM_OK) {
        struct span line;
        rc = input_needed_line(load->in, "its count and checksum", &line);
        if (rc != DBM_OK)
            break;
        struct span key;
        struct span rest = line;
        if (load->sections > 0 && span_split(&rest, '\t', &key)) {
            add_line(&reading, line);
            reading.records++;
            rc = read_record(load, key, rest);
        } else if (span_take(&rest, "table ")) {
            add_line(&reading, line);
            rc = read_table(load, rest);
        } else if (span_take(&rest, "end ")) {
            return read_end(&reading, line);
        } else {
            rc = input_unexpected(load->in, load->sections > 0 ? "a record" : "a table", line);
        }
    }
    return rc;
}

/* ---- Writing ---- */

/* Behind a stream that passes its bytes on to `out`, where any error stays. */
struct summing {
    XXH3_state_t checksum;
    FILE *out;
};

static ssize_t sum_and_write(void *cookie, const char *bytes, size_t size)
{
    struct summing *summing = cookie;
    XXH3_64bits_update(&summing->checksum, bytes, size);
    fwrite(bytes, 1, size, summing->out);
    return (ssize_t)size;
}

static void write_record(FILE *out, Datum key, Datum value)
{
    escape_write(out, key);
    putc_unlocked('\t', out);
    escape_write(out, value);
    if (key.desc != 0 || value.desc != 0)
        fprintf(out, "\t%d\t%d", key.desc, value.desc);
    putc_unlocked('\n', out);
}

DbmRc native_write(struct walk *walk)
{
    struct dump_job *job = walk->job;
    struct summing summing = {.out = job->file};
    XXH3_64bits_reset(&summing.checksum);
    FILE *out = fopencookie(&summing, "w", (cookie_io_functions_t){.write = sum_and_write});
    if (out == NULL)
        return job_fail_memory(job);

    fprintf(out, NATIVE_START "%d\ntable hash\n", NATIVE_VERSION);
    Datum key, value;
    DbmRc rc = DBM_OK;
    while (rc == DBM_OK && (rc = walk_next(walk, &key, &value)) == DBM_OK) {
        write_record(out, key, value);
        rc = walk_written(walk);
    }
    fclose(out);
    if (rc != DBM_NOTFOUND)
        return rc;
    fprintf(job->file, END_LINE "\n", job->records,
            (uint64_t)XXH3_64bits_digest(&summing.checksum));
    return DBM_OK;
}
