#include "gateway/line/hear.h"

#include "gateway/bus.h"
#include "gateway/diagnosis/diagnose.h"
#include "gateway/line/identify.h"
#include "gateway/line/learn.h"
#include "gateway/modbus/odd_length.h"
#include "gateway/queue/finish.h"
#include "gateway/queue/intake.h"
#include "gateway/queue/written.h"

#include <assert.h>
#include <string.h>

static void trace_heard(struct bus *bus, enum trace_kind kind, const struct heard *heard,
                        const struct request *request, time_us elapsed_us)
{
    bool framed = heard->kind == HEARD_FRAME || heard->kind == HEARD_OVERHEARD;
    struct trace trace = {
        .kind = kind,
        .address = heard->address,
        .bytes = heard->bytes,
        .length = heard->length,
        .pdu = framed ? &heard->frame.pdu : NULL,
        .is_request = heard->kind == HEARD_OVERHEARD,
        .request = request,
        .elapsed_us = elapsed_us,
    };
    bus_trace(bus, trace, bus->line.receiver.last_byte_at);
}

/* The reply has most likely been and gone. If another frame is to follow, the line need not sit
 * out the timeout; should the reply come after all, the ledger still knows it. */
static void cut_wait_short(struct line *line, time_us now)
{
    struct turn *turn = line->turn;
    assert(turn->device);
    turn->wait_until =
        time_min(turn->timeout_at, now + line_grace_us(line, turn->device->pace.typical_us));
}

/* Keeps the bytes for misfit.c. What seemed a damaged reply may be the start of a longer one, so
 * the wait goes on for as long as bytes keep coming. */
static void keep_for_turn(struct line *line, const uint8_t *bytes, size_t length, time_us now)
{
    struct turn *turn = line->turn;
    size_t room = sizeof turn->heard - turn->heard_length;
    length = length < room ? length : room;
    memcpy(turn->heard + turn->heard_length, bytes, length);
    turn->heard_length += length;
    if (turn->heard_damage && turn->wait_until < turn->timeout_at)
        cut_wait_short(line, now);
}

static void note_result(struct turn *turn, enum turn_result result)
{
    turn->result = result > turn->result ? result : turn->result;
}

/* A device that has just repeated itself is not spoken over, whoever is asked next. */
static void allow_for_repeat(const struct device *device)
{
    struct line *line = &device->bus->line;
    if (repeats_are_usual(&device->repeats) && !device->framing->numbered)
        line->paused_until =
            time_max(line->paused_until, repeats_until(&device->repeats) + device->repeats.held_us);
}

static void add_to_turn(struct line *line, const struct reply *reply)
{
    struct turn *turn = line->turn;
    const struct settlement *settlement = &reply->settlement;
    const struct pdu *pdu = &reply->frame->pdu;
    enum turn_result result = settlement->ends_turn                 ? TURN_ANSWERED
                              : settlement_fits_current(settlement) ? TURN_UNCLEAR_REPLY
                                                                    : TURN_OLDER_REPLY;
    if (pdu_exception(pdu) == EXCEPTION_BUSY && (!reply->is_answer || turn_is_probe(turn)))
        result = TURN_BUSY;
    if (result > turn->result) {
        turn->result = result;
        turn->is_prompt = reply->is_prompt;
        turn->reply_is_copy = pdu_equal(pdu, &turn->frame.pdu);
    }
    if (settlement->ends_turn && settlement->is_certain) {
        /* It may have come sooner than the baud rate allows: ptys and USB CDC ignore that. */
        line->quiet_from = line->receiver.last_byte_at;
        turn->was_understood =
            odd_length_was_understood(&turn->frame.pdu, pdu, reply->began_at - turn->sent_at);
        if (receiver_end_turn(&line->receiver) && line->receiver.wire.echo)
            bus_report(reply->device->bus, (struct fault){.kind = FAULT_NO_ECHO}, line->quiet_from);
    }
}

/* Returns the request that is to get the reply, or NULL. */
static struct request *addressee_of(const struct bus *bus, const struct reply *reply)
{
    struct request *request = bus->line.turn->choice.request;
    uint64_t request_id = reply->settlement.oldest.request_id;
    if (!reply->is_answer)
        return NULL;
    if (request && request->transaction.tries.request_id == request_id)
        return request;
    return reply->settlement.ends_turn ? NULL : queue_find(bus, request_id);
}

/* A reply that may be an older frame's leaves the current frame's own still to come. If it came
 * just when that was due, no other is likely to follow, and the line moves on. */
