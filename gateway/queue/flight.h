/* Which frames may be under way together. A bus takes one at a time, unless `in_flight` declares
 * that its transaction IDs tell the replies apart. Even then, only an ordinary read goes with any
 * others:
 *
 * - A write, or a read that has met silence, has its device to itself. Once it has been chosen, the
 *   device is reserved for it: the frames that are under way end first, and none follows them.
 * - A device that has fallen silent, or has an `interval`, gets one frame at a time.
 * - A frame that may cost the connection has the whole bus to itself, and so has one whose reply
 *   may come without its ID.
 * - One write is under way at a time, so a lost connection leaves no more than one in doubt.
 * - A connection may be lost because its device cannot take two frames. Unless the device has shown
 *   that it can, the bus then takes one at a time for a while. */
#pragma once

#include "gateway/base/meter.h"
#include "gateway/config.h"

struct bus;
struct device;
struct request;

/* Company says which other frames may be under way together with a frame. */
enum company {
    COMPANY_ANY,
    COMPANY_OTHER_DEVICES,
    COMPANY_NONE,
};

/* Each bus has one of these. */
struct flight {
    unsigned frames;  /* So many are under way. */
    bool has_write;   /* One of them is a write. */
    bool is_closed;   /* One of them must have the whole bus to itself. */
    unsigned answers; /* So many have been answered since the port opened, up to two. */
    /* So many of those answers were to frames that had company, also up to two. */
    unsigned shared_answers;
    bool is_proven; /* A connection has given two such answers. */
    /* Until then the bus takes one frame at a time, whatever `in_flight` says. */
    time_us wary_until;
    unsigned by_priority[PRIORITY_COUNT]; /* These count the frames that are under way. */
    struct meter queued_us; /* For so long, reads that were answered have kept others waiting. */
};

/* Each device has one of these. */
struct device_flight {
    unsigned frames;
    struct request *reserved_for; /* This is NULL if any request may go. */
    unsigned displaced;           /* So many frames were under way when it was reserved. */
};

void flight_note_opening(struct flight *flight);

/* The port has gone, and the turns that are under way have yet to end. */
void flight_note_loss(struct flight *flight, time_us now);

/* True if the bus has room for another frame. */
bool flight_has_room(const struct bus *bus, time_us now);

/* Returns how many of the bus's `in_flight` places the request's next frame costs. That is one, or
 * as many as must be emptied before the frame can go. */
unsigned flight_weight(const struct request *request);

/* True if the request cannot be chosen until a frame has ended. */
bool flight_holds_back(const struct request *request);

enum clearance {
    CLEARED,
    DEVICE_DRAINS, /* Other devices may be asked meanwhile. */
    BUS_DRAINS,
};

/* The request has been chosen. This says whether it may go now, or what it waits for. */
enum clearance flight_clear(struct request *request);

/* A frame with this PDU is sent for the request. */
void flight_note_begin(struct request *request, const struct pdu *sent, enum priority priority);

/* The request has no frame under way any more, or has left the queue. */
void flight_release(struct request *request);

/* The request's frame has been answered, after `took_us`. */
void flight_note_answer(const struct request *request, bool had_company, time_us took_us,
                        time_us now);

/* A frame to the device has had its turn. */
void flight_note_end(struct device *device, bool is_for_write, enum priority priority);
