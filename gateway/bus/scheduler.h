/* Who goes next on a bus. Higher priority goes first, but each lower class that is waiting earns a
 * tenth of the line. Within a class, the master that has had the least line time goes first; but
 * each master and device that waited through a timeout gets a turn before the line is risked on a
 * silent device again.
 *
 * Choosing takes one pass over the queue, and a second if it falls on a silent device. */
#pragma once

#include "gateway/config.h"

struct bus;
struct request;

/* One master's use of one bus in one class. */
struct account {
    bool opened;
    time_us spent_us;    /* on the scale of the class's fair_us */
    time_us deferred_us; /* a timeout that is being paid off */
    time_us served_at;   /* the end of its last turn */
    uint64_t counted_in; /* the latest choice that counted it */
};

struct choice {
    struct request *request; /* or NULL */
    time_us retry_at;        /* with none: when one that is waiting will be ready, or NEVER */
    enum priority priority;  /* its own, or what it was lent */
    time_us spent_us;        /* by the master for whose sake it goes */
    unsigned masters[PRIORITY_COUNT]; /* how many were ready in each class */
};

struct scheduler {
    struct {
        time_us fair_us; /* what a master that always waited would have had by now */
        time_us owed_us; /* what the class has earned by giving way */
    } classes[PRIORITY_COUNT];
    uint64_t choices;
    time_us timed_out_at; /* the end of the last timeout */
};

void scheduler_reset(struct scheduler *scheduler);

/* A request has joined the queue. */
void scheduler_admit(const struct request *request);

struct choice scheduler_choose(struct bus *bus, time_us now);

/* Books the line time that a choice took. */
void scheduler_charge(const struct choice *choice, time_us cost_us, bool timed_out, time_us now);
