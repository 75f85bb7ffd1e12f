/*
 * fuzz.h - targets for libFuzzer, which "make check" also replays without it.
 *
 * A target calls abort() on a wrong result.  Its inputs to start from are the files of corpus/NAME.
 */
#ifndef TDBM_TESTS_FUZZ_H
#define TDBM_TESTS_FUZZ_H

#include <stddef.h>
#include <stdint.h>

/* Change an input in place, as `seed` says, and give its new size. */
typedef size_t fuzz_mutator(uint8_t *bytes, size_t size, size_t capacity, uint64_t seed);

struct fuzz_target {
    const char *name;
    void (*run)(const uint8_t *bytes, size_t size);
    fuzz_mutator *mutate; /* or NULL, for changes to any bytes */
    struct fuzz_target *next;
};

/* All that are linked in. */
extern struct fuzz_target *fuzz_targets;

/* The head of a target's function, which has the parameters `bytes` and `size`. */
#define FUZZ_TARGET(name) FUZZ_STRUCTURED_TARGET(name, NULL)
#define FUZZ_STRUCTURED_TARGET(name, mutator)                                                      \
    static void fuzz_##name(const uint8_t *bytes, size_t size);                                    \
    __attribute__((constructor)) static void enlist_##name(void)                                   \
    {                                                                                              \
        static struct fuzz_target target = {#name, fuzz_##name, mutator, NULL};                    \
        target.next = fuzz_targets;                                                                \
        fuzz_targets = &target;                                                                    \
    }                                                                                              \
    static void fuzz_##name(const uint8_t *bytes, size_t size)

#define fuzz_require(condition) ((condition) ? (void)0 : fuzz_fail(#condition, __FILE__, __LINE__))
_Noreturn void fuzz_fail(const char *condition, const char *file, int line);

/* A file in memory that has these bytes, open at its start.  The caller closes it. */
int fuzz_file(const uint8_t *bytes, size_t size);

#endif
