/* A plan says what a request does when it has its turn: send its frame, send a probe first, wait,
 * or give up. docs/architecture.md gives the same rules in a table. */
#pragma once

#include "gateway/line/turn.h"
#include "gateway/match/numbering.h"

struct request;

struct plan {
    struct frame frame;
    enum turn_kind kind;
    double trial_weight;
    uint64_t cleared_serial;    /* Silence strikes off the device's entries up to this one; or 0. */
    struct numbering numbering; /* The line has this numbering once the frame is sent. */
};

/* Returns true if `plan` is to be sent now. Otherwise the request has been put off, or it has
 * failed. */
bool plan_next_frame(struct request *request, struct plan *plan, time_us now);

/* The request's last frame has brought no answer. The request fails now, unless it has a try left
 * or something to wait for. */
void plan_after_miss(struct request *request, time_us now);
