#include "gateway/line/turn.h"

#include "gateway/bus.h"
#include "gateway/diagnosis/diagnose.h"
#include "gateway/line/learn.h"
#include "gateway/line/patience.h"
#include "gateway/line/plan.h"
#include "gateway/modbus/odd_length.h"
#include "gateway/queue/finish.h"
#include "gateway/queue/intake.h"
#include "gateway/queue/merge.h"

#include <assert.h>
#include <string.h>

#define SENDING_JITTER_US (10 * MILLISECONDS)

static size_t encode(const struct device *device, const struct frame *frame,
                     const struct expected_reply *expected)
{
    struct line *line = &device->bus->line;
    /* Data that repeats its own request is far likelier to be an echo. */
    bool may_come_back = !device->framing->translator && !device->is_broadcast &&
                         !pdu_brings_data(frame->pdu.bytes[0]) &&
                         expectation_fits(&expected->expectation, &frame->pdu);
    line->receiver.echo_noticed = echo_is_expected(&line->echo);
    size_t length = receiver_send(&line->receiver, frame, may_come_back);
    if (device->config.crc_high_first && !device->quirks.takes_crc_low_first)
        rtu_swap_crc(line->receiver.sent, length);
    return length;
}

static struct moment moment_of(const struct line *line, const struct device *device, time_us now)
{
    time_us heard_at = line->receiver.last_byte_at;
    if (line->timeout.ended_at > heard_at)
        return (struct moment){
            AFTER_TIMEOUT, line->timeout.device == device ? NEVER : now - line->timeout.ended_at};
    return (struct moment){device->pace.heard_at == heard_at ? AFTER_OWN_REPLY : AFTER_NEIGHBOUR,
                           now - heard_at};
}

static void describe(struct turn *turn, const struct request *request, const struct plan *plan,
                     time_us now)
{
    struct device *device = request->device;
    const struct bus *bus = device->bus;
    bool has_excuse = ledger_awaits_announced(&bus->ledger, device->address) ||
                      (device->config.crc_high_first && !device->quirks.crc_order_is_known);
    memset(&turn->device, 0, offsetof(struct turn, heard) - offsetof(struct turn, device));
    turn->device = device;
    turn->frame = plan->frame;
    turn->kind = plan->kind;
    turn->signature = signature_of(&plan->frame.pdu);
    turn->is_write = !request->is_read && !turn_is_probe(turn);
    turn->is_survey = request->master->surveyed;
    turn->is_for_write = !request->is_read;
    turn->phase = device->is_broadcast ? TURN_BROADCASTING : TURN_AWAITING;
    turn->was_answering = presence_is_answering(&device->presence);
    turn->silence_is_evidence = !has_excuse && repertoire_has(&device->repertoire, turn->signature);
    turn->moment = moment_of(&bus->line, device, now);
    turn->has_excuse = has_excuse;
    turn->rest_us = device->flight.frames > 0 ? 0 : pace_rested_us(&device->pace, now);
    turn->started_at = now;
    turn->repeat_us = NEVER;
}

/* A guess may run past the device's last register, and some devices then send what they have. */
static bool may_be_cut_short(const struct plan *plan, const struct request *request)
{
    struct span guessed, asked;
    return plan->kind == TURN_GUESS && pdu_read_span(&plan->frame.pdu, &guessed) &&
           (pdu_read_span(&request->pdu, &asked) || pdu_write_span(&request->pdu, &asked)) &&
           span_end(guessed) > span_end(asked) && !request->device->framing->translator;
}

static void trace_sending(struct bus *bus, const struct request *request, time_us now)
{
    const struct line *line = &bus->line;
    const struct turn *turn = line->turn;
    struct trace trace = {
        .kind = turn_is_probe(turn)                          ? TRACE_PROBE
                : request->transaction.tries.request_id != 0 ? TRACE_RETRY
                                                             : TRACE_REQUEST,
        .address = turn->frame.address,
        .bytes = line->receiver.sent,
        .length = turn->length,
        .pdu = &turn->frame.pdu,
        .is_request = true,
        .request = request,
        .elapsed_us = now - line->quiet_from,
    };
    bus_trace(bus, trace, now);
}

/* Once a frame of the request's own is out, its reply could be older than a newcomer's request. */
static void gather_riders(struct request *request, bool probe)
{
    if (request->is_read && !request->transaction.sent && request->device->config.share_reads)
        queue_gather(request);
    if (!request->transaction.sent && !probe)
        merge_gather(request);
}

/* Returns the spare turn that ended last. It still holds its frame, which tells what was last
 * sent. */
static struct turn *spare_turn(const struct line *line)
{
    return CONTAINER_OF(line->spare_turns.previous, struct turn, in_line);
}

