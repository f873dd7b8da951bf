#include "gateway/base/meter.h"

const time_us histogram_bounds_us[HISTOGRAM_BOUNDS] = {
    1000, 2500, 5000, 10000, 25000, 50000, 100000, 250000, 500000, 1000000, 2500000, 5000000};

static void roll(struct meter *meter, time_us now)
{
    int64_t window = now / METER_WINDOW_US;
    if (window == meter->window)
        return;
    meter->previous = window == meter->window + 1 ? meter->current : 0;
    meter->current = 0;
    meter->window = window;
}

void meter_add(struct meter *meter, uint64_t amount, time_us now)
{
    roll(meter, now);
    meter->current += amount;
    meter->total += amount;
}

double meter_rate(const struct meter *meter, time_us now)
{
    struct meter rolled = *meter;
    roll(&rolled, now);
    double overlap = 1 - (double)(now % METER_WINDOW_US) / METER_WINDOW_US;
    return ((double)rolled.previous * overlap + (double)rolled.current) * SECONDS / METER_WINDOW_US;
}

void histogram_add(struct histogram *histogram, time_us duration_us)
{
    unsigned bucket = 0;
    while (bucket < HISTOGRAM_BOUNDS && duration_us > histogram_bounds_us[bucket])
        bucket++;
    histogram->buckets[bucket]++;
    histogram->count++;
    histogram->sum_us += duration_us;
    histogram->max_us = time_max(histogram->max_us, duration_us);
}
