#include "src/io/solarman.h"

#include <endian.h>
#include <string.h>

/* The core remembers an unanswered frame for at least this long. A reply that has been overtaken is
 * passed on only while that is so, and then it cannot pass for a later request's. */
#define OVERTAKEN_US (2900 * MILLISECONDS)

enum {
    START = 0xA5,
    END = 0x15,
    LENGTH_AT = 1,
    CONTROL_AT = 3, /* Its first byte is always CONTROL_LOW. */
    SEQUENCE_AT = 5,
    SERIAL_AT = 7,
    HEADER = 11,
    TRAILER = 2,

    CONTROL_LOW = 0x10,
    CONTROL_REQUEST = 0x45,
    CONTROL_ANSWERED = 0x30, /* An answer's code is so much below that of what it answers. */

    TYPE_INVERTER = 2, /* This is the first byte of a payload that holds an RTU frame. */
    REQUEST_LEAD = 15,
    REPLY_LEAD = 14,
    RTU_REPLY_MIN = 5,
    RECEIPT_LENGTH = 10,
};

static void put_long(uint8_t *bytes, uint32_t value)
{
    memcpy(bytes, &(uint32_t){htole32(value)}, sizeof value);
}

static uint32_t get_long(const uint8_t *bytes)
{
    uint32_t value;
    memcpy(&value, bytes, sizeof value);
    return le32toh(value);
}

static uint8_t checksum(const uint8_t *frame, size_t payload_length)
{
    uint8_t sum = 0;
    for (size_t i = 1; i < HEADER + payload_length; i++)
        sum += frame[i];
    return sum;
}

/* Puts the header and the trailer around a payload that is in its place. */
static size_t enclose(uint8_t *frame, uint8_t control, const uint8_t sequence[2], uint32_t serial,
                      size_t payload_length)
{
    const uint8_t header[] = {START,
                              (uint8_t)payload_length,
                              (uint8_t)(payload_length >> 8),
                              CONTROL_LOW,
                              control,
                              sequence[0],
                              sequence[1]};
    memcpy(frame, header, sizeof header);
    put_long(frame + SERIAL_AT, serial);
    frame[HEADER + payload_length] = checksum(frame, payload_length);
    frame[HEADER + payload_length + 1] = END;
    return HEADER + payload_length + TRAILER;
}

size_t solarman_wrap(struct solarman *stick, uint32_t serial, const uint8_t *rtu, size_t length,
                     uint8_t frame[SOLARMAN_FRAME_MAX], time_us now)
{
    stick->length = 0; /* What seemed the start of a frame must not swallow this one's reply. */
    stick->asked_at[++stick->sequence] = now;
    struct pdu request;
    pdu_set(&request, rtu + 1, length - framing_rtu.overhead);
    stick->asked_is_read = pdu_is_read(&request);
    stick->asked_length = length;
    memmove(stick->asked, rtu, length);
    memset(frame + HEADER, 0, REQUEST_LEAD);
    frame[HEADER] = TYPE_INVERTER;
    memcpy(frame + HEADER + REQUEST_LEAD, rtu, length);
    return enclose(frame, CONTROL_REQUEST, (uint8_t[]){stick->sequence, 0}, serial,
                   REQUEST_LEAD + length);
}

/* Returns the length of the payload of the frame that starts here, or a LENGTH_ value. */
static int measure(const uint8_t *bytes, size_t have)
{
    if (bytes[0] != START || (have > CONTROL_AT && bytes[CONTROL_AT] != CONTROL_LOW))
        return LENGTH_INVALID;
    if (have <= CONTROL_AT)
        return LENGTH_NEEDS_MORE;
    size_t length = bytes[LENGTH_AT] | (size_t)bytes[LENGTH_AT + 1] << 8;
    if (length == 0 || HEADER + length + TRAILER > SOLARMAN_FRAME_MAX)
        return LENGTH_INVALID;
    if (have < HEADER + length + TRAILER)
        return LENGTH_NEEDS_MORE;
    const uint8_t *trailer = bytes + HEADER + length;
    return trailer[0] == checksum(bytes, length) && trailer[1] == END ? (int)length
                                                                      : LENGTH_INVALID;
}

