/* corpus.h - values of random letters, with log-normal sizes.  The same in every run. */
#ifndef TDBM_BENCH_CORPUS_H
#define TDBM_BENCH_CORPUS_H

#include "bench/records.h"

/* In bytes, but for `spread`: the standard deviation of a size's logarithm. */
struct shape {
    uint32_t least, most;
    double mean, spread;
};

struct corpus {
    uint64_t count;
    uint32_t *sizes;
    char *letters; /* every value is a stretch of these */
};

/* The first value has the least size, and the second the most. */
struct corpus corpus_create(const struct shape *shape, uint64_t count);
void corpus_free(struct corpus *corpus);

struct bytes corpus_value(const struct corpus *corpus, uint64_t number);

#endif
