/* records.c - the commands on keys and values. */
#include "tools/command.h"

#include "tools/console.h"
#include "tools/interrupt.h"
#include "tools/output.h"
#include "tools/progress.h"

enum status fail_no_key(const struct request *request, Datum key)
{
    say("no such key: %s", shown(key).text);
    Datum other = key; /* an argument has a NUL after it */
    bool has_nul = key.dsize > 0 && key.dptr[key.dsize - 1] == '\0';
    other.dsize += has_nul ? -1 : 1;
    if (DbmFind(request->dbm, request->tid, other, NULL) == DBM_OK)
        hint("There is one %s a trailing NUL: %s", has_nul ? "without" : "with", shown(other).text);
    return STATUS_NOT_FOUND;
}

enum status run_put(struct request *request)
{
    Datum key = request->operands[0].bytes;
    const struct argument *file = &request->options[OPTION_FILE];
    Datum value = file->given ? file->bytes : request->operands[1].bytes;
    DbmStoreMode mode = request->options[OPTION_INSERT].given ? DBM_INSERT : DBM_REPLACE;
    DbmRc rc = DbmStore(request->dbm, request->tid, key, value, mode);
    if (rc == DBM_EXISTS)
        return fail(STATUS_OTHER, "the key is already there: %s", shown(key).text);
    return checked(rc);
}

enum status run_get(struct request *request)
{
    Datum key = request->operands[0].bytes;
    Datum value;
    DbmRc rc = DbmFetch(request->dbm, request->tid, key, &value);
    if (rc != DBM_OK)
        return rc == DBM_NOTFOUND ? fail_no_key(request, key) : checked(rc);
    if (!request->options[OPTION_RAW].given) {
        output_bytes(NULL, value);
    } else if (value.dsize > 0) {
        FILE *out = output_raw();
        if (out == NULL)
            return fail_memory();
        fwrite(value.dptr, 1, (size_t)value.dsize, out);
    }
    return STATUS_DONE;
}

enum status run_del(struct request *request)
{
    Datum key = request->operands[0].bytes;
    DbmRc rc = DbmDelete(request->dbm, request->tid, key);
    return rc == DBM_NOTFOUND ? fail_no_key(request, key) : checked(rc);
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
static enum status walk(const struct request *request, const char *doing,
                        void (*visit)(Datum key, const Datum *value), uint64_t *count)
{
    DbmStatistics stats = {.size = sizeof stats};
    DbmCursor *cursor = NULL;
    DbmRc rc = DbmStats(request->dbm, &stats);
    if (rc == DBM_OK)
        rc = DbmCursorOpen(request->dbm, request->tid, &cursor);
    if (rc != DBM_OK)
        return checked(rc);
    Datum key;
    Datum found;
    Datum *value = request->options[OPTION_VALUES].given ? &found : NULL;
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

enum status run_list(struct request *request)
{
    uint64_t count;
    output_list(NULL);
    enum status status = walk(request, "listing", print_record, &count);
    if (status == STATUS_DONE)
        output_end();
    return status;
}

enum status run_count(struct request *request)
{
    /* The statistics do not know what the user's open transaction has done. */
    DbmStatistics stats = {.size = sizeof stats};
    enum status status = request->console->depth > 1
                             ? walk(request, "counting", NULL, &stats.records)
                             : checked(DbmStats(request->dbm, &stats));
    if (status == STATUS_DONE)
        output_number(NULL, stats.records);
    return status;
}
