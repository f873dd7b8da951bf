/* A bus does these for its devices' owners (owner.h) and for skip_unchanged (skip.h) together. */
#pragma once

#include "gateway/queue/request.h"

/* This follows the making of the bus's devices. Returns false if memory ran out. */
bool control_prepare(struct bus *bus, const struct bus_config *config, time_us now);

/* A reload goes in three steps. A bus takes over from the one that had its name or its port; it is
 * configured; and once the masters have their new rules, control is reviewed. If the former bus
 * lives on under `kept`, the devices that have an owner there stay its own. */
void control_inherit(struct bus *bus, const struct bus *former, const struct bus_config *kept);
void control_configure(struct bus *bus, time_us now);
void control_review(struct bus *bus, time_us now);

void control_destroy(struct bus *bus);

/* A request to a device has finished. */
void control_note_end(const struct request *request, time_us now);

/* Does what is due before the line's step, and returns when to call again. */
time_us control_step(struct bus *bus, time_us now);
