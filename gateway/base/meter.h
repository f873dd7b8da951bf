/* Statistics that need no timer: a recent rate, and a histogram of durations. */
#pragma once

#include "gateway/base/time.h"

#define METER_WINDOW_US (5 * SECONDS)

struct meter {
    uint64_t total;
    int64_t window; /* the number of the window that `current` belongs to */
    uint64_t current, previous;
};

void meter_add(struct meter *meter, uint64_t amount, time_us now);

/* The amount per second over the last METER_WINDOW_US. */
double meter_rate(const struct meter *meter, time_us now);

enum {
    HISTOGRAM_BOUNDS = 12
};

extern const time_us histogram_bounds_us[HISTOGRAM_BOUNDS];

struct histogram {
    uint64_t buckets[HISTOGRAM_BOUNDS + 1]; /* not cumulative; the last has no upper bound */
    uint64_t count;
    time_us sum_us, max_us;
};

void histogram_add(struct histogram *histogram, time_us duration_us);
