/* Solarman's logging sticks carry RTU frames inside frames of their own, called V5. This wraps and
 * unwraps them, so that the core sees RTU on a stream. It does no I/O.
 *
 *     A5, length of the payload (2), control code (2), sequence (2), the stick's serial (4),
 *     payload, sum of all bytes after the first, 15                  Numbers are little-endian.
 */
#pragma once

#include "gateway/modbus/framing.h"

enum {
    SOLARMAN_FRAME_MAX = 1100, /* A stick's own reports are longer than any reply. */
    SOLARMAN_SEQUENCES = 256,
};

/* All zeros is a new connection. */
struct solarman {
    uint8_t sequence;                     /* The last request had this number. */
    time_us asked_at[SOLARMAN_SEQUENCES]; /* This is 0 for a number that awaits no reply. */
    uint8_t asked[FRAME_MAX];             /* This is the RTU frame of the last request. */
    size_t asked_length;
    bool asked_is_read;
    size_t length; /* So many of `bytes` have come, and are not used up. */
    uint8_t bytes[SOLARMAN_FRAME_MAX];
};

struct solarman_frame {
    enum {
        SOLARMAN_REPLY,   /* `bytes` is the RTU frame in it. */
        SOLARMAN_REPORT,  /* It is a heartbeat or the like, and `bytes` is the receipt to send. */
        SOLARMAN_REFUSAL, /* The stick has no reply to the last request. `bytes` is exception 0x0B.
                           */
        SOLARMAN_OTHER,   /* It is somebody else's reply, or a late one. */
    } kind;
    uint32_t serial; /* A reply or a refusal names this stick. It is 0 in any other frame. */
    size_t length;
    uint8_t bytes[FRAME_MAX];
};

/* Wraps an RTU frame, and returns the length. */
size_t solarman_wrap(struct solarman *stick, uint32_t serial, const uint8_t *rtu, size_t length,
                     uint8_t frame[SOLARMAN_FRAME_MAX], time_us now);

/* Takes the next whole frame from `bytes`, and drops anything else before it. False if there is
 * none; there is then room for more. Only the stick with this `serial` is listened to, or any for
 * 0. A receipt tells the stick `unix_time`. */
bool solarman_unwrap(struct solarman *stick, uint32_t serial, struct solarman_frame *frame,
                     uint32_t unix_time, time_us now);
