/* A write that has been on the line changes what is known of its device's registers, whoever sent
 * it. A broadcast does so for every device of its bus. */
#pragma once

#include "gateway/gateway.h"

/* Empties the caches that the write may make stale, and starts its time to settle. */
void written_note(struct device *target, const struct pdu *write, time_us now);

/* Books how the write has ended, and tells the overlay. */
void written_announce(const struct device *target, const struct pdu *write,
                      enum write_result result, time_us now);

/* The device takes the place of one on another bus, whose unacknowledged writes may yet take
 * effect. */
void written_inherit(struct device *device, const struct device *former);

/* True if a read of `span` shows what the device will go on holding: each address's last write was
 * acknowledged, and has settled. The device must have a skip_unchanged range. */
bool written_is_certain(const struct device *device, struct span span, time_us now);
