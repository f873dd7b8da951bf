#include "gateway/modbus/receiver.h"

#include <string.h>

/* USB adapters hold bytes back for 16 ms by default, and pauses of 33 ms have been seen. A UART
 * reports nothing until its FIFO is nearly full, or the line has been idle for a few characters.
 * Its deliveries show how much it holds: 48 on an OMAP, 128 on an Exar, a frame on an i.MX. */
#define BATCH_US (50 * MILLISECONDS)
#define OPEN_END_US (20 * MILLISECONDS)
enum {
    FIFO_MAX = 256,
    IDLE_CHARACTERS = 4
};

/* Only its CRC vouches for a frame of unknown shape. Trying every offset of a long burst of noise
 * would find one too often, so it must start near a boundary. */
enum {
    OPEN_FRAME_LEAD_MAX = 4
};

/* A lull ends this much early, for a timer that is late. */
#define LULL_SLACK_US 500
enum {
    PACED_DELIVERIES = 3,
    LULL_CHARACTERS_MIN = 2
};

void receiver_init(struct receiver *receiver, const struct wire_config *wire)
{
    memset(receiver, 0, offsetof(struct receiver, bytes));
    receiver->wire = *wire;
    receiver->framing = framing_of(wire->framing);
    receiver->last_byte_at = LONG_AGO;
}

time_us receiver_held_us(const struct receiver *receiver)
{
    size_t held = count_min((unsigned)receiver->largest_delivery, FIFO_MAX);
    held = held > RECEIVER_FIFO_MIN ? held + IDLE_CHARACTERS : RECEIVER_FIFO_MIN;
    return wire_time_us(&receiver->wire, held);
}

time_us receiver_batch_us(const struct receiver *receiver)
{
    return BATCH_US + receiver_held_us(receiver);
}

size_t receiver_room(const struct receiver *receiver)
{
    return RECEIVER_SIZE - receiver_pending(receiver);
}

void receiver_add(struct receiver *receiver, const uint8_t *bytes, size_t length, time_us now)
{
    size_t pending = receiver_pending(receiver);
    memmove(receiver->bytes, receiver_front(receiver), pending);
    receiver->base = receiver->head;
    memcpy(receiver->bytes + pending, bytes, length);
    if (pending == 0 && now - receiver->last_byte_at >= wire_gap_us(&receiver->wire))
        receiver->boundary = receiver->tail;
    receiver->tail += length;
    if (pending == 0) {
        receiver->deliveries = 0;
        receiver->first_delivery_at = now;
        receiver->first_delivery_end = receiver->tail;
    }
    if (pending == 0 || length > receiver->largest_delivery)
        receiver->largest_delivery = length;
    receiver->deliveries++;
    receiver->last_byte_at = now;
}

void receiver_skip(struct receiver *receiver, size_t length)
{
    receiver->head += length;
}

void receiver_clear(struct receiver *receiver)
{
    receiver->head = receiver->boundary = receiver->damaged_until = receiver->tail;
    receiver->sent_length = 0;
}

size_t receiver_send(struct receiver *receiver, const struct frame *frame, bool may_come_back)
{
    size_t length = receiver->framing->encode(frame, receiver->sent);
    receiver->sent_length = receiver->framing->numbered ? 0 : length;
    receiver->sent_may_come_back = may_come_back;
    return length;
}

bool receiver_end_turn(struct receiver *receiver)
{
    bool missing = receiver->sent_length > 0;
    receiver->sent_length = 0;
    return missing;
}

/* One look at one position. */
struct look {
    const struct receiver *receiver;
    const struct interest *interest;
    uint64_t position;
    const uint8_t *bytes;
    size_t have;
    time_us now;
    struct heard *heard;
};

static bool found(const struct look *look, enum heard_kind kind, size_t length, int address)
{
    look->heard->address = address;
    look->heard->kind = kind;
    look->heard->length = length;
    return true;
}

/* Returns true, and reports HEARD_NOTHING, until the wire has been silent for `silence_us`. A
 * datagram is never waited on, since the next datagram must not complete a frame that was cut
 * short. */
static bool waits(const struct look *look, time_us silence_us)
{
    if (look->receiver->wire.medium == MEDIUM_DATAGRAM)
        return false;
    look->heard->deadline = look->receiver->last_byte_at + silence_us;
    return look->now < look->heard->deadline && found(look, HEARD_NOTHING, 0, NONE);
}

static bool concerns(const struct look *look, struct cut cut)
{
    return cut.address != NONE &&
           look->interest->concerns(look->interest->context, (uint8_t)cut.address);
}

static time_us longest_pause_us(const struct look *look, bool patient)
{
    return time_max(receiver_batch_us(look->receiver), patient ? look->interest->patience_us : 0);
}

static bool try_echo(const struct look *look, bool patient)
{
    const struct receiver *receiver = look->receiver;
    if (receiver->sent_length == 0)
        return false;
    /* Without its first byte, the echo of an ISO 1745 write is a valid reply to a read. */
    size_t lost = patient && receiver->framing->translator && look->bytes[0] != receiver->sent[0];
    size_t length = receiver->sent_length - lost;
    if (memcmp(look->bytes, receiver->sent + lost, look->have < length ? look->have : length) != 0)
        return false;
    if (look->have >= length)
        return found(look, HEARD_ECHO, length, NONE);
    return waits(look, longest_pause_us(look, patient));
}

