/* The scheduler decides who goes next on a bus. Higher priority goes first, but each lower class
 * that is waiting earns a tenth of the line. Within a class, the master that has had the least line
 * time goes first. After a timeout, the masters and devices that waited through it each get a turn
 * before a silent device is asked again.
 *
 * The gateway's own polls get a further limit. A PLC leaves the line idle between an answer and its
 * next request, and a poll that starts in that gap makes the request wait. So polls rest until such
 * waits come to no more than a tenth of the time.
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
    time_us spent_us; /* The master for whose sake the request goes has had so much line time. */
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

/* Chooses the next request. No write is chosen before `writes_from`, when the last late reply is
 * due, since a write has only one try and must not collide with that reply. */
struct choice scheduler_choose(struct bus *bus, time_us writes_from, time_us now);

/* Books the line time that a choice took. */
void scheduler_charge(const struct choice *choice, time_us cost_us, bool timed_out, time_us now);
