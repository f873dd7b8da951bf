/* Stops. A write is one if it gives the addresses and values of one of its device's `stops`,
 * whoever sends it and by whatever function. */
#pragma once

#include "gateway/queue/request.h"

/* True if `write` stops this device when it reaches it. */
bool stop_matches(const struct device *device, const struct pdu *write);

/* Likewise for a request. A write slot is taken at its word. */
bool stop_is_for(const struct request *write, const struct device *device);

/* True if a stop for this device is in the queue. */
bool stop_is_waiting(const struct device *device);

/* True if a stop for any device is in the queue. */
bool stop_is_waiting_on(const struct bus *bus);

/* A write has joined the queue, or got its values. If it is a stop, this fails the write slots
 * before it that are no stops: it need not wait for their reads, and they cannot undo it. */
void stop_clear_way(struct request *write, time_us now);
