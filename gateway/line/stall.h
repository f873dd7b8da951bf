/* A port can stall without any error, until it is reopened. It need not be silent then, so only a
 * valid frame counts as life. The silence of a device shows nothing if the device is known to be
 * absent, or may lack what it was asked for. */
#pragma once

#include "gateway/base/time.h"

#include <stdbool.h>

struct stall {
    time_us alive_at;     /* The last valid frame came then. */
    time_us silent_since; /* The first frame to fail since then was sent then, or it is NEVER. */
    unsigned lost_frames; /* So many have failed that should have been answered. */
    time_us reopen_allowed_at, reopen_spacing_us;
};

struct turn;

void stall_init(struct stall *stall);
void stall_note_life(struct stall *stall, time_us now);

/* Returns true if the port should be reopened, and reports why. That happens at a limited rate. */
bool stall_note_turn(struct stall *stall, const struct turn *turn, time_us now);
