/* A bus's front door: answers what need not go on the line, and queues the rest. */
#pragma once

#include "gateway/master/request.h"

/* `request->device` is set. */
void intake_submit(struct request *request, time_us now);

/* Answers a queued request from the cache, or fails it because its device is offline. True if it
 * did; the request may then have been freed. */
bool intake_screen(struct request *request, time_us now);

/* Something has changed at the device: looks at its waiting requests again. */
void intake_review(struct device *device, time_us now);
