#include "gateway/line/listen/listening.h"

#include "gateway/core.h"
#include "gateway/line/listen/pairing.h"
#include "gateway/line/listen/splitter.h"
#include "gateway/queue/intake.h"
#include "gateway/queue/written.h"

#include <stdlib.h>

/* The port is looked at this often even when it is silent. Bytes that come much later than a look
 * was due have lain unread while the gateway was held up, for nobody knows how long. */
#define LOOK_US (500 * MILLISECONDS)
#define HELD_UP_US (250 * MILLISECONDS)

/* For so long after the port has opened, doubt is no fault. */
enum {
    OPENING_TIMEOUTS = 3
};

struct listening {
    struct splitter splitter;
    struct pairing pairing;
    time_us opened_at;
    time_us looked_at;     /* the last step, before which the port was read */
    time_us settle_at;     /* when silence will settle the bytes in the splitter */
    time_us check_at;      /* no device goes offline before this */
    size_t stray_bytes;    /* since the last frame */
    struct frame previous; /* the last frame if it was a request; else its PDU is empty */
    time_us previous_at;   /* when that ended */
    struct heard_address addresses[UNIT_COUNT];
    time_us replied_at[UNIT_COUNT];
    struct blocks blocks;
};

static struct device *device_at(const struct bus *bus, uint8_t address)
{
    return bus->config.devices[address] ? bus->devices[address] : NULL;
}

static bool swaps_crc(const void *context, uint8_t address)
{
    const struct device *device = device_at(context, address);
    return device && device->config.crc_high_first;
}

static bool knows(const void *context, const struct frame *request)
{
    const struct bus *bus = context;
    struct span span;
    return pdu_read_span(&request->pdu, &span) &&
           blocks_find(&bus->listening->blocks, request->address, span);
}

struct listening *listening_create(struct bus *bus)
{
    struct listening *listening = calloc(1, sizeof *listening);
    if (!listening)
        return NULL;
    listening->splitter.swaps_crc = swaps_crc;
    listening->splitter.knows = knows;
    listening->splitter.context = bus;
    listening->settle_at = listening->check_at = NEVER;
    return listening;
}

void listening_configure(struct bus *bus)
{
    bus->listening->splitter.wire = bus->config.wire;
    bus->listening->check_at = LONG_AGO;
}

void listening_reset(struct bus *bus, time_us now)
{
    struct listening *listening = bus->listening;
    splitter_clear(&listening->splitter);
    listening->settle_at = NEVER;
    listening->opened_at = listening->looked_at = now;
    listening->previous.pdu.length = 0;
    for (size_t i = 0; i < listening->blocks.count; i++)
        listening->blocks.at[i].asked_at = LONG_AGO;
    pairing_note_junk(&listening->pairing, 1, now); /* a request may just have been missed */
}

static void trace_piece(struct bus *bus, enum trace_kind kind, const struct piece *piece,
                        time_us elapsed_us)
{
    bool framed = piece->kind != PIECE_JUNK;
    bus_trace(bus,
              (struct trace){.kind = kind,
                             .address = framed ? piece->frame.address : NONE,
                             .bytes = piece->bytes,
                             .length = piece->length,
                             .pdu = framed ? &piece->frame.pdu : NULL,
                             .is_request = kind == TRACE_OVERHEARD,
                             .elapsed_us = elapsed_us},
              piece->ended_at);
}

/* The acknowledgement of a write shows what was written even if the request was missed. */
static void drop_written(struct bus *bus, const struct frame *frame, bool is_reply)
{
    const uint8_t *bytes = frame->pdu.bytes;
    struct span span = {.table = bytes[0] == FUNCTION_WRITE_COILS ? TABLE_COIL : TABLE_HOLDING};
    bool is_bounded = is_reply || pdu_write_span(&frame->pdu, &span);
    if (is_reply) {
        span.first = word_get(bytes + 1);
        span.count = word_get(bytes + 3);
    }
    blocks_drop(&bus->listening->blocks, frame->address == 0 ? NONE : frame->address,
                is_bounded ? &span : NULL, bus->ledger.serial);
}

static void announce_write(struct bus *bus, const struct frame *frame, time_us now)
{
    for (unsigned address = 0; address < UNIT_COUNT; address++)
        if (device_at(bus, (uint8_t)address) && (frame->address == 0 || frame->address == address))
            written_announce(bus->devices[address], &frame->pdu, WRITE_UNCERTAIN, now);
}

/* The reply to function 6 and its like is a copy of the request, and so is the master's second try.
 * A frame that repeats the one before may be either, so it settles nothing in the ledger. */
static bool repeats_previous(const struct listening *listening, const struct frame *frame)
{
    const struct frame *previous = &listening->previous;
    if (previous->pdu.length == 0 || previous->address != frame->address || frame->address == 0)
        return false;
    if (pdu_reply_length(frame->pdu.bytes, frame->pdu.length) == LENGTH_UNKNOWN)
        return frame->pdu.bytes[0] == previous->pdu.bytes[0];
    return !pdu_is_read(&frame->pdu) && pdu_equal(&previous->pdu, &frame->pdu) &&
           pdu_reply_length(frame->pdu.bytes, frame->pdu.length) == frame->pdu.length;
}

