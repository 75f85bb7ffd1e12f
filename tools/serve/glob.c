/* glob.c - matches bytes against the patterns of SCAN and CONFIG GET. */
#include "tools/serve/glob.h"

#include <ctype.h>
#include <string.h>

static uint8_t take_literal(Datum pattern, int *at)
{
    if (pattern.dptr[*at] == '\\' && *at + 1 < pattern.dsize)
        ++*at;
    return (uint8_t)pattern.dptr[(*at)++];
}

/* `*at` follows the opening bracket.  The end of the pattern also closes a set. */
static bool take_set(Datum pattern, int *at, uint8_t byte)
{
    bool is_negated = *at < pattern.dsize && pattern.dptr[*at] == '^';
    bool is_member = false;
    for (*at += is_negated; *at < pattern.dsize && pattern.dptr[*at] != ']';) {
        uint8_t first = take_literal(pattern, at);
        uint8_t last = first;
        if (*at + 1 < pattern.dsize && pattern.dptr[*at] == '-' && pattern.dptr[*at + 1] != ']') {
            ++*at;
            last = take_literal(pattern, at);
        }
        is_member |= (first <= byte && byte <= last) || (last <= byte && byte <= first);
    }
    *at += *at < pattern.dsize;
    return is_member != is_negated;
}

/* Whether the element at `*at`, which is no star, matches `byte`.  Advances `*at`. */
static bool take_element(Datum pattern, int *at, uint8_t byte)
{
    char mark = pattern.dptr[*at];
    if (mark != '?' && mark != '[')
        return take_literal(pattern, at) == byte;
    ++*at;
    return mark == '?' || take_set(pattern, at, byte);
}

/* Only the last star ever needs to take more, so no pattern takes exponential time. */
bool glob_matches(Datum pattern, Datum text)
{
    int at = 0;
    int after_star = -1;
    int star_end = 0;
    for (int next = 0; next < text.dsize;) {
        if (at < pattern.dsize && pattern.dptr[at] == '*') {
            after_star = ++at;
            star_end = next;
        } else if (at < pattern.dsize && take_element(pattern, &at, (uint8_t)text.dptr[next])) {
            next++;
        } else if (after_star < 0) {
            return false;
        } else {
            at = after_star;
            next = ++star_end;
        }
    }
    while (at < pattern.dsize && pattern.dptr[at] == '*')
        at++;
    return at == pattern.dsize;
}

bool glob_matches_name(Datum pattern, const char *name)
{
    char lower[LONGEST_PATTERN];
    if (pattern.dsize > LONGEST_PATTERN)
        return false;
    for (int i = 0; i < pattern.dsize; i++)
        lower[i] = (char)tolower((uint8_t)pattern.dptr[i]);
    return glob_matches((Datum){lower, pattern.dsize, ALIGN0},
                        (Datum){(char *)name, (int)strlen(name), ALIGN0});
}
