/* The ranking orders the requests that wait for a bus. Each priority is a class of its own. Within
 * a class, requests are ordered by the line time that their masters have had, and then by arrival.
 * That lets the scheduler choose without looking at them all. */
#pragma once

#include "gateway/base/heap.h"
#include "gateway/config.h"

struct request;

/* One master's use of one bus in one class. */
struct account {
    bool opened;
    time_us spent_us;    /* on the scale of the class's fair_us */
    time_us deferred_us; /* a timeout that is being paid off */
    time_us served_at;   /* the end of its last turn */
};

/* A request's place in the ranking. All zeros is none. */
struct standing {
    struct heap_node node;
    bool is_ranked;
    enum priority priority; /* its own, or the highest among its riders */
};

/* All zeros is an empty ranking. */
struct ranking {
    struct heap classes[PRIORITY_COUNT];
    unsigned masters[PRIORITY_COUNT]; /* how many have a request in each */
    uint64_t arrivals;
};

struct account *ranking_account(const struct request *request);

/* Puts a request into a class, or moves it there. */
void ranking_put(struct request *request, enum priority priority);

/* Harmless if it is in none. */
void ranking_remove(struct request *request);

/* The account of this request has changed, and with it the places of its master's requests. */
void ranking_update(const struct request *request);
