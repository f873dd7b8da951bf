/* The line tells a device what has happened to it, and the device learns from that.
 *
 * A few things are learnt elsewhere: queue/absence.c takes a device offline, queue/transaction.c
 * notes that widened reads are refused, queue/flight.c distrusts `in_flight`, and stall.c finds a
 * stalled port. docs/architecture.md lists what is learnt, with what each thing can cost. */
#pragma once

#include "gateway/line/turn.h"

void learn_from_reply(const struct reply *reply, const struct turn *turn, time_us now);

/* A frame from the device has fitted nothing, or has failed its checks. */
void learn_from_stray(struct device *device);

/* The device has answered twice, `delay_us` apart. `copy` is the second frame, or NULL. */
void learn_from_repeat(struct device *device, const struct frame *copy, time_us delay_us);

/* The turn has its result. */
void learn_from_turn(struct bus *bus, const struct turn *turn, time_us now);
