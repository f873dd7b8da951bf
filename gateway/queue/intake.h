/* A bus's front door: answers what need not go on the line, and queues the rest. */
#pragma once

#include "gateway/queue/request.h"

/* `request->device` is set. */
void intake_submit(struct request *request, time_us now);

/* Answers a queued request from the cache, or fails it because its device is offline. True if it
 * did. */
bool intake_screen(struct request *request, time_us now);

/* Something has happened at the device, so its requests that were put off are planned again. */
void intake_wake_held(struct device *device);

/* The device's cache or presence may have changed, so its waiting requests are screened again. */
void intake_review(struct device *device, time_us now);
