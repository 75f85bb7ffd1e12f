/* reply.c - writes replies in RESP2 or RESP3. */
#include "tools/serve/reply.h"

#include <assert.h>
#include <string.h>

static void add(struct replies *replies, const char *bytes, size_t size)
{
    replies->is_broken |= !spool_add(&replies->spool, bytes, size);
}

/* Without printf, which would cost as much as the look-up. */
static void add_number(struct replies *replies, char mark, int64_t number)
{
    char line[sizeof ":-9223372036854775808\r\n"];
    char *at = line + sizeof line;
    *--at = '\n';
    *--at = '\r';
    uint64_t rest = number < 0 ? -(uint64_t)number : (uint64_t)number;
    do
        *--at = (char)('0' + rest % 10);
    while ((rest /= 10) > 0);
    if (number < 0)
        *--at = '-';
    *--at = mark;
    add(replies, at, (size_t)(line + sizeof line - at));
}

static void add_line(struct replies *replies, char mark, const char *text)
{
    add(replies, &mark, 1);
    add(replies, text, strcspn(text, "\r\n"));
    add(replies, "\r\n", 2);
}

void reply_take_back(struct replies *replies)
{
    replies->spool.size = (size_t)(replies->finished - replies->sent);
}

bool reply_is_error(const struct replies *replies)
{
    return reply_position(replies) > replies->finished &&
           spool_front(&replies->spool)[replies->finished - replies->sent] == '-';
}

void reply_status(struct replies *replies, const char *status)
{
    add_line(replies, '+', status);
}

void reply_error(struct replies *replies, const char *text)
{
    add_line(replies, '-', text);
}

void reply_integer(struct replies *replies, int64_t integer)
{
    add_number(replies, ':', integer);
}

void reply_bytes(struct replies *replies, Datum bytes)
{
    add_number(replies, '$', bytes.dsize);
    add(replies, bytes.dptr, (size_t)bytes.dsize);
    add(replies, "\r\n", 2);
}

void reply_text(struct replies *replies, const char *text)
{
    reply_bytes(replies, (Datum){(char *)text, (int)strlen(text), ALIGN0});
}

void reply_verbatim(struct replies *replies, const char *text)
{
    const char *format = replies->is_resp3 ? "txt:" : "";
    add_number(replies, replies->is_resp3 ? '=' : '$', (int64_t)(strlen(format) + strlen(text)));
    add(replies, format, strlen(format));
    add(replies, text, strlen(text));
    add(replies, "\r\n", 2);
}

static void add_null(struct replies *replies, char resp2_mark)
{
    if (replies->is_resp3)
        add_line(replies, '_', "");
    else
        add_number(replies, resp2_mark, -1);
}

void reply_null(struct replies *replies)
{
    add_null(replies, '$');
}

void reply_null_array(struct replies *replies)
{
    add_null(replies, '*');
}

void reply_array(struct replies *replies, size_t count)
{
    add_number(replies, '*', (int64_t)count);
}

void reply_set(struct replies *replies, size_t count)
{
    add_number(replies, replies->is_resp3 ? '~' : '*', (int64_t)count);
}

void reply_map(struct replies *replies, size_t pairs)
{
    if (replies->is_resp3)
        add_number(replies, '%', (int64_t)pairs);
    else
        reply_array(replies, 2 * pairs);
}

void reply_move_back(struct replies *replies, uint64_t start, uint64_t middle)
{
    if (replies->is_broken)
        return;
    char head[96];
    size_t head_size = (size_t)(reply_position(replies) - middle);
    size_t body_size = (size_t)(middle - start);
    char *body = spool_front(&replies->spool) + (start - replies->sent);
    assert(head_size <= sizeof head);
    memcpy(head, body + body_size, head_size);
    memmove(body + head_size, body, body_size);
    memcpy(body, head, head_size);
}