static void join_line(struct line *line, struct turn *turn)
{
    turn->had_company = !list_empty(&line->turns);
    if (turn->had_company)
        CONTAINER_OF(line->turns.previous, struct turn, in_line)->had_company = true;
    list_append(&line->turns, &turn->in_line);
    line->turn = turn;
}

struct bus_action turn_begin(struct bus *bus, const struct choice *choice, const struct plan *plan,
                             time_us now)
{
    struct line *line = &bus->line;
    struct turn *turn = spare_turn(line);
    struct request *request = choice->request;
    struct device *device = request->device;
    assert(flight_has_room(bus, now) && request->write_slot == WRITE_SLOT_NONE);
    struct expected_reply expected = device_expected_reply(device, &plan->frame);
    describe(turn, request, plan, now);
    join_line(line, turn);
    turn->length = encode(device, &turn->frame, &expected);
    turn->sent_at = now + device->wire.turnaround_us + wire_time_us(&device->wire, turn->length);
    struct waiting waiting = patience_for_turn(request, turn, now);
    turn->timeout_us = waiting.timeout_us;
    turn->timeout_at = turn->sent_at + waiting.timeout_us + waiting.delivery_us;
    turn->wait_until = turn->timeout_at - waiting.saving_us;
    trace_sending(bus, request, now);

    bool probe = turn_is_probe(turn);
    pace_note_frame(&device->pace, probe || request->transaction.tries.frames > 0, now);
    gather_riders(request, probe);
    flight_note_begin(request, &turn->frame.pdu, choice->priority);
    transaction_note_sent(request, &turn->frame.pdu, probe, now);
    turn->choice = *choice;
    request->serving = &turn->choice;
    bool is_loose = may_be_cut_short(plan, request); /* Then no reply shows that it works. */
    if (is_loose)
        expectation_loosen(&expected.expectation);
    if (!device->is_broadcast)
        ledger_add(&bus->ledger, (struct ledger_entry){
                                     .expected = expected,
                                     .signature = is_loose ? 0 : turn->signature,
                                     .request_id = probe ? ++bus->queue.request_ids
                                                         : request->transaction.tries.request_id,
                                     .sent_at = turn->sent_at,
                                     .expires_at = NEVER});
    turn->serial = bus->ledger.serial;
    if (turn->kind == TURN_TRIAL)
        recovery_begin_trial(&device->recovery, plan->trial_weight);

    line->numbering = plan->numbering;
    line->uart = device->config.uart;
    line->receiver.wire = device->wire;
    line->quiet_from = turn->sent_at;
    bus->bytes_sent += turn->length;
    return (struct bus_action){.kind = BUS_SEND,
                               .bytes = line->receiver.sent,
                               .length = turn->length,
                               .uart = line->uart,
                               .deadline = NEVER};
}

void turn_note_sent(struct bus *bus, time_us sent_at)
{
    struct line *line = &bus->line;
    struct turn *turn = line->turn;
    time_us delay_us = time_max(sent_at - turn->sent_at, 0);
    line->quiet_from = time_max(line->quiet_from, sent_at);
    if (!turn->device)
        return;
    turn->sent_at += delay_us;
    turn->timeout_at += delay_us;
    turn->wait_until += delay_us;
    if (!turn->device->is_broadcast)
        ledger_note_sent(&bus->ledger, turn->serial, turn->sent_at);
    /* Nothing was read meanwhile, so a late reply may have been waiting, and would seem prompt. */
    if (turn->kind == TURN_TRIAL && delay_us > SENDING_JITTER_US)
        recovery_begin_trial(&turn->device->recovery, 1);
}

/* The cost runs from the silence before the turn to the end of any pause after it. */
static time_us cost_us(const struct line *line, const struct turn *turn, time_us now)
{
    time_us end = time_max(time_max(now, line->paused_until), line->timeout.clear_at);
    return turn->device->config.gap_us + end - turn->started_at;
}

/* Whatever the device has left over from a request, or still lacks, must not meet the next frame. A
 * connection is made anew; on a line, the device is given time to drop it. */
