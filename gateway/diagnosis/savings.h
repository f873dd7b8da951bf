/* What `timeout = auto`, `merge` and `cache` would save on one device's traffic. */
#pragma once

#include "gateway/config.h"

/* Line time, as a share of the last few minutes. All zeros is none. */
struct saving {
    unsigned count;
    time_us since, last_at;
    time_us saved_us;
    struct span span; /* what the reads that would save it cover */
};

struct savings {
    time_us slowest_us;     /* No reply whose frame is known has taken longer. */
    struct saving lost;     /* in timeouts of reads that the device usually answers */
    struct saving merged;   /* by reads that waited together for nearby addresses */
    struct saving repeated; /* by reads of what another master had just read */
    struct saving swept;    /* its count is of sweeps: many reads in a row along one stretch */

    struct span last_read, run;
    const void *last_master;
    time_us last_read_at;
    unsigned run_length;
};

void savings_note_loss(struct savings *savings, time_us lost_us, time_us now);

/* A master's read, outside any `cache` or `merge` range, has joined the queue. */
struct noted_read {
    struct span span;
    const void *master;
    unsigned limit;   /* of one read of the device */
    time_us cost_us;  /* of a short transaction */
    bool behind_last; /* the read before it is still waiting */
};

void savings_note_read(struct savings *savings, struct noted_read read, time_us now);

/* From 0 to 1. It is 0 until it has been seen often enough, and for long enough. */
double saving_share(const struct saving *saving, time_us now);