static bool turn_is_over(struct bus *bus, const struct reply *reply, time_us now)
{
    struct line *line = &bus->line;
    struct turn *turn = line->turn;
    if (reply->settlement.ends_turn || (turn->device && line->is_spoilt))
        return true;
    if (!settlement_fits_current(&reply->settlement) || turn->result != TURN_UNCLEAR_REPLY)
        return false;
    bool has_its_function =
        (reply->frame->pdu.bytes[0] & ~EXCEPTION_FLAG) == turn->frame.pdu.bytes[0];
    if (!turn->is_write || !bus->line.turn->choice.request ||
        (reply->is_prompt && has_its_function))
        cut_wait_short(line, now);
    return reply->is_prompt && !turn->is_write && reply->device->pace.replies.count > 2;
}

static void hear_reply(struct bus *bus, struct heard *heard, struct reply *reply, time_us now)
{
    struct line *line = &bus->line;
    struct device *device = reply->device;
    const struct settlement *settlement = &reply->settlement;
    struct request *request = addressee_of(bus, reply);
    reply->is_awaited = request != NULL;
    trace_heard(bus, request || settlement->ends_turn ? TRACE_REPLY : TRACE_LATE, heard,
                request || !settlement->ends_turn ? request : bus->line.turn->choice.request,
                time_max(line->receiver.last_byte_at - settlement->oldest.sent_at, 0));
    diagnose_reply(reply, line->turn, now);
    learn_from_reply(reply, line->turn, now);
    if (device == line->turn->device)
        add_to_turn(line, reply);
    if (pdu_exception(&heard->frame.pdu) != EXCEPTION_ACKNOWLEDGE)
        numbering_note_reply(&line->numbering, device->address, heard->frame.tag);
    stall_note_life(&line->stall, now);
    allow_for_repeat(device);
    /* A device that queues its requests may only now begin on the next, so the time for the replies
     * that it still owes starts afresh. Otherwise a slow device's backlog would outgrow any
     * late_window. */
    if (pdu_exception(&heard->frame.pdu) != EXCEPTION_BUSY)
        ledger_prolong(&bus->ledger, device->address,
                       device_timeout_us(device) + device_late_window_us(device), now);

    intake_wake_held(device);
    if (request && request->serving)
        turn_release(request, false, now);
    if (request)
        queue_advance(request, transaction_take_reply(request, &heard->frame.pdu, now), now);
    if (turn_is_over(bus, reply, now))
        turn_end(bus, ENDING_IN_TURN, now);
    else
        intake_review(device, now);
}

/* The longest that the device may take; for one that is not configured, that any here may. */
static time_us timeout_of(const struct bus *bus, const struct device *device)
{
    time_us timeout_us = device ? device_timeout_us(device) : 0;
    for (unsigned address = 0; !device && address < UNIT_COUNT; address++)
        if (bus->devices[address])
            timeout_us = time_max(timeout_us, device_timeout_us(bus->devices[address]));
    return timeout_us;
}

/* Another master has sent a request. The reply will look like a reply to the gateway, so the
 * request goes into the ledger like one of the gateway's own. */
static void hear_other_master(struct bus *bus, const struct heard *heard, time_us now)
{
    struct line *line = &bus->line;
    const struct frame *frame = &heard->frame;
    struct device *device = bus->devices[frame->address];
    trace_heard(bus, TRACE_FOREIGN, heard, NULL, 0);
    line->yield.address = frame->address;
    line->yield.until = now + timeout_of(bus, device);
    if (device && device == line->turn->device)
        line->turn->heard_request = true;
    else
        diagnose_other_master(bus, frame->address, now);
    if (!device)
        return;
    if (!pdu_is_read(&frame->pdu)) {
        written_note(device, &frame->pdu, now);
        written_announce(device, &frame->pdu, WRITE_UNCERTAIN, now);
    }
    pace_note_frame(&device->pace, true, now);
    recovery_step(&device->recovery, RECOVERY_FRAME_LOST);
    ledger_add(&bus->ledger,
               (struct ledger_entry){.expected = device_expected_reply(device, frame),
                                     .request_id = ++bus->queue.request_ids,
                                     .sent_at = now,
                                     .expires_at = now + device_late_window_us(device)});
}

/* Another master's write of one register or coil looks like its own reply. */
static bool may_be_request(const struct bus *bus, const struct frame *frame)
{
    struct span written;
    bool follows_broadcast = bus->config.broadcast && bus->line.turn->frame.address == 0 &&
                             pdu_equal(&bus->line.turn->frame.pdu, &frame->pdu);
    return !bus->framing->numbered && !bus->framing->translator && !follows_broadcast &&
           pdu_write_span(&frame->pdu, &written);
}