/* Bytes that look like a frame, but lie wholly inside a damaged frame, are only its data. */
static bool try_frame(const struct look *look, struct cut cut, enum heard_kind kind)
{
    const struct receiver *receiver = look->receiver;
    if (cut.kind == CUT_OPEN && look->position <= receiver->boundary + OPEN_FRAME_LEAD_MAX)
        return waits(look, time_max(wire_gap_us(&receiver->wire), OPEN_END_US)) ||
               found(look, kind, cut.length, cut.address);
    return cut.kind == CUT_FRAME && look->position + cut.length >= receiver->damaged_until &&
           found(look, kind, cut.length, cut.address);
}

static bool unfinished(struct cut cut)
{
    return cut.kind == CUT_PARTIAL || cut.kind == CUT_OPEN;
}

static struct cut decode(const struct look *look, const struct ruler *ruler)
{
    if (!ruler->measure)
        return (struct cut){CUT_JUNK, 1, NONE};
    return look->receiver->framing->decode(look->bytes, look->have, ruler, &look->heard->frame);
}

/* When the rest of a frame can be here at the earliest. That is known only once its bytes have been
 * seen to come at the wire's pace, since ptys and USB CDC ignore the baud rate. An eighth is
 * allowed for a sender with a fast clock or a stop bit fewer. */
static time_us lull_until(const struct look *look, struct cut cut)
{
    const struct receiver *receiver = look->receiver;
    const struct wire_config *wire = &receiver->wire;
    time_us took_us = receiver->last_byte_at - receiver->first_delivery_at;
    time_us due_us = wire_time_us(wire, (size_t)(receiver->tail - receiver->first_delivery_end));
    if (receiver->deliveries < PACED_DELIVERIES || took_us < due_us * 7 / 8 ||
        cut.length <= look->have)
        return LONG_AGO;
    time_us lull_us = wire_time_us(wire, cut.length - look->have - 1) * 7 / 8 - LULL_SLACK_US;
    return lull_us >= wire_time_us(wire, LULL_CHARACTERS_MIN) ? receiver->last_byte_at + lull_us
                                                              : LONG_AGO;
}

/* Tries each reading of the bytes, from the one that it would be worst to miss. */
static bool classify(const struct look *look)
{
    const struct receiver *receiver = look->receiver;
    if ((receiver->wire.echo || receiver->echo_noticed) && try_echo(look, true))
        return true;

    struct cut wanted = decode(look, &look->interest->wanted);
    bool ours = concerns(look, wanted);
    bool same_as_sent = wanted.kind != CUT_PARTIAL && wanted.length == receiver->sent_length;
    if (same_as_sent && !receiver->sent_may_come_back && try_echo(look, false))
        return true;
    if (try_frame(look, wanted, HEARD_FRAME))
        return true;
    if (unfinished(wanted) && (ours || wanted.address == NONE) &&
        waits(look, longest_pause_us(look, true))) {
        look->heard->lull_until = lull_until(look, wanted);
        return true;
    }
    if (try_echo(look, false))
        return true;

    struct cut other = decode(look, &look->interest->overheard);
    if (try_frame(look, other, HEARD_OVERHEARD))
        return true;
    /* The data of a damaged frame nearly always looks like the start of another frame, and seldom
     * is. So it is waited on only briefly. */
    time_us pause_us = look->position < receiver->damaged_until
                           ? OPEN_END_US + receiver_held_us(receiver)
                           : longest_pause_us(look, false);
    if ((unfinished(wanted) || unfinished(other)) && waits(look, pause_us))
        return true;

    bool broken = wanted.kind == CUT_DAMAGED || (wanted.kind == CUT_PARTIAL && look->have > 1);
    return ours && broken && look->position >= receiver->damaged_until &&
           found(look, HEARD_DAMAGED, wanted.length < look->have ? wanted.length : look->have,
                 wanted.address);
}

static void consume(struct receiver *receiver, const struct heard *heard)
{
    if (heard->kind == HEARD_DAMAGED) {
        /* It may have been cut short, with a whole frame behind it. */
        receiver->damaged_until = receiver->head + heard->length;
        receiver->head++;
        return;
    }
    receiver->head += heard->length;
    if (heard->kind != HEARD_NOTHING && heard->kind != HEARD_JUNK)
        receiver->boundary = receiver->head;
    if (heard->kind == HEARD_ECHO)
        receiver->sent_length = 0;
}

void receiver_next(struct receiver *receiver, const struct interest *interest, time_us now,
                   struct heard *heard)
{
    struct look look = {receiver, interest, receiver->head, NULL, 0, now, heard};
    bool classified = false;
    heard->lull_until = LONG_AGO;
    for (; look.position < receiver->tail; look.position++) {
        look.bytes = receiver->bytes + (look.position - receiver->base);
        look.have = (size_t)(receiver->tail - look.position);
        classified = classify(&look);
        if (classified)
            break;
        if (look.position < receiver->damaged_until)
            receiver->head++; /* already reported, as part of that frame */
    }

    if (look.position > receiver->head) {
        found(&look, HEARD_JUNK, (size_t)(look.position - receiver->head), NONE);
    } else if (!classified) {
        found(&look, HEARD_NOTHING, 0, NONE);
        heard->deadline = NEVER;
    }
    heard->bytes = receiver_front(receiver);
    consume(receiver, heard);
}
