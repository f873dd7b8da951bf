/* A stop gets through. A write is one if pattern_is_stop() finds it among its device's stops,
 * whoever sends it and by whatever function.
 *
 * A stop keeps its turn behind earlier writes, but the line hurries while one waits (line/plan.c
 * and patience.c), and it does not expire while the line can take a frame (finish.c).
 *
 * A master's first stop is always sent. It has high priority, unless the device is offline and its
 * next turn is not due. Those turns ration the line: masters' repeated stops and on_owner_lost, to
 * all offline devices together, get a quarter of it. */
#pragma once

#include "gateway/config.h"

struct bus;
struct device;
struct request;

enum {
    STOPS_REMEMBERED = 4
};

/* Each device has one of these. */
struct stop_history {
    /* These stops have been sent to it since any other write was. */
    struct sent_stop {
        uint64_t hash; /* This covers the master and the request. It is 0 for none. */
        time_us at;
    } sent[STOPS_REMEMBERED];
    time_us arrived_at; /* The latest stop for it arrived then, */
    uint64_t master;    /* from the master with this serial; or this is 0. */
    time_us due_at;     /* While the device is offline, a stop may next be repeated to it then. */
};

/* True if a write is a stop for this device, which it reaches. */
bool stop_is_for(const struct request *write, const struct device *device);

/* True if a write with this pattern is a stop for some device that it reaches from `target`. */
bool stop_matches(const struct device *target, const struct pattern *write);

/* True if its master has lately had the same stop sent, and no other write has followed that. */
bool stop_is_repeat(const struct request *stop, time_us now);

/* A master's stop has joined the queue. */
void stop_note_arrival(const struct request *stop);

/* True if the write lay unread in its connection while another master's stop passed it. */
bool stop_has_overtaken(const struct request *write);

/* Returns when a stop may next be repeated to the device. That may be now. */
time_us stop_due_at(const struct device *device, time_us now);

/* A request that has been sent has finished. */
void stop_note_end(const struct request *request, time_us now);

/* True if a stop is in the queue that the device's requests must hurry for. */
bool stop_is_waiting(const struct device *device, time_us now);

/* True if a stop for any device is in the queue, and has not been sent. */
bool stop_is_waiting_on(const struct bus *bus);