static void clear_leftovers(struct bus *bus, const struct turn *turn, time_us now)
{
    struct line *line = &bus->line;
    const struct request *request = turn->choice.request;
    bool is_odd = odd_length(&turn->frame.pdu);
    if (turn->was_understood)
        return;
    if (wire_is_byte_stream(&bus->config.wire)) {
        if (!is_odd &&
            (!odd_length_to_some(&turn->frame.pdu) || presence_is_offline(&turn->device->presence)))
            return;
        line->is_spoilt = true;
    } else if (is_odd && bus->config.wire.framing == FRAMING_RTU &&
               (turn->result != TURN_ANSWERED || odd_length_holds_crc(&turn->frame))) {
        time_us rest_from = time_max(turn->sent_at, line->quiet_from);
        line->paused_until = time_max(line->paused_until, rest_from + SLAVE_PATIENCE_US);
    } else {
        return;
    }
    if (is_odd)
        bus_report(bus,
                   (struct fault){
                       .kind = FAULT_ODD_LENGTH,
                       .master = request->master,
                       .request = &request->pdu,
                       .detail = line->is_spoilt
                                     ? "reconnecting, so that the next request is not misread"
                                     : "the line rests, so that the next request is not misread"},
                   now);
}

void turn_release(struct request *request, bool timed_out, time_us now)
{
    struct bus *bus = request->device->bus;
    const struct turn *turn = CONTAINER_OF(request->serving, struct turn, choice);
    clear_leftovers(bus, turn, now);
    if (turn->result == TURN_ANSWERED)
        flight_note_answer(request, turn->had_company, now - turn->started_at, now);
    scheduler_charge(&turn->choice, cost_us(&bus->line, turn, now), timed_out, now);
    queue_end_serving(request);
}

/* Looks through all that has come for a reply in a shape that a key would allow for. */
static struct misfit find_misfit(const struct bus *bus)
{
    const struct turn *turn = bus->line.turn;
    bool echoes = bus->config.wire.echo || echo_is_present(&bus->line.echo);
    bool reads = pdu_brings_data(turn->frame.pdu.bytes[0]);
    size_t skipped = 0;
    if (turn->heard_copy && (echoes || reads || turn->heard_length > turn->length))
        skipped = turn->length < turn->heard_length ? turn->length : turn->heard_length;
    struct misfit misfit = misfit_of_bytes(turn->device, &turn->frame, turn->heard + skipped,
                                           turn->heard_length - skipped);
    /* A reply that has four bytes of data and lacks its byte count looks like another master's
     * read. No other reply does. */
    bool may_be_data = expectation_longest(&turn->frame.pdu, false) == 2 + 4 &&
                       turn->heard[skipped + 1] == turn->frame.pdu.bytes[0];
    bool is_request = turn->heard_request && misfit_is_shapeless(misfit) && !may_be_data;
    return is_request ? (struct misfit){.kind = MISFIT_NONE} : misfit;
}

/* Gives the turn its result. */
static void conclude(struct bus *bus, enum ending ending, time_us now)
{
    struct turn *turn = bus->line.turn;
    if (ending == ENDING_CUT_OFF && turn->result < TURN_CUT_OFF)
        turn->result = TURN_CUT_OFF;
    if (turn->result > TURN_MISSHAPEN || turn->device->is_broadcast)
        return;
    turn->misfit = find_misfit(bus);
    if (turn->misfit.kind != MISFIT_NONE)
        turn->result = TURN_MISSHAPEN;
    else if (turn->result == TURN_SILENT && now < turn->timeout_at)
        turn->result = TURN_OVERDUE;
}

static enum miss miss_of(const struct turn *turn, enum ending ending)
{
    static const enum miss misses[] = {
        [TURN_SILENT] = MISS_SILENCE,    [TURN_OVERDUE] = MISS_OVERDUE,
        [TURN_DAMAGED] = MISS_GARBLED,   [TURN_MISSHAPEN] = MISS_GARBLED,
        [TURN_BUSY] = MISS_BUSY,         [TURN_OLDER_REPLY] = MISS_GARBLED,
        [TURN_CUT_OFF] = MISS_CUT_OFF,   [TURN_UNCLEAR_REPLY] = MISS_PROGRESS,
        [TURN_ANSWERED] = MISS_PROGRESS,
    };
    return ending == ENDING_OUT_OF_STEP ? MISS_FINAL : misses[turn->result];
}

/* A slave built on libmodbus takes whatever comes within 500 ms of a request to its neighbour for
 * that neighbour's reply. The least timeout ends at just that moment, so it is drawn out. After a
 * much shorter one, only a device that proves to need it gets the pause. */
static void pause_after_timeout(struct bus *bus, time_us now)
{
    struct line *line = &bus->line;
    const struct turn *turn = line->turn;
    bool is_drawn_out =
        now - turn->sent_at >= SLAVE_PATIENCE_US * 4 / 5 && bus->config.wire.framing == FRAMING_RTU;
    bus_trace(bus,
              (struct trace){.kind = TRACE_TIMEOUT,
                             .address = turn->frame.address,
                             .request = bus->line.turn->choice.request,
                             .elapsed_us = now - turn->sent_at},
              now);
    line->paused_until = time_max(line->paused_until, now + bus->config.pause_after_timeout_us);
    line->timeout =
        (struct timeout){turn->device, now, is_drawn_out ? turn->sent_at + SLAVE_PATIENCE_US : now};
}

