/* A bus calls these functions to look after its devices' owners (owner.h) and skip_unchanged
 * (skip.h). */
#pragma once

#include "gateway/queue/request.h"

/* This follows the making of the bus's devices. Returns false if memory ran out. */
bool control_prepare(struct bus *bus, const struct bus_config *config, time_us now);

/* A reload goes in three steps. First a bus inherits from the bus that had its name or its port.
 * Then it is configured. Last, once the masters have their new rules, control is reviewed. `kept`
 * is the former bus's new configuration if that bus lives on, or else NULL. Nothing is inherited
 * from a device that still has an owner in `kept`. */
void control_inherit(struct bus *bus, const struct bus *former, const struct bus_config *kept);
void control_configure(struct bus *bus, time_us now);
void control_review(struct bus *bus, time_us now);

void control_destroy(struct bus *bus);

/* A request to a device has finished. */
void control_note_end(const struct request *request, time_us now);

/* Does what is due before the line's step, and returns when to call again. */
time_us control_step(struct bus *bus, time_us now);
