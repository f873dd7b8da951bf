#include "gateway/diagnosis/diagnose.h"

#include "gateway/base/append.h"
#include "gateway/bus.h"

enum {
    STRAY_BYTES_MAX = 2, /* A driver leaves so many as it switches on and off. */
    ALWAYS_DAMAGED_FRAMES = 4,
    SHOWN_BYTES_MAX = 16,
};

void diagnose_damage(struct device *device, time_us now)
{
    device_report(
        device,
        (struct fault){.kind = device->framing->numbered ? FAULT_WRONG_LENGTH : FAULT_DAMAGED},
        now);
}

void diagnose_other_master(struct bus *bus, uint8_t address, time_us now)
{
    bus_report(bus,
               (struct fault){.kind = FAULT_FOREIGN,
                              .detail = "another master's request to",
                              .value = address},
               now);
}

/* A reply that fits a newer frame too may be a prompt answer to that one. Only the time since the
 * newest frame is beyond doubt, and only that counts towards advice. */
static void note_lateness(const struct reply *reply, time_us now)
{
    struct device *device = reply->device;
    const struct settlement *settlement = &reply->settlement;
    time_us timeout_us = device_timeout_us(device);
    time_us delay_us = reply->began_at - settlement->oldest.sent_at;
    if (delay_us < timeout_us || settlement->oldest.may_be_announced ||
        settlement->oldest.request_id == REQUEST_ID_NOBODY)
        return;
    bool is_unsure = settlement_fits_current(settlement);
    device_report(
        device,
        (struct fault){.kind = FAULT_LATE_REPLY,
                       .hint = device_learns_timeout(device) && delay_us < TIMEOUT_LONGEST_US
                                   ? HINT_TIMEOUT_IS_LEARNT
                                   : HINT_NONE,
                       .value = delay_us,
                       .detail = is_unsure ? " (unless it answers the frame sent since)" : ""},
        now);
    if (!is_unsure)
        opening_note_late(&device->bus->opening, settlement->oldest.sent_at);
    /* The device may have spent some of the time on a frame whose reply was lost. */
    time_us took_us =
        settlement->skips_entries ? time_min(reply->took_us, timeout_us) : reply->took_us;
    time_us limit_us = device_learns_timeout(device) ? TIMEOUT_LONGEST_US : timeout_us;
    clues_note_late(&device->clues, took_us >= limit_us ? took_us : 0, reply->frame->pdu.bytes[0],
                    now);
}

static void note_answer(struct device *device, const struct turn *turn, const struct pdu *reply,
                        time_us now)
{
    struct fault fault = {.request = &turn->frame.pdu, .value = pdu_exception(reply)};
    clues_note_answer(&device->clues, turn->signature, &turn->frame.pdu, reply, now);
    fault.kind = pdu_says_unreachable(reply) ? FAULT_FAR_SILENCE : FAULT_DEVICE_BUSY;
    if (pdu_exception(reply) == EXCEPTION_BUSY || pdu_says_unreachable(reply))
        device_report(device, fault, now);
}

/* A reply that fits several tries of one request may be the first try's, late, or the last one's.
 * It counts as the first try's only if the previous reply seemed to take just as long. */
static void measure(const struct reply *reply, bool is_busy, time_us now)
{
    struct device *device = reply->device;
    struct quality *quality = &device->quality;
    const struct settlement *settlement = &reply->settlement;
    unsigned earlier_tries = settlement->is_certain && !is_busy ? settlement->count - 1 : 0;
    time_us at_most_us =
        earlier_tries ? reply->began_at - settlement->oldest.sent_at : reply->took_us;
    time_us excess_us = at_most_us - quality->seeming_us;
    bool is_first_try = earlier_tries && 4 * time_max(excess_us, -excess_us) < reply->took_us;
    time_us delay_us = is_first_try ? at_most_us : reply->took_us;
    quality->seeming_us = reply->is_prompt ? delay_us : at_most_us;

    if (reply->is_prompt || (settlement->count == 1 && !settlement->oldest.may_be_announced))
        device->savings.slowest_us = time_max(device->savings.slowest_us, reply->took_us);
    if (settlement->oldest.may_be_announced && !reply->is_prompt)
        delay_us = quality_delay_us(quality);
    else
        histogram_add(&device->response_times, delay_us);

    /* The answer to a retry shows that the device knows a request that it had not met before. */
    unsigned lost = count_max(quality->unanswered, count_min(earlier_tries, quality->silences));
    if (pdu_says_unreachable(&reply->frame->pdu))
        quality_note_silence(device, device->presence.has_answered, now);
    else
        quality_note_reply(device, delay_us, reply->is_prompt && !is_first_try ? lost : 0, now);
}

