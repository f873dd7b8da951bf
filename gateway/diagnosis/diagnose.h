/* The line tells diagnosis what has happened. It names the cause of each failure, and gathers the
 * evidence that advice rests on. Nothing here changes what goes on the line. */
#pragma once

#include "gateway/line/turn.h"

/* Call this before the device has learnt from the reply. */
void diagnose_reply(const struct reply *reply, const struct turn *turn, time_us now);

/* A valid frame fits nothing in the ledger. `speaker` is the device with its address, or NULL. */
void diagnose_stranger(struct bus *bus, const struct frame *frame, struct device *speaker,
                       struct misfit misfit, time_us now);

void diagnose_damage(struct device *device, time_us now);
void diagnose_other_master(struct bus *bus, uint8_t address, time_us now);

/* The turn has its result, and the device has learnt from it. */
void diagnose_turn(struct bus *bus, const struct turn *turn, time_us now);