/* True if the frame has the current frame's ID, which no older reply can have been given. */
static bool is_named_by_tag(const struct bus *bus, const struct frame *frame)
{
    const struct turn *turn = bus->line.turn;
    struct expected_reply any = device_expected_reply(turn->device, &turn->frame);
    expectation_loosen(&any.expectation);
    return any.has_unique_tag && frame->tag == any.tag &&
           ledger_first_overlap(&bus->ledger, &any) == turn->serial;
}

/* A valid frame has come that fits nothing in the ledger. */
static void hear_stranger(struct bus *bus, const struct heard *heard, struct device *device,
                          bool ends_yield, time_us now)
{
    struct turn *turn = bus->line.turn;
    const struct frame *frame = &heard->frame;
    struct misfit misfit = {.kind = MISFIT_NONE};
    if (turn->device && !turn->device->is_broadcast)
        misfit = misfit_of_frame(turn->device, &turn->frame, frame);
    turn->misfit_reported |= misfit.kind != MISFIT_NONE;
    if (misfit.kind != MISFIT_NONE && misfit.kind != MISFIT_ADDRESS)
        note_result(turn, TURN_MISSHAPEN);
    if (device && misfit.kind != MISFIT_ADDRESS) {
        if (!pdu_says_unreachable(&frame->pdu))
            absence_note_heard(device, now);
        learn_from_stray(device);
    }

    if (may_be_request(bus, frame) && misfit.kind == MISFIT_NONE && !ends_yield) {
        hear_other_master(bus, heard, now);
        return;
    }
    if (device && may_be_request(bus, frame))
        written_note(device, &frame->pdu, now);
    trace_heard(bus, TRACE_FOREIGN, heard, NULL, 0);
    diagnose_stranger(bus, frame, device, misfit, now);

    if (misfit.kind == MISFIT_SIZE && is_named_by_tag(bus, frame)) {
        ledger_strike(&bus->ledger, turn->device->address, turn->serial, now);
        turn_end(bus, ENDING_IN_TURN, now);
    }
}

static void hear_repeat(struct bus *bus, const struct heard *heard, struct device *device,
                        time_us began_at, time_us now)
{
    struct turn *turn = bus->line.turn;
    const struct repeats *repeats = &device->repeats;
    time_us delay_us = time_max(began_at - repeats->last_at, 0);
    bool has_own_tag = device->framing->numbered && heard->frame.tag == repeats->last.expected.tag;
    trace_heard(bus, TRACE_FOREIGN, heard, NULL, 0);
    if (may_be_request(bus, &heard->frame)) /* Another master may have written the same. */
        written_note(device, &heard->frame.pdu, now);

    /* It may instead be a reply of the wrong size. The rest of the turn will show. */
    if (device == turn->device && turn->result <= TURN_MISSHAPEN && !has_own_tag &&
        began_at >= repeats_until(repeats)) {
        turn->repeat_us = delay_us;
        note_result(turn, TURN_MISSHAPEN);
        return;
    }
    learn_from_repeat(device, &heard->frame, delay_us);
    allow_for_repeat(device);
    device_report(
        device,
        (struct fault){.kind = has_own_tag ? FAULT_DUPLICATE : FAULT_REPEAT, .value = delay_us},
        now);
}

static void hear_frame(struct bus *bus, struct heard *heard, time_us now)
{
    struct line *line = &bus->line;
    time_us began_at =
        line->receiver.last_byte_at - wire_time_us(&line->receiver.wire, heard->length);
    turn_attend(bus, heard->frame.tag);
    if (line->turn->device && line->turn->had_company)
        keep_for_turn(line, heard->bytes, heard->length, now);
    struct match match = identify_frame(bus, &heard->frame, began_at, now);
    assert(match.device || match.kind == MATCH_NOBODY);
    bool ends_yield =
        now < line->yield.until &&
        line->yield.address == (match.device ? match.device->address : heard->frame.address);
    if (ends_yield)
        line->yield.until = LONG_AGO;

    if (match.kind == MATCH_REPLY) {
        hear_reply(bus, heard, &match.reply, now);
    } else if (match.kind == MATCH_REPEAT) {
        hear_repeat(bus, heard, match.device, began_at, now);
    } else if (match.kind == MATCH_BROADCAST) {
        /* Nobody gets it, but its repeat must not answer the next request. */
        struct ledger_entry entry = {.expected =
                                         device_expected_reply(match.device, &line->turn->frame)};
        repeats_note_reply(&match.device->repeats, &entry, &heard->frame, &line->receiver);
        allow_for_repeat(match.device);
        absence_note_heard(match.device, now);
        hear_stranger(bus, heard, NULL, ends_yield, now);
    } else {
        hear_stranger(bus, heard, match.device, ends_yield, now);
    }
}

