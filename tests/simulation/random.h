/* SplitMix64: the only source of chance, so that a seed replays exactly. C leaves the order of
 * arguments and operands open, so draw at most once in an expression. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct random {
    uint64_t state;
};

static inline uint64_t scramble(uint64_t value)
{
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9U;
    value = (value ^ value >> 27) * 0x94D049BB133111EBU;
    return value ^ value >> 31;
}

/* From `low` to `high` inclusive, which are less than 2^32 apart. */
static inline int64_t between(struct random *random, int64_t low, int64_t high)
{
    uint64_t bits = scramble(random->state += 0x9E3779B97F4A7C15U) >> 32;
    return low + (int64_t)(bits * (uint64_t)(high - low + 1) >> 32);
}

static inline bool chance(struct random *random, unsigned percent)
{
    return between(random, 0, 99) < percent;
}

#define ONE_OF(random, ...)                  \
    ((const int64_t[]){__VA_ARGS__}[between( \
        random, 0, sizeof(const int64_t[]){__VA_ARGS__} / sizeof(int64_t) - 1)])
