/* libfuzzer.c - gives libFuzzer the target that $FUZZ_TARGET names. */
#include "tests/fuzz/fuzz.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const struct fuzz_target *chosen;

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    (void)argc;
    (void)argv;
    const char *name = getenv("FUZZ_TARGET");
    for (chosen = fuzz_targets; name != NULL && chosen != NULL; chosen = chosen->next)
        if (strcmp(chosen->name, name) == 0)
            return 0;
    fputs("Set FUZZ_TARGET to one of:\n", stderr);
    for (const struct fuzz_target *target = fuzz_targets; target != NULL; target = target->next)
        fprintf(stderr, "  %s\n", target->name);
    exit(2);
}

size_t LLVMFuzzerMutate(uint8_t *bytes, size_t size, size_t capacity);

size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t size, size_t capacity, unsigned seed)
{
    return chosen->mutate != NULL ? chosen->mutate(bytes, size, capacity, seed)
                                  : LLVMFuzzerMutate(bytes, size, capacity);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    chosen->run(bytes, size);
    return 0;
}
