/* A wire: its framing, its medium, and the time that bytes take on it. */
#pragma once

#include "gateway/base/bytes.h"
#include "gateway/base/time.h"

enum {
    SERIAL_ADDRESS_MAX = 247, /* the specification reserves those above */
    ISO1745_ADDRESS_MAX = 30,
    NONE = -1, /* in place of an address, a unit ID or an index */
};

enum framing_kind {
    FRAMING_RTU,
    FRAMING_ASCII,
    FRAMING_MBAP,
    FRAMING_ISO1745
};

/* What carries the bytes, at either end of the gateway. */
struct wire_config {
    enum framing_kind framing;
    enum medium {
        MEDIUM_SERIAL,
        MEDIUM_STREAM,
        MEDIUM_DATAGRAM
    } medium;
    /* The rest is for MEDIUM_SERIAL. */
    unsigned baud;
    unsigned character_bits; /* start, data, parity and stop bits together */
    time_us turnaround_us;   /* what switching direction adds to each frame sent */
    bool echo;
};

/* True if only the length in each header parts one frame from the next. */
static inline bool wire_is_byte_stream(const struct wire_config *wire)
{
    return wire->framing == FRAMING_MBAP && wire->medium == MEDIUM_STREAM;
}

/* How long `characters` take on the wire, rounded up; 0 on a network. */
time_us wire_time_us(const struct wire_config *wire, size_t characters);

/* t3.5, rounded up; 0 on a network. */
time_us wire_gap_us(const struct wire_config *wire);
