#include "gateway/line/learn.h"

#include "gateway/bus.h"

/* A repeat that comes any sooner has not crossed a serial line. */
#define GLUED_US (1 * MILLISECONDS)

static bool says_busy(const struct reply *reply)
{
    return pdu_exception(&reply->frame->pdu) == EXCEPTION_BUSY;
}

/* Learns whether late replies keep their own transaction IDs. A reply that left a converter before
 * the next request arrived there keeps its ID in any case, so only a reply that comes well after
 * that request is proof. */
static void learn_tags(const struct reply *reply)
{
    struct device *device = reply->device;
    struct bus *bus = device->bus;
    if (!device->framing->numbered || device->config.any_transaction_id)
        return;
    if (reply->settlement.was_relabelled) {
        device->quirks.tags = TAGS_RELABELLED;
    } else if (device->quirks.tags == TAGS_UNPROVEN &&
               reply->began_at >= reply->settlement.overtaken_at +
                                      line_grace_us(&bus->line, device->pace.typical_us)) {
        device->quirks.tags = TAGS_KEPT;
        ledger_trust_tags(&bus->ledger, device->address);
    }
}

static void learn_times(const struct reply *reply, const struct turn *turn)
{
    struct device *device = reply->device;
    const struct settlement *settlement = &reply->settlement;
    const struct pdu *pdu = &reply->frame->pdu;
    if (settlement->oldest.may_be_announced) {
        if (settlement->count == 1)
            pace_note_announced(&device->pace, reply->began_at - settlement->oldest.sent_at);
        return;
    }
    /* "Busy" comes at once, and another gateway's word that the device is silent is not its own. */
    if (says_busy(reply) || pdu_says_unreachable(pdu))
        return;
    time_us at_most_us = settlement->count > 1 ? reply->began_at - settlement->oldest.sent_at : 0;
    /* Quick retries would otherwise hide every slow reply, and never stop. */
    bool was_hurried = device->config.timeout_kind == TIMEOUT_AUTO && !reply->is_prompt &&
                       at_most_us < device->config.timeout_us;
    pace_note_reply(&device->pace, time_max(reply->took_us, was_hurried ? at_most_us : 0),
                    at_most_us);
    if (settlement->is_certain && settlement->newest.signature != 0)
        repertoire_note_answer(&device->repertoire, settlement->newest.signature, reply->took_us);
    bool is_last_frames = settlement->count == 1 && settlement->newest.serial == turn->serial &&
                          device->pace.rests.count > 0;
    if ((reply->is_prompt || is_last_frames) && !turn_is_probe(turn))
        pace_note_rest(&device->pace, turn->rest_us);
    /* A frame that is answered late was not missed. */
    for (size_t kind = 0; kind < MOMENT_KINDS; kind++)
        if (!settlement_fits_current(settlement) && !pause_is_proven(&device->pauses[kind]))
            device->pauses[kind] = (struct pause){.answered_us = device->pauses[kind].answered_us};
}

static void learn_recovery(const struct reply *reply, const struct turn *turn)
{
    struct device *device = reply->device;
    struct recovery *recovery = &device->recovery;
    if (says_busy(reply)) {
        recovery_step(recovery, RECOVERY_FRAME_LOST);
    } else if (reply->settlement.ends_turn) {
        device_note_in_step(device);
    } else if (!reply->is_prompt || turn->result != TURN_SILENT) {
        probes_excuse_guess(&device->probes); /* The device was busy, and not picky. */
        recovery_step(recovery, RECOVERY_OUT_OF_TURN);
    } else if (turn->kind == TURN_TRIAL) {
        recovery_step(recovery, RECOVERY_TRIAL_PROMPT);
    }
}

/* The reply is certain to be the answer to the current frame's request. */
static void learn_shape(struct device *device, const struct turn *turn, const struct pdu *reply)
{
    struct quirks *quirks = &device->quirks;
    struct span span;
    if (pdu_read_span(&turn->frame.pdu, &span) && pdu_holds(reply, span)) {
        probes_note_read(&device->probes, span);
        /* The entry of a guess that may be cut short has no signature: see turn.c. */
        if (turn->kind == TURN_GUESS && !repertoire_has(&device->repertoire, turn->signature))
            repertoire_note_answer(&device->repertoire, turn->signature, 0);
    }
    uint32_t bit = reply->bytes[0] < 32 ? 1U << reply->bytes[0] : 0;
    bool is_usual = reply->length == expectation_longest(&turn->frame.pdu, false);
    quirks->usual_functions =
        is_usual ? quirks->usual_functions | bit : quirks->usual_functions & ~bit;
}

