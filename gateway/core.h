/* The state of a whole gateway. */
#pragma once

#include "gateway/bus.h"

struct gateway {
    const struct gateway_config *config;
    struct observer observer;
    struct overlay overlay;
    struct bus *buses[BUSES_MAX]; /* parallel to config->buses */
    size_t bus_count;

    struct link masters; /* of struct master, by in_gateway */
    /* These are the gateway's own masters, and closed masters whose requests have yet to finish. */
    struct link unlisted;
    size_t master_count;
    uint64_t masters_opened;
    size_t accounts_per_master;
    struct link ready_buses, ready_masters;
    struct link finished; /* These requests are delivered before the core returns. */

    time_us started_at;
    struct meter requests;
    struct fault_tally faults[FAULT_KINDS];
    struct fault_source fault_sources[FAULT_SOURCES_MAX];
};