static void hear_request(struct bus *bus, const struct piece *piece, time_us now)
{
    struct listening *listening = bus->listening;
    const struct frame *frame = &piece->frame;
    bool is_copy = repeats_previous(listening, frame);
    struct span span;
    if (frame->address != 0)
        pairing_note_request(&listening->pairing, bus, frame, piece->began_at, piece->ended_at);
    if (piece->kind == PIECE_REQUEST && pdu_read_span(&frame->pdu, &span))
        blocks_note_request(&listening->blocks, frame->address, span, bus->ledger.serial,
                            piece->began_at);
    if (!pdu_is_read(&frame->pdu))
        drop_written(bus, frame, false);

    if (is_copy) {
        trace_piece(bus, TRACE_REPLY, piece, piece->ended_at - listening->previous_at);
        listening->addresses[frame->address].replies++;
        listening->previous.pdu.length = 0;
        return;
    }
    trace_piece(bus, TRACE_OVERHEARD, piece, 0);
    listening->addresses[frame->address].requests++;
    listening->previous = *frame;
    listening->previous_at = piece->ended_at;
    if (!pdu_is_read(&frame->pdu))
        announce_write(bus, frame, now);
}

static void note_life(struct device *device, const struct piece *piece, struct pair pair,
                      time_us now)
{
    struct listening *listening = device->bus->listening;
    if (pair.kind == PAIR_CERTAIN) {
        device->counters.replies++;
        device->counters.exceptions += pdu_is_exception(&piece->frame.pdu);
        if (listening->previous.pdu.length > 0) {
            histogram_add(&device->response_times, piece->began_at - listening->previous_at);
            pace_note_reply(&device->pace, piece->began_at - listening->previous_at, 0);
        }
    } else if (now > listening->opened_at + OPENING_TIMEOUTS * device->config.timeout_us) {
        device_report(device, (struct fault){.kind = FAULT_UNPAIRED}, now);
    }
    bool is_timed = pair.kind == PAIR_CERTAIN && listening->previous.pdu.length > 0;
    quality_note_reply(device,
                       is_timed ? piece->began_at - listening->previous_at
                                : quality_delay_us(&device->quality),
                       0, now);
    absence_note_heard(device, now);
    listening->replied_at[device->address] = piece->ended_at;
    listening->check_at = time_min(listening->check_at, now + device->bus->config.max_age_us);
}

static void keep_values(struct bus *bus, const struct frame *frame, struct pair pair)
{
    const struct overlay *overlay = &bus->gateway->overlay;
    const struct device *device = bus->devices[frame->address];
    const uint8_t *data = frame->pdu.bytes + 2;
    block_store(pair.block, data, pair.serial, pair.asked_at);
    if (device && overlay->read)
        overlay->read(overlay->context,
                      &(struct read_event){device, pair.block->span, data, pair.asked_at});
}

static void hear_reply(struct bus *bus, const struct piece *piece, time_us now)
{
    struct listening *listening = bus->listening;
    const struct frame *frame = &piece->frame;
    struct pair pair =
        pairing_take_reply(&listening->pairing, bus, &listening->blocks, frame, piece->began_at);
    if (pair.block)
        keep_values(bus, frame, pair);
    uint8_t function = frame->pdu.bytes[0];
    if (function == FUNCTION_WRITE_COILS || function == FUNCTION_WRITE_REGISTERS)
        drop_written(bus, frame, true);

    bool is_certain = pair.kind == PAIR_CERTAIN;
    trace_piece(bus, is_certain ? TRACE_REPLY : TRACE_UNPAIRED, piece,
                is_certain ? piece->ended_at - pair.asked_at : 0);
    listening->addresses[frame->address].replies++;
    if (device_at(bus, frame->address))
        note_life(bus->devices[frame->address], piece, pair, now);
    listening->previous.pdu.length = 0;
}

static void hear_junk(struct bus *bus, const struct piece *piece, time_us now)
{
    struct listening *listening = bus->listening;
    trace_piece(bus, TRACE_JUNK, piece, 0);
    bus->junk_bytes += piece->length;
    bus_report(bus, (struct fault){.kind = FAULT_JUNK, .value = (int64_t)piece->length}, now);
    listening->stray_bytes += piece->length;
    if (piece_is_stray(piece) && listening->stray_bytes <= STRAY_BYTES_MAX)
        return;
    if (listening->previous.pdu.length > 0 && device_at(bus, listening->previous.address))
        quality_note_damage(bus->devices[listening->previous.address], now);
    pairing_note_junk(&listening->pairing, piece->length, piece->ended_at);
    listening->previous.pdu.length = 0;
}