static void learn_quirks(const struct reply *reply, const struct turn *turn)
{
    struct quirks *quirks = &reply->device->quirks;
    const struct settlement *settlement = &reply->settlement;
    const struct receiver *receiver = &reply->device->bus->line.receiver;
    quirks->replied_as = reply->frame->address;
    if (settlement->ends_turn) {
        /* One CRC in 256 reads the same in both orders. */
        const uint8_t *end = receiver->sent + turn->length;
        quirks->crc_order_is_known |= end[-1] != end[-2];
        quirks->is_refusing = false;
    } else if (settlement_fits_current(settlement) && !settlement->is_certain &&
               !turn_is_probe(turn)) {
        quirks->is_refusing = pdu_is_exception(&reply->frame->pdu) && !says_busy(reply);
    }
    if (settlement_fits_current(settlement) && settlement->is_certain)
        learn_shape(reply->device, turn, &reply->frame->pdu);
}

void learn_from_reply(const struct reply *reply, const struct turn *turn, time_us now)
{
    struct device *device = reply->device;
    const struct receiver *receiver = &device->bus->line.receiver;
    const struct pdu *pdu = &reply->frame->pdu;
    bool may_be_copy = !device->framing->numbered &&
                       reply->took_us < device->pace.replies.least_us / 2 &&
                       pdu_hash(pdu->bytes, pdu->length) == device->repeats.last_hash &&
                       reply->settlement.oldest.signature != device->repeats.last.signature &&
                       reply->began_at < device->repeats.last_at + device_timeout_us(device);
    if (!pdu_says_unreachable(&reply->frame->pdu))
        absence_note_heard(device, now);
    learn_tags(reply);
    learn_recovery(reply, turn);
    learn_times(reply, turn);
    learn_quirks(reply, turn);
    pace_note_heard(&device->pace, reply->is_awaited || settlement_fits_current(&reply->settlement),
                    receiver->last_byte_at);
    repeats_note_reply(&device->repeats, &reply->settlement.oldest, reply->frame, receiver);
    if (may_be_copy)
        repeats_suspect(&device->repeats, device->pace.typical_us);
}

void learn_from_stray(struct device *device)
{
    const struct line *line = &device->bus->line;
    bool is_in_turn = device == line->turn->device;
    pace_note_heard(&device->pace, is_in_turn, line->receiver.last_byte_at);
    recovery_step(&device->recovery, is_in_turn ? RECOVERY_FRAME_LOST : RECOVERY_OUT_OF_TURN);
}

void learn_from_repeat(struct device *device, const struct frame *copy, time_us delay_us)
{
    struct line *line = &device->bus->line;
    const struct expected_reply *last = &device->repeats.last.expected;
    bool tag_tells =
        copy && last->has_unique_tag && copy->tag == last->tag &&
        (!last->may_be_relabelled || device->quirks.tags == TAGS_KEPT || delay_us < GLUED_US);
    if (!tag_tells)
        repeats_note(&device->repeats, delay_us, device_timeout_us(device));
    /* What passed for the reply to a write may have been its echo. */
    if (copy && !device->framing->numbered && !device->wire.echo &&
        pdu_equal(&copy->pdu, &line->turn->frame.pdu))
        echo_step(&line->echo, ECHO_COPY_ALONE);
}

static void learn_echo(struct bus *bus, const struct turn *turn)
{
    struct echo *echo = &bus->line.echo;
    bool replied = turn->result >= TURN_UNCLEAR_REPLY;
    bool is_clean = !turn->heard_damage && turn->junk_bytes == 0;
    if (bus->framing->numbered || turn->result == TURN_CUT_OFF)
        return;
    if (turn->heard_copy && replied)
        echo_step(echo, turn->reply_is_copy ? ECHO_TWO_COPIES : ECHO_COPY_AND_REPLY);
    else if (turn->heard_copy)
        echo_step(echo, turn_reply_cannot_be_copy(turn, turn->device->is_broadcast)
                            ? ECHO_UNLIKE_REPLY
                            : ECHO_COPY_ALONE);
    else if (replied && is_clean && !turn->reply_is_copy)
        echo_step(echo, ECHO_REPLY_ALONE);
    else if (turn->heard_length == 0 && !turn->device->is_broadcast)
        echo_step(echo, ECHO_NOTHING_CAME);
}

