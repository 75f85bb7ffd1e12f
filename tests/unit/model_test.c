/* model_test.c - the workload, on databases of every shape. */
#include "tests/unit/workload.h"

#include <inttypes.h>

enum { STEPS = 3000 };

static const DbmConfig shapes[] = {
    {0, 512, 1},  {0, 512, 16},  {0, 1024, 4},    {0, 2048, 64}, {0, 4096, 0},
    {0, 8192, 2}, {0, 16384, 8}, {0, 32768, 128}, {0, 65536, 1}, {0, 65536, 2048},
};

/* Every shape once; half of them with limits that force applies and spills. */
static void run_shapes(struct workload workload, uint64_t stream)
{
    struct tally tally = {0};
    struct rng rng = rng_start(stream);
    unsigned runs = test_scale(COUNT(shapes));
    unsigned spills_before = spills;
    uint64_t first_tight = rng_below(&rng, 2);
    workload.steps = workload.steps != 0 ? workload.steps : STEPS;
    for (unsigned run = 0; run < runs; run++) {
        bool is_tight = (run + first_tight) % 2 == 0;
        workload.options.config = shapes[run % COUNT(shapes)];
        workload.options.intention_limit = is_tight ? 1 + rng_below(&rng, 20000) : 0;
        workload.options.memory_limit = is_tight ? 1 + rng_below(&rng, 100000) : 0;
        workload.interleaves = run % 3 != 1;
        workload_run(&workload, stream * 1000000 + run, &tally);
    }
    print_message("%u steps: %" PRIu64 " commits, %" PRIu64 " conflicts, %" PRIu64
                  " applies, %" PRIu64 " pointers reused\n",
                  runs * workload.steps, tally.commits, tally.conflicts, tally.applies,
                  tally.pointers_reused);
    require(tally.commits > 0 && tally.conflicts > 0 && tally.pointers_reused > 0);
    if (workload.options.type == DBM_PERSISTENT)
        require(tally.applies > runs && spills > spills_before);
}

static void run_mode(DbmCommitMode mode)
{
    run_shapes((struct workload){.options = options_for(mode, 0)}, mode);
}

static void shadow_commits_follow_the_model(void **state)
{
    (void)state;
    run_mode(DBM_COMMIT_SHADOW);
}

static void log_commits_follow_the_model(void **state)
{
    (void)state;
    run_mode(DBM_COMMIT_LOG);
}

static void lazy_commits_follow_the_model(void **state)
{
    (void)state;
    run_mode(DBM_COMMIT_LAZY);
}

static void strict_commits_follow_the_model(void **state)
{
    (void)state;
    run_mode(DBM_COMMIT_STRICT);
}

static void mixed_commits_follow_the_model(void **state)
{
    (void)state;
    run_shapes((struct workload){.options = usual_options(), .mixes_modes = true}, 10);
}

static void volatile_databases_follow_the_model(void **state)
{
    (void)state;
    run_shapes((struct workload){.options = volatile_options(), .mixes_modes = true}, 11);
}

static uint64_t hash_to_seven_values(const void *key, size_t size)
{
    return size == 0 ? 0 : *(const uint8_t *)key % 7;
}

static uint64_t hash_to_one_value(const void *key, size_t size)
{
    (void)key, (void)size;
    return 1;
}

static void run_hash(DbmHashFunction hash, uint64_t stream)
{
    struct workload workload = {.options = usual_options(), .mixes_modes = true, .steps = 1000};
    workload.options.hash = hash;
    run_shapes(workload, stream);
}

static void a_hash_of_few_values_follows_the_model(void **state)
{
    (void)state;
    run_hash(hash_to_seven_values, 12);
}

static void a_hash_of_one_value_follows_the_model(void **state)
{
    (void)state;
    run_hash(hash_to_one_value, 13);
}

SUITE("model", scratch_test(shadow_commits_follow_the_model),
      scratch_test(log_commits_follow_the_model), scratch_test(lazy_commits_follow_the_model),
      scratch_test(strict_commits_follow_the_model), scratch_test(mixed_commits_follow_the_model),
      scratch_test(volatile_databases_follow_the_model),
      scratch_test(a_hash_of_few_values_follows_the_model),
      scratch_test(a_hash_of_one_value_follows_the_model))