static void hear_pieces(struct bus *bus, time_us now)
{
    struct listening *listening = bus->listening;
    struct piece piece;
    for (;;) {
        splitter_next(&listening->splitter, now, &piece);
        if (piece.kind == PIECE_NOTHING)
            break;
        if (piece.kind == PIECE_JUNK) {
            hear_junk(bus, &piece, now);
            continue;
        }
        listening->stray_bytes = 0;
        if (piece.kind == PIECE_REPLY)
            hear_reply(bus, &piece, now);
        else
            hear_request(bus, &piece, now);
    }
    listening->settle_at = piece.deadline;
}

void listening_receive(struct bus *bus, const uint8_t *bytes, size_t length, time_us now)
{
    bus->bytes_received += length;
    meter_add(&bus->busy_us, (uint64_t)wire_time_us(&bus->config.wire, length), now);
    struct listening *listening = bus->listening;
    bool was_held_up = now > listening->looked_at + LOOK_US + HELD_UP_US;
    time_us arrived_at = was_held_up ? listening->looked_at : now;
    while (length > 0) {
        size_t taken = splitter_add(&listening->splitter, bytes, length, arrived_at);
        hear_pieces(bus, now);
        bytes += taken;
        length -= taken;
    }
    if (was_held_up)
        pairing_note_junk(&listening->pairing, 1, now); /* the port's buffer may have overflowed */
}

static void find_silent_devices(struct bus *bus, time_us now)
{
    struct listening *listening = bus->listening;
    listening->check_at = NEVER;
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        struct device *device = device_at(bus, (uint8_t)address);
        if (!device || !device->presence.has_answered || presence_is_offline(&device->presence))
            continue;
        time_us offline_at = listening->replied_at[address] + bus->config.max_age_us;
        if (now < offline_at) {
            listening->check_at = time_min(listening->check_at, offline_at);
            continue;
        }
        presence_step(&device->presence, PRESENCE_LONG_UNHEARD, now);
        device_report(device, (struct fault){.kind = FAULT_OFFLINE, .hint = HINT_NOT_HEARD}, now);
    }
}

time_us listening_step(struct bus *bus, time_us now)
{
    struct listening *listening = bus->listening;
    if (now >= listening->settle_at)
        hear_pieces(bus, now);
    if (now >= listening->check_at)
        find_silent_devices(bus, now);
    listening->looked_at = now;
    return time_min(now + LOOK_US, time_min(listening->settle_at, listening->check_at));
}

void listening_answer(struct request *request, time_us now)
{
    struct device *device = request->device;
    const struct bus *bus = device->bus;
    if (request->is_read && bus->port == PORT_DOWN) {
        intake_submit(request, now); /* It fails as on any other bus. */
        return;
    }
    device->counters.requests++;
    if (!request->is_read) {
        request->refusal = "its bus has mode = listen";
        request->barred = true;
        fault_report(bus->gateway,
                     (struct fault){.kind = FAULT_REFUSED,
                                    .master = request->master,
                                    .request = request_shown(request),
                                    .value = request->unit,
                                    .detail = request->refusal},
                     now);
        request_finish_with(request, OUTCOME_REFUSED, EXCEPTION_ILLEGAL_FUNCTION);
        return;
    }

    struct span span;
    const struct block *block = NULL;
    const char *why = "a listening bus answers only reads of functions 1 to 4";
    if (pdu_read_span(&request->pdu, &span))
        block = blocks_answer(&bus->listening->blocks, device->address, span,
                              now - bus->config.max_age_us, &why);
    if (!block) {
        request->unheard = true;
        /* A poll or the console asks for every point, and says itself which are missing. */
        if (!request->master->background && !request->master->is_poller)
            device_report(
                device,
                (struct fault){.kind = FAULT_NOT_HEARD, .request = &request->pdu, .detail = why},
                now);
        request_finish_with(request, OUTCOME_FAILED, EXCEPTION_NO_REPLY);
        return;
    }
    pdu_make_data(&request->reply, span);
    span_copy(span, request->reply.bytes + 2, block->span, block->data);
    request->transaction.first_sent_at = block->asked_at;
    request_finish(request, OUTCOME_CACHED);
}

size_t bus_heard_count(const struct bus *bus)
{
    return bus->listening ? bus->listening->blocks.count : 0;
}

struct heard_block bus_heard_block(const struct bus *bus, size_t index, time_us now)
{
    const struct block *block = &bus->listening->blocks.at[index];
    return (struct heard_block){
        .address = block->address,
        .span = block->span,
        .requests = block->requests,
        .replies = block->replies,
        .period_us = block->period_us,
        .age_us = block->asked_at == LONG_AGO ? NEVER : now - block->asked_at,
    };
}

struct heard_address bus_heard_address(const struct bus *bus, uint8_t address)
{
    return bus->listening ? bus->listening->addresses[address] : (struct heard_address){0};
}
