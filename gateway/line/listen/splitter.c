#include "gateway/line/listen/splitter.h"

#include <string.h>

/* The longest pause that an adapter puts inside a frame, besides a UART's FIFO; a serial server on
 * a network; and the time within which no master gives up on a reply. */
#define BATCH_US (50 * MILLISECONDS)
#define NETWORK_BATCH_US (250 * MILLISECONDS)
#define PROMPT_US (50 * MILLISECONDS)
enum {
    FIFO_CHARACTERS = 16,
    RTU_FRAME_MIN = 4,
    RTU_FRAME_MAX = 256
};

size_t splitter_add(struct splitter *splitter, const uint8_t *bytes, size_t length, time_us now)
{
    size_t pending = splitter->tail - splitter->head;
    memmove(splitter->bytes, splitter->bytes + splitter->head, pending);
    memmove(splitter->arrived_at, splitter->arrived_at + splitter->head, pending * sizeof now);
    if (length > SPLITTER_SIZE - pending)
        length = SPLITTER_SIZE - pending;
    memcpy(splitter->bytes + pending, bytes, length);
    splitter->head = 0;
    for (splitter->tail = pending; splitter->tail < pending + length; splitter->tail++)
        splitter->arrived_at[splitter->tail] = now;
    return length;
}

void splitter_clear(struct splitter *splitter)
{
    splitter->head = splitter->tail = 0;
    splitter->request.pdu.length = 0;
    splitter->after_junk = false;
}

/* The narrower this is, the fewer replies can pass for requests. */
static bool is_plausible_request(uint8_t address, const uint8_t *pdu, size_t have)
{
    uint8_t function = pdu[0];
    bool is_read = function_reads_table(function);
    if (is_read && address == 0)
        return false;
    if (have < 5 ||
        !(is_read || function == FUNCTION_WRITE_COILS || function == FUNCTION_WRITE_REGISTERS))
        return true;
    bool bits = function <= FUNCTION_READ_DISCRETE || function == FUNCTION_WRITE_COILS;
    unsigned size =
        span_bytes((struct span){bits ? TABLE_COIL : TABLE_HOLDING, 0, word_get(pdu + 3)});
    return size > 0 && size <= PDU_DATA_MAX && (is_read || have < 6 || pdu[5] == size);
}

static int measure_request(const void *context, uint8_t address, const uint8_t *pdu, size_t have)
{
    (void)context;
    int length = pdu_request_length(pdu, have);
    bool is_valid =
        length != LENGTH_UNKNOWN && (have == 0 || is_plausible_request(address, pdu, have));
    return is_valid ? length : LENGTH_INVALID;
}

static int measure_reply(const void *context, uint8_t address, const uint8_t *pdu, size_t have)
{
    (void)context;
    int length = pdu_reply_length(pdu, have);
    return length == LENGTH_UNKNOWN || address == 0 ? LENGTH_INVALID : length;
}

static struct leeway leeway_of(const void *context, uint8_t address, const uint8_t *pdu,
                               size_t have)
{
    const struct splitter *splitter = context;
    (void)pdu, (void)have;
    return (struct leeway){.crc_high_first = splitter->swaps_crc(splitter->context, address)};
}

/* One look at one position. */
struct look {
    const struct splitter *splitter;
    size_t at, have;
    bool is_settled; /* no more of this frame will come */
};

/* A device that swaps the bytes of its CRC may do so in one direction only. */
static struct cut decode(const struct look *look, struct ruler ruler, struct frame *frame)
{
    const struct splitter *splitter = look->splitter;
    const struct framing *framing = framing_of(splitter->wire.framing);
    struct cut cut = framing->decode(splitter->bytes + look->at, look->have, &ruler, frame);
    if (cut.kind != CUT_DAMAGED)
        return cut;
    ruler.context = splitter;
    ruler.leeway = leeway_of;
    return framing->decode(splitter->bytes + look->at, look->have, &ruler, frame);
}

static bool found(struct piece *piece, enum piece_kind kind, size_t length)
{
    piece->kind = kind;
    piece->length = length;
    return true;
}

/* Whether the bytes at the front start as the reply to the request just before them. */
static bool starts_as_due(const struct look *look)
{
    const struct splitter *splitter = look->splitter;
    const struct frame *request = &splitter->request;
    const uint8_t *bytes = splitter->bytes + look->at;
    struct span span;
    return splitter->wire.framing == FRAMING_RTU && look->at == splitter->head && look->have > 2 &&
           pdu_read_span(&request->pdu, &span) && bytes[0] == request->address &&
           bytes[1] == request->pdu.bytes[0] && bytes[2] == span_bytes(span);
}

