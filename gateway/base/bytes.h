/* Modbus's big-endian words, and sets of small numbers. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

static inline uint16_t word_get(const uint8_t *at)
{
    return (uint16_t)(at[0] << 8 | at[1]);
}

static inline void word_put(uint8_t *at, unsigned value)
{
    at[0] = (uint8_t)(value >> 8);
    at[1] = (uint8_t)value;
}

/* Bits are packed lowest first, as coils are. */
static inline bool bit_get(const uint8_t *bits, unsigned index)
{
    return bits[index / 8] >> (index % 8) & 1;
}

static inline void bit_set(uint8_t *bits, unsigned index)
{
    bits[index / 8] |= (uint8_t)(1U << (index % 8));
}

static inline void bit_clear(uint8_t *bits, unsigned index)
{
    bits[index / 8] &= (uint8_t) ~(1U << (index % 8));
}

static inline unsigned count_min(unsigned a, unsigned b)
{
    return a < b ? a : b;
}

static inline unsigned count_max(unsigned a, unsigned b)
{
    return a > b ? a : b;
}
