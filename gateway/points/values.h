/* Values by name that the gateway keeps by itself. Like the core, this does no I/O and reads no
 * clock.
 *
 *   device -> poll.h -> store.h -> metrics, MQTT, trends
 *                          `-> virtual.h, expression.h -> masters
 *
 * A `struct values` runs one configuration's polls on a gateway. Step it at its deadline, and
 * whenever gateway_next_master() names a master with its owner. */
#pragma once

#include "gateway/points/points.h"
#include "gateway/points/poll.h"

struct values_observer {
    struct notes notes;
    /* A poll of points has stored some values, or ended a round without. It may only read. */
    void (*polled)(void *context, const struct poll *poll);
    void *context;
};

struct values {
    /* For reading. */
    const struct values_config *config;
    struct store *store;
    struct virtual_units *virtuals;
    struct poll *polls; /* by unit */
    size_t poll_count;

    struct values_observer observer;
    const struct gateway_config *gateway_config;
    struct master *masters[BUSES_MAX]; /* the polls of a bus share one */
    struct link rounds;                /* those under way; the longest wait comes first */
};

/* NULL if memory ran out. */
struct values *values_create(const struct gateway_config *gateway,
                             const struct values_config *config, struct values_observer observer);

/* Starts it on a gateway and points that have just been given that configuration, and takes over
 * what `former` knew. That may be NULL; afterwards it can only be destroyed. `owner` becomes that
 * of its masters. */
void values_attach(struct values *values, struct gateway *gateway, struct points *points,
                   const struct values *former, void *owner, time_us now);

/* Before its gateway is destroyed. NULL is harmless. */
void values_destroy(struct values *values);

/* Returns its next deadline, or NEVER. */
time_us values_step(struct values *values, time_us now);
