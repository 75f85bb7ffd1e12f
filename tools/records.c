/* records.c - the commands on keys and values. */
#include "tools/command.h"

#include "sys/buffer.h"
#include "tools/interrupt.h"
#include "tools/output.h"
#include "tools/progress.h"
#include "tools/session.h"

#include <errno.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>

enum status fail_no_key(const struct call *call, Datum key)
{
    say("no such key: %s", shown(key).text);
    Datum other = key; /* an argument has a NUL after it */
    bool has_nul = key.dsize > 0 && key.dptr[key.dsize - 1] == '\0';
    other.dsize += has_nul ? -1 : 1;
    if (DbmFind(call->dbm, call->tid, other, NULL) == DBM_OK)
        hint("There is one %s a trailing NUL: %s", has_nul ? "without" : "with", shown(other).text);
    return STATUS_NOT_FOUND;
}

static enum status read_value(const struct call *call, DbmBuffer *buffer, Datum *value)
{
    enum { PIECE = 64 * 1024 };
    struct stat facts;
    bool is_too_big = fstat(fileno(call->input), &facts) == 0 && facts.st_size > INT_MAX;
    size_t size = 0;
    while (!is_too_big && !feof(call->input)) {
        if (buffer_reserve(buffer, (uint64_t)size + PIECE) != DBM_OK)
            return fail_memory();
        size += fread(buffer->bytes + size, 1, PIECE, call->input);
        if (interrupt_signal() != 0)
            return checked(DBM_CANCELLED);
        if (ferror(call->input))
            return fail(STATUS_OTHER, "could not read \"%s\": %s", call->input_name,
                        strerror(errno));
        is_too_big = size > INT_MAX;
    }
    if (is_too_big)
        return fail(STATUS_OTHER, "\"%s\" has more than the %d bytes that a value may have",
                    call->input_name, INT_MAX);
    *value = (Datum){buffer->bytes, (int)size, ALIGN0};
    return STATUS_DONE;
}

enum status run_put(struct call *call)
{
    Datum key = call->operands[0].bytes;
    Datum value = call->operands[1].bytes;
    DbmBuffer buffer = {NULL, 0};
    enum status status = call->input == NULL ? STATUS_DONE : read_value(call, &buffer, &value);
    if (status == STATUS_DONE) {
        DbmStoreMode mode = call->options[OPTION_INSERT].given ? DBM_INSERT : DBM_REPLACE;
        DbmRc rc = DbmStore(call->dbm, call->tid, key, value, mode);
        status = rc == DBM_EXISTS
                     ? fail(STATUS_OTHER, "the key is already there: %s", shown(key).text)
                     : checked(rc);
    }
    buffer_free(&buffer);
    return status;
}

enum status run_get(struct call *call)
{
    Datum key = call->operands[0].bytes;
    Datum value;
    DbmRc rc = DbmFetch(call->dbm, call->tid, key, &value);
    if (rc != DBM_OK)
        return rc == DBM_NOTFOUND ? fail_no_key(call, key) : checked(rc);
    if (!call->options[OPTION_RAW].given) {
        output_bytes(NULL, value);
    } else if (value.dsize > 0) {
        FILE *out = output_raw();
        if (out == NULL)
            return fail_memory();
        fwrite(value.dptr, 1, (size_t)value.dsize, out);
    }
    return STATUS_DONE;
}

enum status run_del(struct call *call)
{
    Datum key = call->operands[0].bytes;
    DbmRc rc = DbmDelete(call->dbm, call->tid, key);
    return rc == DBM_NOTFOUND ? fail_no_key(call, key) : checked(rc);
}

static void print_record(Datum key, const Datum *value)
{
    if (value == NULL) {
        output_key(NULL, key);
        return;
    }
    output_record(NULL);
    output_key("key", key);
    output_bytes("value", *value);
    output_end();
}

/* Count the records, and give each to `visit`, unless that is NULL. */
static enum status walk(const struct call *call, const char *doing,
                        void (*visit)(Datum key, const Datum *value), uint64_t *count)
{
    DbmStatistics stats = {.size = sizeof stats};
    DbmCursor *cursor = NULL;
    DbmRc rc = DbmStats(call->dbm, &stats);
    if (rc == DBM_OK)
        rc = DbmCursorOpen(call->dbm, call->tid, &cursor);
    if (rc != DBM_OK)
        return checked(rc);
    Datum key;
    Datum found;
    Datum *value = call->options[OPTION_VALUES].given ? &found : NULL;
    for (*count = 0; (rc = DbmCursorNext(cursor, &key, value)) == DBM_OK; ++*count) {
        if (visit != NULL)
            visit(key, value);
        if (output_should_stop() || progress_show(doing, *count, stats.records))
            break;
    }
    enum status status = rc == DBM_NOTFOUND        ? STATUS_DONE
                         : interrupt_signal() != 0 ? checked(DBM_CANCELLED)
                                                   : checked(rc);
    DbmCursorClose(cursor);
    return status;
}

enum status run_list(struct call *call)
{
    uint64_t count;
    output_list(NULL);
    enum status status = walk(call, "listing", print_record, &count);
    if (status == STATUS_DONE)
        output_end();
    return status;
}

enum status run_count(struct call *call)
{
    /* The statistics do not know what the user's open transaction has done. */
    DbmStatistics stats = {.size = sizeof stats};
    enum status status = call->session->depth > 1 ? walk(call, "counting", NULL, &stats.records)
                                                  : checked(DbmStats(call->dbm, &stats));
    if (status == STATUS_DONE)
        output_number(NULL, stats.records);
    return status;
}
