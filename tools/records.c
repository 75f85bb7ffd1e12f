/* records.c - the commands on one record. */
#include "tools/command.h"

#include "tools/console.h"
#include "tools/output.h"
#include "tools/recno.h"

static struct shown shown_key(const struct request *request, Datum key)
{
    struct recno_text digits;
    return shown(request->table.backend == DBM_BACKEND_RECNO ? recno_print(key, &digits) : key);
}

enum status fail_no_key(const struct request *request, Datum key)
{
    say("no such key: %s", shown_key(request, key).text);
    if (request->table.backend == DBM_BACKEND_RECNO)
        return STATUS_NOT_FOUND;
    Datum other = key; /* an argument has a NUL after it */
    bool has_nul = key.dsize > 0 && key.dptr[key.dsize - 1] == '\0';
    other.dsize += has_nul ? -1 : 1;
    if (DbmFind(request->dbm, request->tid != NULL ? request->tid : console_tid(request->console),
                other, NULL) == DBM_OK)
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
        return fail(STATUS_OTHER, "the key is already there: %s", shown_key(request, key).text);
    return checked(rc);
}

enum status run_append(struct request *request)
{
    const struct argument *file = &request->options[OPTION_FILE];
    Datum value = file->given ? file->bytes : request->operands[0].bytes;
    uint64_t number;
    DbmRc rc = DbmAppend(request->dbm, request->tid, value, &number);
    enum status status = rc == DBM_OK ? request_commit(request) : checked(rc);
    if (status == STATUS_DONE)
        output_number(NULL, number);
    return status;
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
