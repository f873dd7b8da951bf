/* Advice, the statistics and the status unit share these figures. */
#pragma once

#include "gateway/inspect.h"

/* True if the device's port is up and it has answered, and it has not gone offline since. */
bool device_is_online(const struct device *device);

/* Returns the share of the last few seconds, from 0 to 1, in which the line was taken. */
double bus_load(const struct bus *bus, time_us now);

/* Returns the share in which it waited for replies that did not come. */
double bus_silent_load(const struct bus *bus, time_us now);

/* True if timeouts take so much of its load that they, and not its masters, keep it busy. */
bool bus_waits_in_vain(const struct bus *bus, time_us now);

/* Returns the sum of its devices' counters. */
struct counters bus_counters(const struct bus *bus);
