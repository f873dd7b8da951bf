/* Numbers and factors within a cell. A function that takes one moves `*at` past it. */
#pragma once

#include <math.h>
#include <stdbool.h>

struct factor {
    double above, below;
};

static inline bool factor_is_one(struct factor factor)
{
    return factor.above == factor.below;
}

static inline double factor_value(struct factor factor)
{
    return factor.above / factor.below;
}

/* True for 10, 100 and so on. */
bool is_power_of_ten(double number);

/* Multiplies by 10 to a whole power. Returns false for any other, or one beyond 9 either way. */
bool factor_raise(struct factor *factor, double exponent);

/* The decimal mark that the number shows beyond doubt, or 0. In 1,000 it could be either. */
char number_mark(const char *number);

/* Without a `decimal_mark` to go by, 1,000 is not taken. */
bool number_take(const char **at, char decimal_mark, double *number);

/* Takes 0.1, x0.1, /10, 1/10 or 10^-1. */
bool factor_take(const char **at, char decimal_mark, struct factor *factor);

/* Takes "0~100", "-5 to 5", "[1, 9]" or "±10". */
bool range_take(const char **at, char decimal_mark, double *min, double *max);
