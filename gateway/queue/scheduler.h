/* Who goes next on a bus. Higher priority goes first, but each lower class that is waiting earns a
 * tenth of the line. Within a class, the master that has had the least line time goes first; but
 * each master and device that waited through a timeout gets a turn before the line is risked on a
 * silent device again.
 *
 * A PLC's line is idle between an answer and its next request, and a poll that starts then makes
 * that request wait. So polls rest until such waits come to no more than a tenth of the time.
 *
 * Choosing looks at the front of the ranking, and further only past requests that are not ready. If
 * it falls on a silent device, it takes a pass over the queue. */
#pragma once

#include "gateway/queue/ranking.h"

struct bus;
struct request;

struct choice {
    struct request *request; /* or NULL */
    time_us retry_at;        /* with none: when one that is waiting will be ready, or NEVER */
    enum priority priority;  /* its own, or what it was lent */
    unsigned weight;         /* how many of the bus's places it takes up */
    time_us spent_us;        /* by the master for whose sake it goes */
    unsigned masters[PRIORITY_COUNT]; /* how many were waiting in each class that had one ready */
};

struct scheduler {
    struct {
        time_us fair_us; /* what a master that always waited would have had by now */
        time_us owed_us; /* what the class has earned by giving way */
    } classes[PRIORITY_COUNT];
    time_us timed_out_at; /* the end of the last timeout */
    time_us polls_rest_until;
    time_us writes_from;
};

/* Starts afresh, after the accounts have been emptied. */
void scheduler_reset(struct bus *bus);

/* A request has joined the queue. */
void scheduler_admit(struct request *request);

/* A write has one try, so it keeps clear of the replies that are due until `writes_from`. */
struct choice scheduler_choose(struct bus *bus, time_us writes_from, time_us now);

/* Books the line time that a choice took. */
void scheduler_charge(const struct choice *choice, time_us cost_us, bool timed_out, time_us now);
