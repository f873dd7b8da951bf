/* Cuts what a listening bus hears into requests and replies. They arrive in batches and glued
 * together, so only their lengths and checksums part them.
 *
 * Some bytes make a valid frame either way. One in 256 replies with two registers ends in 00, and
 * is a request without that byte. And 01 01 03 ... may be a read of coils at 0x03xx, or a reply
 * with three bytes.
 *
 * To take a request for a reply would give a wrong value, while the opposite mistake only loses a
 * value. So bytes that can be a request count as one. They count as a reply only if they came
 * sooner than any master gives up, fit the request just before them, and have never been heard as a
 * request. */
#pragma once

#include "gateway/modbus/framing.h"

enum {
    SPLITTER_SIZE = FRAME_MAX + 7,
    STRAY_BYTES_MAX = 2
};

struct splitter {
    struct wire_config wire;
    /* Whether frames with this address may have their CRC's bytes swapped, and whether this request
     * has been heard before. */
    bool (*swaps_crc)(const void *context, uint8_t address);
    bool (*knows)(const void *context, const struct frame *request);
    const void *context;

    bool after_junk;        /* the last piece was junk */
    struct frame request;   /* the last piece, if that was a request; else its PDU is empty */
    time_us request_end_at; /* when that ended */

    size_t head, tail;
    uint8_t bytes[SPLITTER_SIZE];
    time_us arrived_at[SPLITTER_SIZE];
};

struct piece {
    enum piece_kind {
        PIECE_NOTHING,
        PIECE_REQUEST,
        PIECE_REPLY,
        PIECE_EITHER, /* it counts as a request, but may be the reply to the one before */
        PIECE_JUNK,
    } kind;
    const uint8_t *bytes; /* valid until the next splitter_add() */
    size_t length;
    time_us began_at, ended_at; /* when its first and last byte arrived */
    struct frame frame;
    time_us deadline; /* for PIECE_NOTHING: when silence will settle what is waiting, or NEVER */
};

/* Takes as many bytes as there is room for: at least one, after PIECE_NOTHING. */
size_t splitter_add(struct splitter *splitter, const uint8_t *bytes, size_t length, time_us now);

void splitter_next(struct splitter *splitter, time_us now, struct piece *piece);
void splitter_clear(struct splitter *splitter);

/* True for the 00 or FF that a driver leaves as it switches on or off. */
bool piece_is_stray(const struct piece *junk);
