/* replay.c - runs every fuzzing target on its corpus, and on seeded changes to that. */
#include "tests/fuzz/fuzz.h"
#include "tests/support/support.h"

#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* From a block of the exact size, so that a sanitizer sees a read past its end. */
static void run_changed(const struct fuzz_target *target, const uint8_t *bytes, size_t size,
                        struct rng *rng)
{
    if (target->mutate == NULL && rng_below(rng, 4) == 0)
        size = 1 + rng_below(rng, size);
    uint8_t *changed = malloc(size);
    fuzz_require(changed != NULL);
    memcpy(changed, bytes, size);
    for (uint64_t changes = 1 + rng_below(rng, 8); changes > 0; changes--)
        if (target->mutate == NULL)
            changed[rng_below(rng, size)] = (uint8_t)rng_next(rng);
        else if (changes <= 2)
            size = target->mutate(changed, size, size, rng_next(rng));
    target->run(changed, size);
    free(changed);
}

static void replay_corpus(const struct fuzz_target *target, const char *top)
{
    char pattern[4096];
    glob_t inputs;
    struct rng rng = rng_start(0);
    snprintf(pattern, sizeof pattern, "%s/tests/fuzz/corpus/%s/*", top, target->name);
    if (glob(pattern, 0, NULL, &inputs) != 0)
        fail_msg("there is no %s", pattern);
    for (size_t i = 0; i < inputs.gl_pathc; i++) {
        size_t size;
        uint8_t *bytes = file_read(inputs.gl_pathv[i], &size);
        print_message("%s\n", inputs.gl_pathv[i]);
        target->run(bytes, size);
        for (unsigned round = test_scale(30); round > 0 && size > 0; round--)
            run_changed(target, bytes, size, &rng);
        free(bytes);
    }
    globfree(&inputs);
}

static void every_target_survives_its_corpus(void **state)
{
    (void)state;
    const char *top = getenv("TDBM_SRCDIR");
    assert_non_null(fuzz_targets);
    for (const struct fuzz_target *target = fuzz_targets; target != NULL; target = target->next)
        replay_corpus(target, top != NULL ? top : ".");
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(every_target_survives_its_corpus)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
