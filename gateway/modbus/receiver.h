/* Finds frames in what a wire delivers: in batches, between stray bytes, behind the echo of what
 * was sent, among other people's traffic.
 *
 * It works from the front. While the first bytes could still become a frame it waits and looks no
 * further, so register data that happens to look like a frame is never taken for one. Only when
 * they fail, or the wire stalls, does it drop one byte and look again. */
#pragma once

#include "gateway/modbus/framing.h"

enum {
    RECEIVER_SIZE = FRAME_MAX + 7,
    RECEIVER_FIFO_MIN = 16 /* any UART may hold back so many characters */
};

struct receiver {
    struct wire_config wire;
    const struct framing *framing;
    time_us last_byte_at;

    /* Positions count every byte ever added. bytes[0] is at `base`. */
    uint64_t base, head, tail;
    uint64_t damaged_until; /* the end of the latest damaged frame */
    uint64_t boundary;      /* the latest place where a frame is likely to start */

    /* The deliveries since the receiver was last empty, and the first one's time and end. */
    unsigned deliveries;
    time_us first_delivery_at;
    uint64_t first_delivery_end;
    size_t largest_delivery;

    size_t sent_length;      /* while its echo may still come; else 0 */
    bool sent_may_come_back; /* a rightful frame could equal what was sent */
    bool echo_noticed; /* The caller has noticed that the wire echoes, whatever `wire` says. */

    uint8_t bytes[RECEIVER_SIZE];
    uint8_t sent[FRAME_MAX];
};

/* An interest says what the receiver's caller listens for. */
struct interest {
    struct ruler wanted;    /* replies on a bus, requests on a listener */
    struct ruler overheard; /* the other kind; `measure` may be NULL */
    /* Returns true if frames with this address concern the caller. */
    bool (*concerns)(const void *context, uint8_t address);
    const void *context;
    time_us patience_us; /* how long such a frame may pause, if longer than adapters need */
};

struct heard {
    enum heard_kind {
        HEARD_NOTHING,
        HEARD_FRAME,
        HEARD_OVERHEARD,
        HEARD_ECHO,
        HEARD_DAMAGED, /* A frame that concerns the caller is cut short, or fails its checks. */
        HEARD_JUNK,
    } kind;
    const uint8_t *bytes; /* valid until the next receiver_add() */
    size_t length;
    int address;        /* or NONE */
    struct frame frame; /* for HEARD_FRAME and HEARD_OVERHEARD */
    time_us deadline;   /* for HEARD_NOTHING: when silence will settle what is waiting, or NEVER */
    time_us lull_until; /* likewise: the frame now arriving cannot be whole before this */
};

void receiver_init(struct receiver *receiver, const struct wire_config *wire);

/* Never 0 after receiver_next() has given HEARD_NOTHING. */
size_t receiver_room(const struct receiver *receiver);

/* `length` is at most the room. */
void receiver_add(struct receiver *receiver, const uint8_t *bytes, size_t length, time_us now);

void receiver_next(struct receiver *receiver, const struct interest *interest, time_us now,
                   struct heard *heard);

/* Encodes a frame into `sent` and watches for its echo. Returns its length. */
size_t receiver_send(struct receiver *receiver, const struct frame *frame, bool may_come_back);

/* The other side has spoken, so no echo can follow. True if none came. */
bool receiver_end_turn(struct receiver *receiver);

/* Drops bytes from the front, for a caller that cuts frames itself. */
void receiver_skip(struct receiver *receiver, size_t length);
void receiver_clear(struct receiver *receiver);

/* The bytes that are waiting. */
static inline size_t receiver_pending(const struct receiver *receiver)
{
    return (size_t)(receiver->tail - receiver->head);
}

static inline const uint8_t *receiver_front(const struct receiver *receiver)
{
    return receiver->bytes + (receiver->head - receiver->base);
}

/* How long the UART may hold a byte back, to judge by its latest deliveries. */
time_us receiver_held_us(const struct receiver *receiver);

/* The longest pause that an adapter or a network puts inside a frame. */
time_us receiver_batch_us(const struct receiver *receiver);
