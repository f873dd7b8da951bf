/* A seed's random site, and the two configurations that it is run with. */
#pragma once

#include "tests/simulation/model/slave.h"

enum {
    PORTS_MAX = 3,
    SLAVES_MAX = 4,
    CLIENTS_MAX = 8,
    RANGES_MAX = 4,
    ALIAS_OFFSET = 100, /* every device has a second unit ID, this far from its first */
    UNMAPPED_UNIT = 99,
};

/* The longest gap, interval or pause that a plan holds, or that t3.5 comes to. */
#define GAP_MAX_US (40 * MILLISECONDS)
#define PAUSE_MAX_US (300 * MILLISECONDS)

struct rights {
    bool matched; /* some rule matches the master */
    bool read_only;
    struct span writable;       /* count 0 for everything */
    const struct slave *barred; /* or NULL */
    enum priority priority;
};

/* Settings in the model's order, with no pointers into the core's. */
struct plan {
    struct bus_config buses[PORTS_MAX];
    struct device_config devices[PORTS_MAX][SLAVES_MAX + 1];
    struct cache_range ranges[PORTS_MAX][SLAVES_MAX + 1][RANGES_MAX];
    char port_paths[PORTS_MAX][2];
    size_t rotation; /* of the buses' order */
    bool has_rules;
    struct rights rights[CLIENTS_MAX];
};

/* A plan as the core takes it, in one allocation. */
struct installation {
    struct gateway_config config;
    struct plan plan;
    struct bus_config buses[PORTS_MAX];
    struct listener_config listeners[CLIENTS_MAX];
    const char *listener_names[CLIENTS_MAX];
    struct client_rule rules[CLIENTS_MAX];
};

/* Fills in the world's ports, slaves, clients and plans. */
void plan_draw(struct world *world);

/* The caller frees it. */
struct installation *plan_install(const struct world *world, const struct plan *plan);

size_t plan_bus_index(const struct world *world, const struct plan *plan, size_t port_index);

const struct bus_config *port_config(const struct plan *plan, const struct port *port);
const struct device_config *slave_config(const struct plan *plan, const struct slave *slave);
const struct cache_range *slave_ranges(const struct plan *plan, const struct slave *slave);
