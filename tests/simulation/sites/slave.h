/* A device. It works on one request at a time, as its habits have it. */
#pragma once

#include "tests/simulation/sites/agenda.h"
#include "tests/simulation/sites/plan.h"

enum {
    BACKLOG_MAX = 8
};

struct site;

struct slave {
    struct site *site;
    const struct habits *habits;
    uint8_t address;
    bool is_working;
    struct parcel backlog[BACKLOG_MAX];
    size_t backlog_count;
    time_us heard_at, replied_at, deaf_until;
    time_us loses_one_at, repeats_one_at; /* Each is next due at this time, or NEVER. */
};

void slave_start(struct site *site, size_t index);

/* A whole request has arrived. Its first bit came at `began`, and `quiet_us` after the last frame
 * to or from a neighbour. */
void slave_hear(struct slave *slave, const struct parcel *request, time_us began, time_us quiet_us);

void slave_drop_queue(struct slave *slave);