static void hear_damage(struct bus *bus, const struct heard *heard, time_us now)
{
    struct line *line = &bus->line;
    struct turn *turn = line->turn;
    struct device *device = identify_speaker(bus, (uint8_t)heard->address);
    bool ours = device == turn->device;
    const struct request *request = ours ? bus->line.turn->choice.request : NULL;
    trace_heard(bus, TRACE_DAMAGED, heard, request, 0);
    learn_from_stray(device);
    if (ours) {
        turn->heard_damage = true;
        note_result(turn, TURN_DAMAGED);
    } else {
        diagnose_damage(device, now);
    }

    if (bus->framing->numbered) {
        /* The stream is out of step, and no checksum will find it again. */
        if (ours)
            turn_end(bus, ENDING_OUT_OF_STEP, now);
        turn_cut_off(bus, NULL, now);
        receiver_clear(&line->receiver);
        line->is_spoilt = true;
    } else if (request && transaction_has_try(request, 1)) {
        cut_wait_short(line, now);
    }
}

static void hear_junk(struct bus *bus, const struct heard *heard, time_us now)
{
    trace_heard(bus, TRACE_JUNK, heard, NULL, 0);
    bus->junk_bytes += heard->length;
    if (bus->line.turn->device)
        bus->line.turn->junk_bytes += heard->length;
    else
        bus_report(bus, (struct fault){.kind = FAULT_JUNK, .value = (int64_t)heard->length}, now);
}

/* The reply has come and was damaged, so there is nothing more to wait for. */
static void end_with_damage(struct bus *bus, time_us now)
{
    struct line *line = &bus->line;
    struct turn *turn = line->turn;
    const struct heard heard = {.kind = HEARD_DAMAGED,
                                .bytes = receiver_front(&line->receiver),
                                .length = receiver_pending(&line->receiver),
                                .address = turn->device->address};
    if (!turn->heard_damage)
        hear_damage(bus, &heard, now);
    receiver_clear(&line->receiver);
    turn_end(bus, ENDING_IN_TURN, now);
}

void hear_silence(struct bus *bus, time_us now)
{
    struct line *line = &bus->line;
    struct heard heard;
    do {
        turn_attend(bus, NO_TAG);
        struct interest interest = identify_interest(bus);
        receiver_next(&line->receiver, &interest, now, &heard);
        switch (heard.kind) {
        case HEARD_NOTHING:
            break;
        case HEARD_FRAME:
            hear_frame(bus, &heard, now);
            break;
        case HEARD_OVERHEARD:
            hear_other_master(bus, &heard, now);
            break;
        case HEARD_DAMAGED:
            hear_damage(bus, &heard, now);
            break;
        case HEARD_ECHO:
            trace_heard(bus, TRACE_ECHO, &heard, NULL, 0);
            line->turn->heard_copy = true;
            break;
        case HEARD_JUNK:
            hear_junk(bus, &heard, now);
        }
        if (heard.kind != HEARD_ECHO && line->turn->device && line->turn->phase == TURN_AWAITING &&
            identify_damaged_reply(bus)) {
            end_with_damage(bus, now);
            heard.kind = HEARD_DAMAGED;
        }
    } while (heard.kind != HEARD_NOTHING);
    line->settle_at = heard.deadline;
    line->lull_until = heard.lull_until;
}

void hear_bytes(struct bus *bus, const uint8_t *bytes, size_t length, time_us now)
{
    struct line *line = &bus->line;
    /* No entry expires during a frame or a turn. Its reply may be the frame that is arriving. Or
     * its reply may have been taken for the echo, and then the true echo is still to come. */
    if (receiver_pending(&line->receiver) == 0 && list_empty(&line->turns))
        ledger_expire(&bus->ledger, now);
    turn_attend(bus, NO_TAG);
    if (line->turn->device)
        keep_for_turn(line, bytes, length, now);
    bus->bytes_received += length;
    while (length > 0) {
        size_t room = receiver_room(&line->receiver);
        size_t taken = length < room ? length : room;
        line->quiet_from = time_max(line->quiet_from, now);
        receiver_add(&line->receiver, bytes, taken, now);
        hear_silence(bus, now);
        bytes += taken;
        length -= taken;
    }
}