/* `piece` holds a valid request, of `length` bytes. */
static bool weigh_request(const struct look *look, size_t length, struct piece *piece)
{
    const struct splitter *splitter = look->splitter;
    if (!starts_as_due(look) || splitter->knows(splitter->context, &piece->frame))
        return found(piece, PIECE_REQUEST, length);
    struct frame frame;
    struct cut reply = decode(look, (struct ruler){.measure = measure_reply}, &frame);
    if (reply.kind == CUT_PARTIAL && !look->is_settled)
        return found(piece, PIECE_NOTHING, 0);
    if (reply.kind != CUT_FRAME)
        return found(piece, PIECE_REQUEST, length);
    time_us after_us = splitter->arrived_at[look->at] - splitter->request_end_at;
    if (after_us == 0 || after_us > PROMPT_US)
        return found(piece, PIECE_EITHER, length);
    piece->frame = frame;
    return found(piece, PIECE_REPLY, reply.length);
}

/* Only its checksum vouches for a frame of unknown shape, so in RTU it must start at a boundary. It
 * counts as a request, whichever it is. */
static bool try_unknown_shape(const struct look *look, struct piece *piece)
{
    const struct splitter *splitter = look->splitter;
    const uint8_t *bytes = splitter->bytes + look->at;
    if (splitter->wire.framing != FRAMING_RTU) {
        struct cut cut = decode(look, ruler_of_requests, &piece->frame);
        return cut.kind == CUT_FRAME && found(piece, PIECE_REQUEST, cut.length);
    }
    if (look->at > splitter->head || splitter->after_junk || look->have < 2 || bytes[0] == 0 ||
        bytes[0] > SERIAL_ADDRESS_MAX || bytes[1] & EXCEPTION_FLAG ||
        pdu_request_length(bytes + 1, look->have - 1) != LENGTH_UNKNOWN)
        return false;
    if (!look->is_settled && look->have < RTU_FRAME_MAX)
        return found(piece, PIECE_NOTHING, 0);
    for (size_t length = RTU_FRAME_MIN; length <= look->have && length <= RTU_FRAME_MAX; length++)
        if (framing_rtu.decode(bytes, length, &ruler_of_anything, &piece->frame).kind == CUT_OPEN)
            return found(piece, PIECE_REQUEST, length);
    return false;
}

/* False if no frame starts here. */
static bool classify(const struct look *look, struct piece *piece)
{
    struct cut cut = decode(look, (struct ruler){.measure = measure_request}, &piece->frame);
    if (cut.kind == CUT_FRAME)
        return weigh_request(look, cut.length, piece);
    if (cut.kind == CUT_PARTIAL && !look->is_settled)
        return found(piece, PIECE_NOTHING, 0);
    cut = decode(look, (struct ruler){.measure = measure_reply}, &piece->frame);
    if (cut.kind == CUT_FRAME)
        return found(piece, PIECE_REPLY, cut.length);
    if (cut.kind == CUT_PARTIAL && !look->is_settled)
        return found(piece, PIECE_NOTHING, 0);
    return try_unknown_shape(look, piece);
}

static time_us settles_at(const struct splitter *splitter)
{
    const struct wire_config *wire = &splitter->wire;
    time_us pause_us = wire->medium == MEDIUM_SERIAL
                           ? BATCH_US + wire_time_us(wire, FIFO_CHARACTERS)
                           : NETWORK_BATCH_US;
    return splitter->arrived_at[splitter->tail - 1] +
           time_max(pause_us, framing_of(wire->framing)->character_timeout_us);
}

static void consume(struct splitter *splitter, struct piece *piece)
{
    piece->bytes = splitter->bytes + splitter->head;
    piece->began_at = splitter->arrived_at[splitter->head];
    splitter->head += piece->length;
    piece->ended_at = splitter->arrived_at[splitter->head - 1];
    splitter->after_junk = piece->kind == PIECE_JUNK;
    if (piece->kind == PIECE_REQUEST) {
        splitter->request = piece->frame;
        splitter->request_end_at = piece->ended_at;
    } else if (piece->kind != PIECE_JUNK || !piece_is_stray(piece)) {
        splitter->request.pdu.length = 0;
    }
}

void splitter_next(struct splitter *splitter, time_us now, struct piece *piece)
{
    found(piece, PIECE_NOTHING, 0);
    piece->deadline = NEVER;
    if (splitter->head == splitter->tail)
        return;
    piece->deadline = settles_at(splitter);
    struct look look = {splitter, splitter->head, splitter->tail - splitter->head,
                        now >= piece->deadline};
    look.is_settled |= look.have == SPLITTER_SIZE;
    while (look.have > 0 && !classify(&look, piece)) {
        look.at++;
        look.have--;
        look.is_settled = now >= piece->deadline;
    }
    if (look.at > splitter->head)
        found(piece, PIECE_JUNK, look.at - splitter->head);
    if (piece->kind != PIECE_NOTHING)
        consume(splitter, piece);
    splitter->after_junk &= !look.is_settled || splitter->head < splitter->tail;
}

bool piece_is_stray(const struct piece *junk)
{
    for (size_t i = 0; i < junk->length; i++)
        if (junk->bytes[i] != 0 && junk->bytes[i] != 0xFF)
            return false;
    return junk->length <= STRAY_BYTES_MAX;
}
