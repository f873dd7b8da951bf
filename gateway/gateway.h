/* The core of mbgate. Bytes and the time go in; bytes and the next deadline come out. It does no
 * I/O, reads no clock and has no global state. It allocates only when it is configured and when a
 * master arrives.
 *
 * The caller owns the ports. It drives each bus (bus/bus.h) and each session (master/session.h) or
 * bare master (master/master.h) when bytes come or a deadline passes, and afterwards drives those
 * that gateway_next_bus() and gateway_next_master() name, until they name none. Time never runs
 * backwards from one call to the next. The structures may be read freely between calls. */
#pragma once

#include "gateway/bus/bus.h"

/* The core's only callbacks. Either may be NULL; neither may call into the core, except to read. */
struct observer {
    void (*fault)(void *context, const struct fault *fault);
    void (*trace)(void *context, const struct trace *trace);
    void *context;
};

struct gateway {
    const struct gateway_config *config;
    struct observer observer;
    struct bus *buses[BUSES_MAX]; /* parallel to config->buses */
    size_t bus_count;

    struct link masters;  /* of struct master, by in_gateway */
    struct link unlisted; /* the gateway's own, and closed ones whose writes still wait */
    size_t master_count;
    size_t accounts_per_master;
    struct link ready_buses, ready_masters;

    time_us started_at;
    struct meter requests;
    struct fault_tally faults[FAULT_KINDS];
    struct fault_source fault_sources[FAULT_SOURCES_MAX];
};

/* NULL if memory ran out. Every bus starts with its port opening. */
struct gateway *gateway_create(const struct gateway_config *config, struct observer observer,
                               time_us now);

/* Changes the configuration of a running gateway; the old one may be freed afterwards. A bus with
 * the same port and framing lives on, with its owner, its queue and what it knows of its devices.
 * Any other is freed, and its requests fail. Masters stay, under the new rules and map. False if
 * memory ran out, and then the old configuration holds. */
bool gateway_configure(struct gateway *gateway, const struct gateway_config *config, time_us now);

/* Frees every bus and master too. Close sessions first. */
void gateway_destroy(struct gateway *gateway);

/* A bus with new work, or a master with an answer waiting; or NULL. Each is named once. */
struct bus *gateway_next_bus(struct gateway *gateway);
struct master *gateway_next_master(struct gateway *gateway);