void diagnose_reply(const struct reply *reply, const struct turn *turn, time_us now)
{
    struct device *device = reply->device;
    const struct settlement *settlement = &reply->settlement;
    bool is_busy = pdu_exception(&reply->frame->pdu) == EXCEPTION_BUSY;
    bool is_current = settlement_fits_current(settlement);
    measure(reply, is_busy, now);
    if (!reply->is_prompt && !is_busy)
        note_lateness(reply, now);
    if (reply->is_prompt && settlement->is_certain && !settlement->ends_turn &&
        device->presence.lost_frames > 0) {
        bool follows_traffic =
            device->pauses[AFTER_OWN_REPLY].misses + device->pauses[AFTER_NEIGHBOUR].misses > 0;
        device_report(device,
                      (struct fault){.kind = FAULT_LOST_FRAME,
                                     .hint = follows_traffic ? HINT_SOON_AFTER_TRAFFIC : HINT_NONE,
                                     .value = reply->took_us},
                      now);
        savings_note_loss(&device->savings,
                          time_min(turn->started_at - settlement->oldest.sent_at, turn->timeout_us),
                          now);
    }
    if (is_current && reply->is_answer && !turn_is_probe(turn))
        note_answer(device, turn, &reply->frame->pdu, now);
    if (reply->is_prompt && device->framing->numbered)
        clues_note_id(&device->clues, turn->frame.tag, now);
    clues_note_sender(&device->clues, reply->frame->address == device->quirks.replied_as);
}

static void report_misfit(struct device *device, struct misfit misfit, time_us now)
{
    static const enum fault_kind kinds[MISFIT_KINDS] = {
        [MISFIT_ADDRESS] = FAULT_WRONG_ADDRESS,
        [MISFIT_TRANSACTION] = FAULT_WRONG_TRANSACTION,
        [MISFIT_SIZE] = FAULT_WRONG_SIZE,
        [MISFIT_ACKNOWLEDGEMENT] = FAULT_WRONG_ACKNOWLEDGEMENT,
        [MISFIT_CRC_ORDER] = FAULT_WRONG_CRC_ORDER,
        [MISFIT_HEADER_LENGTH] = FAULT_WRONG_LENGTH,
        [MISFIT_SHAPE] = FAULT_WRONG_SHAPE,
    };
    const struct turn *turn = device->bus->line.turn;
    struct fault fault = {.kind = kinds[misfit.kind], .value = misfit.value, .rule = misfit.rule};
    char bytes[3 * SHOWN_BYTES_MAX + 5] = "";
    if (misfit_is_shapeless(misfit)) {
        size_t first = turn->heard_copy && turn->heard_length > turn->length ? turn->length : 0;
        for (size_t i = first; i < turn->heard_length && i <= first + SHOWN_BYTES_MAX; i++)
            append_format(bytes, sizeof bytes, i < first + SHOWN_BYTES_MAX ? " %02X" : " ...",
                          turn->heard[i]);
        fault = (struct fault){.kind = FAULT_WRONG_SHAPE,
                               .hint = HINT_NO_RULE_FITS,
                               .request = &turn->frame.pdu,
                               .detail = bytes};
    }
    device_report(device, fault, now);
}

void diagnose_stranger(struct bus *bus, const struct frame *frame, struct device *speaker,
                       struct misfit misfit, time_us now)
{
    const struct turn *turn = bus->line.turn;
    struct fault fault = {
        .kind = FAULT_FOREIGN, .detail = "an unexpected reply from", .value = frame->address};
    bool is_other_address = turn->device && !turn->device->is_broadcast && speaker != turn->device;
    if (misfit.kind != MISFIT_NONE) {
        report_misfit(turn->device, misfit, now);
    } else if (is_other_address &&
               frame->pdu.bytes[0] == (turn->frame.pdu.bytes[0] | EXCEPTION_FLAG)) {
        fault.hint = HINT_NEIGHBOUR_REFUSES;
        fault.device = turn->device;
        fault.request = &turn->frame.pdu;
        bus_report(bus, fault, now);
    } else if (speaker && bus->framing->numbered &&
               numbering_has_sent(&bus->line.numbering, frame->tag)) {
        device_report(speaker, (struct fault){.kind = FAULT_LATE_REPLY, .hint = HINT_LONG_AFTER},
                      now);
    } else if (speaker && speaker->pace.asked_at > speaker->repeats.last_at &&
               ledger_awaits_function(&bus->ledger, speaker->address, frame->pdu.bytes[0])) {
        device_report(speaker, (struct fault){.kind = FAULT_LATE_REPLY, .hint = HINT_LATE_MISFIT},
                      now);
    } else {
        bus_report(bus, fault, now);
    }
}

