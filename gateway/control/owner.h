/* This applies each device's ownership (ownership.h) to the requests that reach the device.
 *
 * A write from a master that lacks control is refused when it comes, or when control changes while
 * it waits. A stop is never refused for that. */
#pragma once

#include "gateway/queue/request.h"

/* Gives a request the number of its master's client rule. */
void owner_identify(struct request *request);

/* A request has come for `target`, whatever will become of it. */
void owner_note_request(struct request *request, struct device *target, time_us now);

/* A request that has reached its device shows that its client is alive now. */
void owner_note_life(const struct request *request);
void owner_note_end(const struct request *request, time_us now);

/* Refuses a request that is about to join the queue, if it lacks control. True if it did. */
bool owner_screen(struct request *request, time_us now);

/* Judges the device's waiting writes afresh. */
void owner_review(struct device *device, time_us now);

/* Does what is due, and returns when to call again. */
time_us owner_step(struct device *device, time_us now);
