/* The line tells a device what has happened to it. All that the gateway learns, and that can change
 * the next frame, is learnt here. docs/architecture.md lists it, with what each thing can cost. */
#pragma once

#include "gateway/line/turn.h"

void learn_from_reply(const struct reply *reply, const struct turn *turn, time_us now);

/* A frame from the device has fitted nothing, or has failed its checks. */
void learn_from_stray(struct device *device);

/* The device has answered twice, `delay_us` apart. `copy` is the second frame, or NULL. */
void learn_from_repeat(struct device *device, const struct frame *copy, time_us delay_us);

/* The turn has its result. */
void learn_from_turn(struct bus *bus, const struct turn *turn, time_us now);
