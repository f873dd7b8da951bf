/* Simulated time, and what is to happen in it. Events of one moment happen in the order in which
 * they were added. */
#pragma once

#include "tests/simulation/model/codec.h"

enum {
    EVENTS_MAX = 256
};

/* A request, a reply or some bytes of one, on their way. */
struct parcel {
    struct message message;
    unsigned connection;      /* The request came on this one, and the reply goes back on it. */
    time_us sent_at;          /* The last bit of the request left its sender at this time. */
    struct sent_write *write; /* A master sent this write; it is NULL for other requests. */
};

typedef void event_action(void *subject, const struct parcel *parcel);

struct event {
    time_us at;
    event_action *action;
    void *subject;
    struct parcel parcel;
};

struct agenda {
    time_us now;
    /* The first `count` are pending, with the soonest last. The others are spare. */
    struct event *order[EVENTS_MAX];
    size_t count;
    struct event *running; /* It stays out of `order`, so that its action cannot overwrite it. */
    struct event events[EVENTS_MAX + 1];
};

void agenda_start(struct agenda *agenda);

/* `parcel` is copied, and may be NULL. */
void agenda_add(struct agenda *agenda, time_us at, event_action *action, void *subject,
                const struct parcel *parcel);

/* Removes the soonest event with this action and subject, if there is one. */
void agenda_cancel(struct agenda *agenda, event_action *action, const void *subject);

void agenda_run(struct agenda *agenda, time_us until);