/* Returns until when the reply may well come, although the turn is over. Reads may risk colliding
 * with that reply, but writes wait, since they have only one try. */
static time_us reply_due_until(const struct turn *turn)
{
    if (turn->result != TURN_OVERDUE && turn->result != TURN_UNCLEAR_REPLY)
        return LONG_AGO;
    bool was_hasty =
        turn->device->config.timeout_kind == TIMEOUT_AUTO && turn->kind == TURN_REQUEST;
    return turn->result == TURN_OVERDUE || was_hasty ? turn->timeout_at : turn->wait_until;
}

static void close_entry(struct bus *bus, time_us now)
{
    struct line *line = &bus->line;
    const struct turn *turn = line->turn;
    if (turn->misfit.kind == MISFIT_SIZE) /* The reply to a shorter read might fit its entry. */
        ledger_disown(&bus->ledger, turn->serial);
    if (turn->misfit.kind != MISFIT_NONE && !misfit_is_shapeless(turn->misfit) &&
        turn->heard_request)
        line->yield.until = LONG_AGO;
    /* A wait that was cut short does not shorten the time in which the reply may come. */
    time_us timeout_at =
        time_max(turn->timeout_at,
                 turn->sent_at + time_max(turn->timeout_us, turn->device->config.timeout_us));
    ledger_close(&bus->ledger, turn->serial,
                 time_max(now, timeout_at) + device_late_window_us(turn->device),
                 reply_due_until(turn));
}

static void leave_line(struct bus *bus, struct turn *turn, time_us now)
{
    struct line *line = &bus->line;
    bool is_answered = turn->result == TURN_ANSWERED;
    for (struct link *at = turn->in_line.next; is_answered && at != &line->turns; at = at->next)
        patience_restart(CONTAINER_OF(at, struct turn, in_line), now);
    flight_note_end(turn->device, turn->is_for_write, turn->choice.priority);
    meter_add(&bus->busy_us, (uint64_t)cost_us(line, turn, now) / config_in_flight(&bus->config),
              now);
    list_append(&line->spare_turns, &turn->in_line);
    turn->device = NULL;
    line->used_at = now;
}

void turn_end(struct bus *bus, enum ending ending, time_us now)
{
    struct line *line = &bus->line;
    struct turn *turn = line->turn;
    struct device *device = turn->device;
    assert(device);
    conclude(bus, ending, now);
    if (!turn->is_survey || turn->result != TURN_SILENT) {
        learn_from_turn(bus, turn, now);
        diagnose_turn(bus, turn, now);
        line->is_stalled |= stall_note_turn(&line->stall, turn, now);
    }
    if (device->is_broadcast)
        line->paused_until = turn->sent_at + bus->config.broadcast_pause_us;
    else if (turn->result <= TURN_OVERDUE)
        pause_after_timeout(bus, now);
    close_entry(bus, now);

    struct request *request = turn->choice.request;
    if (request)
        turn_release(request, !device->is_broadcast && now >= turn->timeout_at, now);
    leave_line(bus, turn, now);
    line->is_spoilt |= line->is_stalled || ending == ENDING_OUT_OF_STEP;

    intake_wake_held(device);
    if (request && device->is_broadcast && !line->is_sending && now >= turn->sent_at) {
        pdu_make_acknowledgement(&request->reply, &request->pdu);
        queue_finish(request, OUTCOME_BROADCAST, now);
    } else if (request) {
        time_us spent_us = time_min(now - turn->sent_at, turn->timeout_us);
        if (turn->result == TURN_CUT_OFF && turn->had_company)
            transaction_take_shared_loss(request);
        else
            transaction_take_miss(request, turn_is_probe(turn), miss_of(turn, ending), spent_us,
                                  now);
        plan_after_miss(request, now);
    }
    intake_review(device, now);
}

void turn_cut_off(struct bus *bus, const struct device *device, time_us now)
{
    LIST_EACH (at, &bus->line.turns) {
        struct turn *turn = CONTAINER_OF(at, struct turn, in_line);
        if (device && turn->device != device)
            continue;
        bus->line.turn = turn;
        turn_end(bus, ENDING_CUT_OFF, now);
    }
}

void turn_attend(struct bus *bus, int32_t tag)
{
    struct line *line = &bus->line;
    LIST_EACH (at, &line->turns) {
        line->turn = CONTAINER_OF(at, struct turn, in_line);
        if (line->turn->frame.tag == tag || !line->turn->had_company)
            return;
    }
    line->turn = spare_turn(line);
}
