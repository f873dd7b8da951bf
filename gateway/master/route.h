/* The unit map: where a unit ID leads for one master. */
#pragma once

#include "gateway/queue/window.h"

struct target {
    uint8_t unit;          /* after the listener's default_unit */
    struct device *device; /* NULL if it leads to none */
    bool is_local;         /* the status unit, or a virtual one */
};

struct target route_find(const struct master *master, uint8_t unit);

/* Where the gateway's own map sends a unit ID, whatever the listener; or NULL. */
struct device *route_device(const struct gateway *gateway, uint8_t unit);