/* Some sticks add a second CRC, which is always 0000. */
static size_t without_padding(const uint8_t *rtu, size_t length)
{
    int pdu_length = pdu_reply_length(rtu + 1, length - 1);
    bool is_padded = pdu_length > 0 && framing_rtu.overhead + (size_t)pdu_length + 2 == length &&
                     word_get(rtu + length - 2) == 0;
    return is_padded ? length - 2 : length;
}

static void take_reply(struct solarman *stick, const uint8_t *bytes, size_t payload_length,
                       struct solarman_frame *frame, time_us now)
{
    uint8_t sequence = bytes[SEQUENCE_AT];
    time_us asked_at = stick->asked_at[sequence];
    bool is_awaited =
        asked_at != 0 && (sequence == stick->sequence || now < asked_at + OVERTAKEN_US);
    if (!is_awaited || bytes[HEADER] != TYPE_INVERTER || payload_length > REPLY_LEAD + FRAME_MAX)
        return;
    const uint8_t *rtu = bytes + HEADER + REPLY_LEAD;
    /* Exception 5 announces a second reply. */
    if (!(rtu[1] & EXCEPTION_FLAG) || rtu[2] != EXCEPTION_ACKNOWLEDGE)
        stick->asked_at[sequence] = 0;
    frame->kind = SOLARMAN_REPLY;
    frame->length = without_padding(rtu, payload_length - REPLY_LEAD);
    memcpy(frame->bytes, rtu, frame->length);
}

/* A stick sends a code in place of the RTU frame if its inverter is silent, or the serial is wrong.
 * It is a gateway, so this becomes a gateway's word for that. */
static void take_refusal(struct solarman *stick, const uint8_t *bytes, struct solarman_frame *frame)
{
    if (bytes[SEQUENCE_AT] != stick->sequence || stick->asked_at[stick->sequence] == 0)
        return;
    struct frame exception = {.address = stick->asked[0]};
    pdu_make_exception(&exception.pdu, stick->asked[1], EXCEPTION_NO_REPLY);
    stick->asked_at[stick->sequence] = 0;
    frame->kind = SOLARMAN_REFUSAL;
    frame->length = framing_rtu.encode(&exception, frame->bytes);
}

/* A stick expects a receipt for its handshake, data, information, heartbeat and report. */
static void take_report(const uint8_t *bytes, struct solarman_frame *frame, uint32_t unix_time)
{
    uint8_t control = bytes[CONTROL_AT + 1], *payload = frame->bytes + HEADER;
    if (!memchr((const uint8_t[]){0x41, 0x42, 0x43, 0x47, 0x48}, control, 5))
        return;
    memset(payload, 0, RECEIPT_LENGTH);
    payload[1] = 1;
    put_long(payload + 2, unix_time);
    frame->kind = SOLARMAN_REPORT;
    frame->length = enclose(frame->bytes, control - CONTROL_ANSWERED,
                            (uint8_t[]){bytes[SEQUENCE_AT] + 1, bytes[SEQUENCE_AT + 1]},
                            get_long(bytes + SERIAL_AT), RECEIPT_LENGTH);
}

bool solarman_unwrap(struct solarman *stick, uint32_t serial, struct solarman_frame *frame,
                     uint32_t unix_time, time_us now)
{
    size_t at = 0;
    int length = LENGTH_INVALID;
    while (at < stick->length &&
           (length = measure(stick->bytes + at, stick->length - at)) == LENGTH_INVALID)
        at++;
    if (length > 0) {
        const uint8_t *bytes = stick->bytes + at;
        frame->kind = SOLARMAN_OTHER;
        bool is_reply = bytes[CONTROL_AT + 1] == CONTROL_REQUEST - CONTROL_ANSWERED;
        frame->serial = is_reply ? get_long(bytes + SERIAL_AT) : 0;
        if (!is_reply)
            take_report(bytes, frame, unix_time);
        else if (length < REPLY_LEAD + RTU_REPLY_MIN)
            take_refusal(stick, bytes, frame);
        else if (serial == 0 || frame->serial == serial)
            take_reply(stick, bytes, (size_t)length, frame, now);
        at += HEADER + (size_t)length + TRAILER;
    }
    stick->length -= at;
    memmove(stick->bytes, stick->bytes + at, stick->length);
    return length > 0;
}
