/* Time in the core: microseconds on whichever monotonic clock the caller keeps. 64 bits on every
 * platform, so it never wraps. */
#pragma once

#include <stdint.h>

typedef int64_t time_us;

#define MILLISECONDS ((time_us)1000)
#define SECONDS (1000 * MILLISECONDS)

/* Both lie far enough inside the type's range that durations can be added to them. */
#define NEVER (INT64_MAX / 4)
#define LONG_AGO (-NEVER)

static inline time_us time_min(time_us a, time_us b)
{
    return a < b ? a : b;
}

static inline time_us time_max(time_us a, time_us b)
{
    return a > b ? a : b;
}
