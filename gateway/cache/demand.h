/* What masters have asked for in one cached range, so that a miss can fetch their registers too and
 * save them a transaction. Two kinds of read are expected again:
 *
 * - one that is polled about as often as the range's age;
 * - the rest of a sweep: those that came together with the missing one the last time.
 *
 * Only a read's latest occurrence makes it expected, so a read that has stopped is forgotten after
 * one round. */
#pragma once

#include "gateway/cache/widening.h"

enum {
    DEMAND_ASKS_MAX = 256
};

struct demand {
    struct ask {
        uint16_t first, count;
        bool refused;
        bool missed;           /* the latest time */
        time_us at, before_at; /* the latest two times */
    } * asks;
    size_t ask_count, capacity;
    struct tolerance tolerance;
};

struct cache;

/* For a range of so many addresses. False if memory ran out. */
bool demand_init(struct demand *demand, unsigned addresses);
void demand_free(struct demand *demand);

void demand_note_ask(struct cache *cache, struct span span, time_us now);

/* The device has refused a master's own read. */
void demand_note_refusal(struct cache *cache, struct span span);

/* The span to read in place of `span`, which has missed. */
struct span demand_widen(struct cache *cache, struct span span, struct widening_limits limits,
                         time_us now);
