/* A framing wraps a PDU for one kind of wire. Listeners and buses use the same ones. A framing
 * has no state, and its decoder takes any bytes at all. */
#pragma once

#include "gateway/modbus/expectation.h"
#include "gateway/modbus/wire.h"

enum {
    FRAME_MAX = 513, /* the longest ASCII frame */
    MBAP_HEADER = 7,
    NO_TAG = -1,
};

struct frame {
    uint8_t address;
    int32_t tag; /* what ties a reply to its request, in a framing that has such a thing */
    struct pdu pdu;
};

/* What a decoder should allow in a frame, beyond the specification. */
struct leeway {
    int other_length;    /* a second length that its PDU may have, or 0 */
    bool crc_high_first; /* in place of the usual order */
    bool any_length;     /* the length in its header counts only where the PDU gives none */
};

/* A ruler tells a decoder how long a PDU should be, as pdu_reply_length() does. LENGTH_INVALID
 * means that no frame worth hearing starts this way. */
struct ruler {
    int (*measure)(const void *context, uint8_t address, const uint8_t *pdu, size_t have);
    const void *context;
    /* May be NULL. */
    struct leeway (*leeway)(const void *context, uint8_t address, const uint8_t *pdu, size_t have);
};

struct leeway ruler_leeway(const struct ruler *ruler, uint8_t address, const uint8_t *pdu,
                           size_t have);

/* A cut is a decoder's verdict on what starts at the first byte. */
struct cut {
    enum cut_kind {
        CUT_JUNK,    /* no frame */
        CUT_PARTIAL, /* perhaps one, given more bytes */
        CUT_OPEN,    /* a frame of unknown shape, if nothing follows */
        CUT_DAMAGED, /* a frame that fails its checks */
        CUT_FRAME,
    } kind;
    size_t length; /* for the last three */
    int address;   /* or NONE, while that is not known */
};

struct framing {
    size_t (*encode)(const struct frame *frame, uint8_t bytes[FRAME_MAX]);

    /* `have` is at least 1. Fills `frame` for CUT_OPEN and CUT_FRAME. */
    struct cut (*decode)(const uint8_t *bytes, size_t have, const struct ruler *ruler,
                         struct frame *frame);

    unsigned longest;                       /* the characters of its longest frame */
    unsigned overhead, characters_per_byte; /* for estimates of line time */
    time_us character_timeout_us;           /* the pause that it allows inside a frame */
    bool numbered;                          /* the sender chooses each frame's tag */

    /* Set if the devices speak something other than Modbus. */
    const struct translator *translator;
};

/* A translator carries Modbus reads and writes of registers over another protocol. Each frame holds
 * one register, and the core sees it as function 3, 4 or 6. */
struct translator {
    /* The exception for a master's request that cannot be carried, or EXCEPTION_NONE. */
    enum exception (*refuse)(const struct pdu *request);

    /* What the decoder will make of the reply to `request`. Returns the reply's tag. */
    int32_t (*expect)(const struct pdu *request, struct expectation *expectation);

    /* Gives such a reply the function and exception code that suit the master's request. */
    void (*translate)(const struct pdu *request, struct pdu *reply);
};

extern const struct framing framing_rtu, framing_ascii, framing_mbap, framing_iso1745;

const struct framing *framing_of(enum framing_kind kind);

/* Rulers that go by the function alone. */
extern const struct ruler ruler_of_requests, ruler_of_replies, ruler_of_anything;

uint16_t rtu_crc(const uint8_t *bytes, size_t length);

/* Exchanges the last two bytes of an RTU frame. */
void rtu_swap_crc(uint8_t *bytes, size_t length);
