/* Joins one of the core's buses to its port and a timer. It is the bus's owner. */
#pragma once

#include "src/runtime/runtime.h"

struct bus_port {
    struct runtime *runtime;
    struct bus *bus; /* NULL until it is started */
    struct port *port;
    struct timer timer;
    time_us unacknowledged_since; /* bytes came then, and none have been sent since; or NEVER */
    size_t address;               /* the one in `connect` at which the port was last up */
    uint64_t troubles; /* the bus's line faults when the UART's counters were last read */
};

/* Opens nothing yet. NULL on failure, which it logs. */
struct bus_port *bus_port_create(struct runtime *runtime, const struct bus_config *config,
                                 const struct port_settings *settings);
void bus_port_start(struct bus_port *bus_port, struct bus *bus);

/* NULL is harmless. */
void bus_port_destroy(struct bus_port *bus_port);

/* Reads the port, and does what the bus wants done. */
void bus_port_serve(struct bus_port *bus_port);
