/* Patience is how long a frame is waited for, and how long its request is.
 *
 * Waiting is the one remedy that cannot upset a device, but it keeps others from the line. So a
 * silent device costs a shared bus a second, or one learnt timeout if that is longer. Only where
 * nobody else wants the line is waiting free, and a request then has 2.7 s. */
#pragma once

#include "gateway/line/turn.h"

struct request;

struct waiting {
    time_us timeout_us;
    time_us delivery_us; /* A UART may need so much longer to show the reply's first byte. */
    time_us saving_us;   /* Under `timeout = auto`, the turn may end so much sooner. */
};

/* Returns the wait for a turn that is beginning. */
struct waiting patience_for_turn(const struct request *request, const struct turn *turn,
                                 time_us now);

/* Returns when the turn's request fails, though its turn may go on; or NEVER. */
time_us patience_request_ends_at(const struct turn *turn);

/* Returns when the line stops waiting for the turn's frame, or its request does. */
time_us patience_turn_ends_at(const struct turn *turn);

/* Returns when the line stops waiting for the turn's frame. The part of a timeout that was
 * learnt gives way to a stop at once, and to any other write before that would expire. */
time_us patience_line_waits_until(const struct turn *turn);

/* An earlier frame has been answered. A device that works through its frames in order, or a gateway
 * that passes them on, may only now begin on this one. So a learnt timeout starts afresh. */
void patience_restart(struct turn *turn, time_us now);

/* True if no other device has answered lately, and nothing depends on this one's being asked. */
bool patience_is_free(const struct device *device, time_us now);

/* Returns until when the request may wait off the line: for doubt to end, or for a late reply. */
time_us patience_until(const struct request *request, time_us now);

/* Returns the soonest time at which a read that has failed may be tried again, or NEVER. */
time_us patience_retry_at(const struct request *read, time_us rested_at, time_us now);
