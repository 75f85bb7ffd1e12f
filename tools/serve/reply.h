/*
 * reply.h - a client's unsent replies, in RESP2 or RESP3.
 *
 * A position counts the bytes since the connection began.  What lies before
 * `finished` is whole replies; the rest can still be taken back.
 */
#ifndef TDBM_SERVE_REPLY_H
#define TDBM_SERVE_REPLY_H

#include "tdbm.h"
#include "tools/serve/spool.h"

struct replies {
    struct spool spool;
    uint64_t sent, finished;
    bool is_resp3;
    bool is_broken; /* for want of memory, bytes are missing */
};

static inline uint64_t reply_position(const struct replies *replies)
{
    return replies->sent + replies->spool.size;
}

/* Drop what follows `finished`. */
void reply_take_back(struct replies *replies);

/* Whether the reply that follows `finished` is an error. */
bool reply_is_error(const struct replies *replies);

void reply_status(struct replies *replies, const char *status);

/* `text` starts with a code in capitals. */
void reply_error(struct replies *replies, const char *text);

void reply_integer(struct replies *replies, int64_t integer);
void reply_bytes(struct replies *replies, Datum bytes);
void reply_text(struct replies *replies, const char *text);
/* Text for a person to read as it is. */
void reply_verbatim(struct replies *replies, const char *text);
void reply_null(struct replies *replies);
void reply_null_array(struct replies *replies);

/* The elements, or keys and values, follow. */
void reply_array(struct replies *replies, size_t count);
void reply_set(struct replies *replies, size_t count);
void reply_map(struct replies *replies, size_t pairs);

/* Move the newest bytes, from `middle` on, back to `start`: for a count that is known last. */
void reply_move_back(struct replies *replies, uint64_t start, uint64_t middle);

#endif
