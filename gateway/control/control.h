/* Masters that share a device: what a bus does for owner.h, skip.h and listening.h together. */
#pragma once

#include "gateway/config.h"

struct bus;

/* Follows the making of the bus's devices. False if memory ran out. */
bool control_prepare(struct bus *bus, const struct bus_config *config, time_us now);
void control_configure(struct bus *bus, time_us now);
void control_destroy(struct bus *bus);

/* Does what is due before the line's step, and returns when to call again. */
time_us control_step(struct bus *bus, time_us now);
