/* This decides whose reply a frame is, if anyone's, and settles the ledger. It reads the line for
 * hear.c, and touches no request. */
#pragma once

#include "gateway/line/turn.h"

struct bus;

/* What the bus's receiver should listen for now. */
struct interest identify_interest(const struct bus *bus);

/* The device that a frame with this address most likely comes from, or NULL. */
struct device *identify_speaker(const struct bus *bus, uint8_t address);

struct match {
    enum {
        MATCH_NOBODY,
        MATCH_REPLY,     /* to a frame in the ledger, which has been settled */
        MATCH_BROADCAST, /* it answers the broadcast before it */
        MATCH_REPEAT,    /* it fits the device's last reply, and nothing that is still awaited */
    } kind;
    struct device *device; /* may be NULL for MATCH_NOBODY */
    struct reply reply;    /* for MATCH_REPLY */
};

/* `began_at` is when the frame's first byte came. */
struct match identify_frame(struct bus *bus, const struct frame *heard, time_us began_at,
                            time_us now);

/* True if the bytes of this turn, on an RTU line, are the current frame's whole reply with damage
 * in it. Nothing more is then to be waited for. */
bool identify_damaged_reply(const struct bus *bus);
