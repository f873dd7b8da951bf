/* Reads that would meet silence fail at once, so that they take no time from others. That goes for
 * all reads of an offline device, and for a read that its device always ignores. Now and then one
 * is let through as a test. */
#pragma once

#include "gateway/config.h"

struct device;
struct request;

/* This tells whether masters are still asking for something. They last asked at `last_at`, and
 * going by their period they will ask again before `until`. */
struct asking {
    time_us last_at, until;
};

/* Each device has one of these. */
struct absence {
    time_us tested_at;
    uint32_t tested_signature; /* The last test that was sent had this signature, */
    time_us rival_until;       /* and a read with another has the next turn until then. */
    struct asking asking;
    uint64_t failed_write; /* This is the hash of its last write, which counts as failed until: */
    time_us failed_write_until;
    uint64_t served_master; /* It last answered the master with this serial, */
    time_us served_at;      /* at this time. */
};

#define ABSENCE_AT_FIRST                              \
    ((struct absence){.tested_at = LONG_AGO,          \
                      .rival_until = LONG_AGO,        \
                      .asking = {LONG_AGO, LONG_AGO}, \
                      .failed_write_until = LONG_AGO, \
                      .served_at = LONG_AGO})

/* All the offline devices of a bus share one budget. */
struct test_budget {
    const struct request *test; /* One test runs at a time. */
    time_us due_at;
    /* Repeated stops to offline devices share a quarter of the line, which is booked until then. */
    time_us stops_until;
    /* While masters are asking the devices that are not offline, tests must keep to the budget. */
    struct asking healthy;
};

void test_budget_init(struct test_budget *budget);

/* A valid frame has come from the device. */
void absence_note_heard(struct device *device, time_us now);

/* A request has joined the queue. */
void absence_note_waiting(const struct request *request, time_us now);

/* A request has its reply, or has none. `answered` says whether the reply is the device's. */
void absence_note_end(const struct request *request, bool answered, time_us now);

/* True if the request may go on to an offline device, as a test, a stop or a new write. */
bool absence_lets_through(struct request *request, time_us now);

/* True if the request is a read that its device always ignores, and is not due for a test. */
bool absence_withholds(struct request *request, time_us now);