static void report_noise(struct bus *bus, const struct turn *turn, time_us now)
{
    struct device *device = turn->device;
    if (turn->heard_damage)
        diagnose_damage(device, now);
    if (turn->heard_request)
        diagnose_other_master(bus, device->address, now);
    if (turn->junk_bytes > 0)
        bus_report(bus, (struct fault){.kind = FAULT_JUNK, .value = (int64_t)turn->junk_bytes},
                   now);
    bool is_damaged = turn->result == TURN_DAMAGED;
    if ((is_damaged || !turn_is_probe(turn)) && !bus->framing->numbered &&
        clues_note_damage(&device->clues, is_damaged) >= ALWAYS_DAMAGED_FRAMES)
        device_report(device, (struct fault){.kind = FAULT_ALWAYS_DAMAGED}, now);
}

static void note_misfit(const struct turn *turn, time_us now)
{
    if (!turn->misfit_reported)
        report_misfit(turn->device, turn->misfit, now);
    /* What a device makes of a probe's size says nothing of its masters' requests, and neither does
     * a frame that may be a second copy of its last reply. */
    bool may_be_repeat = turn->repeat_us != NEVER && turn->device->repeats.last.signature != 0;
    if (!may_be_repeat && (!turn_is_probe(turn) || turn->misfit.kind != MISFIT_SIZE))
        clues_note_misfit(&turn->device->clues, turn->misfit, turn->signature, now);
}

static enum fault_hint hint_for_silence(const struct turn *turn)
{
    if (turn->junk_bytes > STRAY_BYTES_MAX && !turn->device->presence.has_answered)
        return HINT_ONLY_JUNK;
    if (turn->had_company && !turn->is_write && turn->device->presence.has_answered)
        return HINT_ONE_OF_SEVERAL;
    if (!turn->was_answering)
        return HINT_NONE;
    return turn->silence_is_evidence ? HINT_WAS_ANSWERING : HINT_NEW_REQUEST;
}

static void note_silence(struct bus *bus, const struct turn *turn, time_us now)
{
    struct device *device = turn->device;
    struct fault fault = {.kind = FAULT_TIMEOUT,
                          .hint = hint_for_silence(turn),
                          .request = &turn->frame.pdu,
                          .other_us = turn->timeout_us};
    device_report(device, fault, now);
    if (!turn->has_excuse)
        opening_note_silence(&bus->opening, device->address, turn->signature,
                             turn->silence_is_evidence, turn->started_at,
                             presence_silent_since(&device->presence));
    if (!turn->was_answering)
        return;
    const struct pause *pause = &device->pauses[turn->moment.kind];
    if (turn_is_probe(turn))
        device_report(
            device, (struct fault){.kind = FAULT_PROBE_UNANSWERED, .request = fault.request}, now);
    else if (turn->moment.kind == AFTER_OWN_REPLY || pause->misses + pause->length_us == 0)
        clues_note_silence(&device->clues, &turn->frame.pdu, now);
}

static void note_quality(struct bus *bus, const struct turn *turn, time_us now)
{
    if (turn->result > TURN_MISSHAPEN || turn->device->is_broadcast)
        return;
    if (turn->result == TURN_DAMAGED)
        quality_note_damage(turn->device, now);
    else if (turn->result <= TURN_OVERDUE)
        quality_note_silence(turn->device, turn->silence_is_evidence, now);
    meter_add(&bus->quality.silent_us,
              (uint64_t)(now - turn->started_at) / config_in_flight(&bus->config), now);
}

void diagnose_turn(struct bus *bus, const struct turn *turn, time_us now)
{
    struct device *device = turn->device;
    if (turn->heard_copy && !bus->config.wire.echo && turn->result != TURN_CUT_OFF &&
        (echo_is_present(&bus->line.echo) || turn_reply_cannot_be_copy(turn, device->is_broadcast)))
        bus_report(bus, (struct fault){.kind = FAULT_ECHO}, now);
    if (turn->repeat_us != NEVER && turn->result >= TURN_UNCLEAR_REPLY)
        device_report(device, (struct fault){.kind = FAULT_REPEAT, .value = turn->repeat_us}, now);
    if (turn->misfit.kind != MISFIT_NONE)
        note_misfit(turn, now);
    else
        report_noise(bus, turn, now);
    note_quality(bus, turn, now);

    if (turn->result == TURN_SILENT && !device->is_broadcast)
        note_silence(bus, turn, now);
    else if (turn->result == TURN_OVERDUE)
        device_report(device,
                      (struct fault){.kind = FAULT_OVERDUE,
                                     .request = &turn->frame.pdu,
                                     .value = now - turn->sent_at},
                      now);
    else if (turn->is_prompt && turn->frame.tag != 0 &&
             opening_note_reply(&bus->opening, device->address, turn->signature, turn->started_at))
        device_report(device,
                      (struct fault){.kind = FAULT_NEEDS_PAUSE,
                                     .detail = "connect_delay",
                                     .value = bus->opening.delay_us},
                      now);
}
