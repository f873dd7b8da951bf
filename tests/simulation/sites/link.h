/* The way between the carrier and the devices. A serial line is half duplex and takes wire time;
 * frames that overlap are lost, and replies arrive in pieces. With rtu-over-tcp, a network lies
 * before that line. A TCP link has only the network, and one device. */
#pragma once

#include "tests/simulation/sites/agenda.h"
#include "tests/simulation/sites/plan.h"

struct site;

struct site_link {
    unsigned connection; /* It counts connections, so that a reply to an old one is dropped. */
    time_us connected_at;
    time_us asked_until, replied_until;
    time_us traffic_until[SLAVES_MAX]; /* The last frame to or from each device ended then. */
};

void link_start(struct site *site);

/* The framing that the carrier speaks. */
enum framing_kind link_framing(const struct site *site);

/* Replaces the connection. What was on its way back is lost, and a TCP device empties its queue.
 * A serial port just goes on. */
void link_reconnect(struct site *site);

/* Takes one whole frame from the carrier. */
void link_send(struct site *site, const uint8_t *bytes, size_t length);

/* Takes a reply from a device, and returns when its last bit leaves. */
time_us link_reply(struct site *site, const struct parcel *reply, bool is_damaged);