static void learn_pause(const struct turn *turn, time_us now)
{
    struct device *device = turn->device;
    struct pause *pause = &device->pauses[turn->moment.kind];
    /* A read that is merely missed gets through on its retry, and is known from then on. */
    bool has_no_retry = turn->is_write || (device->config.retries == 0 && turn->kind != TURN_GUESS);
    bool was_proven = pause_is_proven(pause);
    if (turn->is_prompt)
        pause_note_answer(pause, turn->moment, turn->signature);
    else if (turn->result <= TURN_OVERDUE && turn->was_answering && !turn->has_excuse &&
             (turn->silence_is_evidence || has_no_retry))
        pause_note_miss(
            pause, turn->moment,
            (struct missed_frame){turn->signature, turn->silence_is_evidence, turn->is_write});
    if (!was_proven && pause_is_proven(pause))
        device_report(device,
                      (struct fault){.kind = FAULT_NEEDS_PAUSE,
                                     .detail = turn->moment.kind == AFTER_TIMEOUT
                                                   ? "pause_after_timeout"
                                                   : "gap",
                                     .value = pause->length_us},
                      now);
}

static void learn_from_silence(const struct turn *turn, time_us now)
{
    struct device *device = turn->device;
    device->pace.unsure_us = 0;
    if (turn->was_answering && turn->kind != TURN_GUESS)
        repertoire_note_silence(&device->repertoire, turn->signature, now);
    if (turn->silence_is_evidence || (!device->presence.has_answered && !turn_is_probe(turn)))
        probes_excuse_guess(&device->probes); /* The device is away, and not picky. */
    if (device->config.crc_high_first && !device->quirks.crc_order_is_known)
        device->quirks.takes_crc_low_first = !device->quirks.takes_crc_low_first;
}

void learn_from_turn(struct bus *bus, const struct turn *turn, time_us now)
{
    struct device *device = turn->device;
    pace_note_turn_end(&device->pace, now);
    learn_echo(bus, turn);
    if (device->is_broadcast)
        return;
    /* A frame like the device's last reply came during this turn. If the turn's own reply came too,
     * that frame was a repeat. */
    if (turn->repeat_us != NEVER && turn->result >= TURN_UNCLEAR_REPLY)
        learn_from_repeat(device, NULL, turn->repeat_us);
    if (!turn->had_company)
        learn_pause(turn, now);
    /* Frames that were lost together count as one. */
    bool is_counted = device->presence.lost_frames > 0 && turn->had_company &&
                      turn->started_at < device->presence.lost_since;
    if (turn->result >= TURN_UNCLEAR_REPLY || is_counted)
        return;

    bool was_heard = turn->result == TURN_DAMAGED || turn->result == TURN_MISSHAPEN;
    /* The first sample of `rests` is only an assumption: see pace_rested_us(). */
    uint64_t rests = device->pace.rests.count;
    if ((rests == 1 || (was_heard && rests > 1)) && turn->kind == TURN_REQUEST)
        pace_note_rest(&device->pace, turn->rest_us);
    if (turn->kind == TURN_GUESS &&
        (turn->result == TURN_SILENT || turn->result == TURN_MISSHAPEN)) {
        probes_note_lost_guess(&device->probes, now);
    } else if (!turn_is_probe(turn)) {
        recovery_step(&device->recovery,
                      turn->kind == TURN_TRIAL ? RECOVERY_TRIAL_LOST : RECOVERY_FRAME_LOST);
    }
    if (turn->result == TURN_SILENT) {
        learn_from_silence(turn, now);
        presence_step(&device->presence,
                      turn->silence_is_evidence ? PRESENCE_KNOWN_FRAME_LOST
                                                : PRESENCE_UNKNOWN_FRAME_LOST,
                      now);
    }
}
