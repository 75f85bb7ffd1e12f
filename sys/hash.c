/* hash.c - XXH3, compiled in from the system's header so that nothing is needed at run time. */
#include "sys/hash.h"

#include "sys/bytes.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#if XXH_VERSION_NUMBER < 800
#error "XXH3's results are stable only from xxHash 0.8"
#endif

uint64_t hash_bytes(const void *bytes, size_t size, uint64_t seed)
{
#if HASH_HAS_AVX2
    if (size >= 512 && __builtin_cpu_supports("avx2"))
        return hash_bytes_avx2(bytes, size, seed);
#endif
    return XXH3_64bits_withSeed(bytes, size, seed);
}

uint64_t hash_number(uint64_t number, uint64_t seed)
{
    le64 field = make64(number);
    return XXH3_64bits_withSeed(&field, sizeof field, seed);
}
