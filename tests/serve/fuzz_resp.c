/*
 * fuzz_resp.c - the server's parser.  However a stream is cut up, it must give the same
 * requests and the same end; and its requests, written out again, must give themselves.
 */
#include "tests/fuzz/fuzz.h"
#include "tools/serve/reply.h"
#include "tools/serve/request.h"

#include <limits.h>
#include <stdlib.h>

static Datum all_of(const struct replies *written)
{
    fuzz_require(!written->is_broken);
    return (Datum){spool_front(&written->spool), (int)written->spool.size, ALIGN0};
}

/* From a new block of the exact size each time, so that a sanitizer sees stale or long reads. */
static enum parse_result parse_some(struct request *request, Datum input, size_t limit,
                                    struct replies *written)
{
    Datum copy = word_copy(input);
    char *bytes = realloc(copy.dptr, (size_t)input.dsize);
    fuzz_require(bytes != NULL);
    enum parse_result result = request_parse(request, bytes, (size_t)input.dsize, limit);
    if (result == PARSE_DONE) {
        fuzz_require(request->size > 0 && request->size <= (size_t)input.dsize);
        fuzz_require(request->size <= limit);
        reply_array(written, request->count);
        for (size_t i = 0; i < request->count; i++)
            reply_bytes(written, request->words[i]);
    }
    /* Input cannot pile up past the limit and a header. */
    fuzz_require(result != PARSE_MORE || (size_t)input.dsize < limit + 32);
    free(bytes);
    return result;
}

static enum parse_result parse_all(Datum stream, int piece, size_t limit, struct replies *written)
{
    struct request request = {0};
    enum parse_result result = PARSE_DONE;
    for (int at = 0, end = 0; at < stream.dsize;) {
        if (result == PARSE_MORE && end == stream.dsize)
            break;
        if (result == PARSE_MORE || at == end)
            end = piece < stream.dsize - end ? end + piece : stream.dsize;
        result = parse_some(&request, (Datum){stream.dptr + at, end - at, ALIGN0}, limit, written);
        if (result == PARSE_DONE)
            at += (int)request.size;
        else if (result != PARSE_MORE)
            break;
    }
    request_free(&request);
    return result;
}

/* The first byte gives the size of the pieces, and whether the limit is small. */
FUZZ_TARGET(resp)
{
    if (size == 0 || size > 16384)
        return;
    Datum stream = {(char *)bytes + 1, (int)size - 1, ALIGN0};
    size_t limit = bytes[0] & 16 ? 64 : INT_MAX;
    struct replies whole = {0};
    struct replies in_pieces = {0};
    struct replies again = {0};

    enum parse_result end = parse_all(stream, INT_MAX, limit, &whole);
    fuzz_require(parse_all(stream, 1 + bytes[0] % 16, limit, &in_pieces) == end);
    fuzz_require(words_equal(all_of(&whole), all_of(&in_pieces)));
    fuzz_require(parse_all(all_of(&whole), 64, INT_MAX, &again) == PARSE_DONE);
    fuzz_require(words_equal(all_of(&whole), all_of(&again)));

    spool_free(&whole.spool);
    spool_free(&in_pieces.spool);
    spool_free(&again.spool);
}
