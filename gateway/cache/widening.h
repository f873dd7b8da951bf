/* What caching and merging share: when a wider read pays, and when the device allows it. */
#pragma once

#include "gateway/config.h"

struct widening_limits {
    unsigned count;          /* of one read */
    unsigned overhead_bytes; /* what a transaction costs besides its data, in bytes of data */
    time_us transaction_us;  /* what a short one takes */
};

/* Grows `span` to take in `other`, if that adds fewer bytes than a transaction of its own would
 * cost. True if it grew. */
bool widening_take(struct span *span, struct span other, struct widening_limits limits);

/* A tolerance records whether a device answers reads that the gateway has widened. */
struct tolerance {
    /* This is the latest widened read that it answered, unless that lay within the one before. */
    struct span answered;
    time_us narrow_until; /* It has refused a widened read, so none is sent until then. */
    time_us narrow_us; /* That rest lasts so long, and doubles while the device keeps refusing. */
};

void tolerance_init(struct tolerance *tolerance);
void tolerance_note_answer(struct tolerance *tolerance, struct span span);
void tolerance_note_refusal(struct tolerance *tolerance, time_us now);
