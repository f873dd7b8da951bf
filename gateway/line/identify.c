#include "gateway/line/identify.h"

#include "gateway/bus.h"

#include <string.h>

#define QUICK_REPEAT_US (100 * MILLISECONDS)
enum {
    ANNOUNCE_TIMEOUTS = 3
};

static bool answers_as(const struct device *device, uint8_t address)
{
    const struct device_config *config = &device->config;
    if (address == device->address)
        return true;
    return config->has_reply_address
               ? address == config->reply_address
               : config->any_reply_address && address == device->quirks.replied_as;
}

static bool answers_as_anyone(const struct device *device)
{
    return device && device->config.any_reply_address && !device->config.has_reply_address;
}

/* Returns a device that owes a reply and answers with this address, or NULL. If `frame` is given,
 * it must fit what the device owes. If there are several such devices, this sets `*rivals` and
 * prefers the device that is being asked. */
static struct device *device_owing(const struct bus *bus, uint8_t address,
                                   const struct frame *frame, bool *rivals)
{
    struct device *found = NULL;
    for (size_t i = 0; i < bus->ledger.count; i++) {
        const struct ledger_entry *entry = &bus->ledger.entries[i];
        struct device *device = bus->devices[entry->expected.address];
        if (device == found || !answers_as(device, address))
            continue;
        if (frame && !ledger_fits(&bus->ledger, entry,
                                  &(struct frame){device->address, frame->tag, frame->pdu}))
            continue;
        *rivals |= found != NULL;
        if (!found || device == bus->line.turn->device)
            found = device;
    }
    return found;
}

/* A device that owes nothing may still repeat itself. Of several, the last to have spoken. */
static struct device *known_as(const struct bus *bus, uint8_t address)
{
    struct device *found = bus->devices[address];
    for (unsigned i = 0; i < UNIT_COUNT; i++) {
        struct device *device = bus->devices[i];
        if (device && answers_as(device, address) &&
            (!found || device->repeats.last_at > found->repeats.last_at))
            found = device;
    }
    return found;
}

struct device *identify_speaker(const struct bus *bus, uint8_t address)
{
    struct device *asked = bus->line.turn->device;
    if (asked && answers_as(asked, address))
        return asked;
    bool rivals = false;
    struct device *device = device_owing(bus, address, NULL, &rivals);
    if (device)
        return device;
    return answers_as_anyone(asked) ? asked : known_as(bus, address);
}

static bool is_awaited(const void *context, uint8_t address)
{
    const struct bus *bus = context;
    const struct device *device = identify_speaker(bus, address);
    return device && ledger_awaits(&bus->ledger, device->address);
}

/* A driver switching on or off leaves a stray 00 or FF, which should hold nothing up. */
static bool is_plausible(const struct bus *bus, uint8_t address, const uint8_t *pdu, size_t have)
{
    if (bus->framing->numbered || (address >= 1 && address <= SERIAL_ADDRESS_MAX))
        return true;
    return is_awaited(bus, address) &&
           (have == 0 || ledger_awaits(&bus->ledger, address) ||
            ledger_awaits_function(&bus->ledger, identify_speaker(bus, address)->address,
                                   pdu[0] & ~EXCEPTION_FLAG));
}

static int measure_reply(const void *context, uint8_t address, const uint8_t *pdu, size_t have)
{
    const struct bus *bus = context;
    if (!is_plausible(bus, address, pdu, have))
        return LENGTH_INVALID;
    if (have == 0)
        return LENGTH_NEEDS_MORE;
    const struct device *device = identify_speaker(bus, address);
    if (!device) {
        int length = pdu_reply_length(pdu, have);
        return length == LENGTH_UNKNOWN ? LENGTH_INVALID : length;
    }
    const struct length_rule *rule = device_length_rule(device, pdu[0]);
    if (rule)
        return pdu_counted_length(rule->base, rule->count_at, pdu, have);
    /* A diagnostic has one word of data by the book, and any amount in practice. */
    int length = pdu_reply_length(pdu, have);
    bool is_open =
        length == LENGTH_UNKNOWN || (pdu[0] == FUNCTION_DIAGNOSTICS && length > 0 &&
                                     ledger_awaits_function(&bus->ledger, device->address, pdu[0]));
    return is_open ? ledger_reply_length(&bus->ledger, device->address, pdu, have) : length;
}

static struct leeway leeway_of(const void *context, uint8_t address, const uint8_t *pdu,
                               size_t have)
{
    const struct bus *bus = context;
    const struct device *device = identify_speaker(bus, address);
    if (!device || have == 0)
        return (struct leeway){0};
    struct leeway leeway = {.crc_high_first = device->config.crc_high_first,
                            .any_length = device->config.any_length};
    if (device_length_rule(device, pdu[0]))
        return leeway;
    if (pdu[0] == FUNCTION_DIAGNOSTICS)
        leeway.other_length = (int)time_max(pdu_reply_length(pdu, have), 0);
    else if (pdu[0] == FUNCTION_WRITE_COIL || pdu[0] == FUNCTION_WRITE_REGISTER)
        leeway.other_length = ledger_echo_length(&bus->ledger, device->address, pdu[0]);
    else if (pdu[0] & EXCEPTION_FLAG &&
             ledger_awaits_function(&bus->ledger, device->address, pdu[0] & ~EXCEPTION_FLAG))
        leeway.other_length = 3;
    return leeway;
}

/* Another master's requests. */
static int measure_request(const void *context, uint8_t address, const uint8_t *pdu, size_t have)
{
    const struct bus *bus = context;
    int length = pdu_request_length(pdu, have);
    bool plausible =
        (address >= 1 && address <= SERIAL_ADDRESS_MAX) || ledger_awaits(&bus->ledger, address);
    return length == LENGTH_UNKNOWN || !plausible ? LENGTH_INVALID : length;
}

static struct leeway request_leeway(const void *context, uint8_t address, const uint8_t *pdu,
                                    size_t have)
{
    const struct device *device = ((const struct bus *)context)->devices[address];
    (void)pdu, (void)have;
    return (struct leeway){.crc_high_first = device && device->config.crc_high_first &&
                                             !device->quirks.takes_crc_low_first};
}

struct interest identify_interest(const struct bus *bus)
{
    const struct device *asked = bus->line.turn->device;
    bool shared = !bus->framing->numbered && !bus->framing->translator;
    return (struct interest){
        .wanted = {measure_reply, bus, leeway_of},
        .overheard = {shared ? measure_request : NULL, bus, request_leeway},
        .concerns = is_awaited,
        .context = bus,
        .patience_us =
            asked ? time_max(asked->config.timeout_us, bus->framing->character_timeout_us) : 0,
    };
}

/* Some devices answer a broadcast. It has no entry, so that answer would settle another frame's. */
static bool answers_broadcast(const struct device *device, const struct pdu *pdu)
{
    const struct frame *last = &device->bus->line.turn->frame;
    if (!device->bus->config.broadcast || last->address != 0 ||
        (pdu->bytes[0] & ~EXCEPTION_FLAG) != last->pdu.bytes[0])
        return false;
    struct expected_reply expected = device_expected_reply(device, last);
    return pdu_is_exception(pdu) || expectation_fits(&expected.expectation, pdu);
}

/* Returns the device that the frame comes from. That is NULL if two devices answer with this
 * address and the frame could be either's, unless a transaction ID tells them apart or
 * any_reply_address accepts the risk. */
static struct device *speaker_of(const struct bus *bus, const struct frame *frame)
{
    bool rivals = false;
    struct device *device = device_owing(bus, frame->address, frame, &rivals);
    if (device)
        return rivals && !bus->framing->numbered && !answers_as_anyone(device) ? NULL : device;
    return identify_speaker(bus, frame->address);
}

/* True if the exception repeats the device's last reply, and no request of that function is
 * awaited. The ledger would give it to a request of another function, since some devices put the
 * wrong function in an exception. But this device has just shown that it does not. */
static bool repeats_refusal(const struct device *device, const struct pdu *pdu)
{
    const struct repeats *repeats = &device->repeats;
    uint8_t function = repeats->last.expected.expectation.start[0];
    return pdu->bytes[0] == (function | EXCEPTION_FLAG) &&
           pdu_hash(pdu->bytes, pdu->length) == repeats->last_hash &&
           !ledger_awaits_function(&device->bus->ledger, device->address, function);
}

/* True if a frame that looks like the last reply, but has another ID, is no repeat. A repeat
 * changes its ID only if a converter relabels it. If the device has never been seen to do that, and
 * the frame comes long after the last reply, it more likely answers a frame that the ledger has
 * given up on. */
static bool answers_later_frame(const struct device *device, const struct frame *frame,
                                time_us began_at)
{
    const struct repeats *repeats = &device->repeats;
    return repeats->last.expected.has_unique_tag && frame->tag != repeats->last_tag &&
           device->quirks.tags != TAGS_RELABELLED && began_at > repeats->last_at + QUICK_REPEAT_US;
}

/* A prompt reply to the last trial shows that the device owes nothing else. */
static void judge_trial(struct device *device, const struct frame *frame, time_us began_at,
                        time_us now)
{
    struct bus *bus = device->bus;
    const struct turn *turn = bus->line.turn;
    if (turn->device != device || turn->kind != TURN_TRIAL || turn->result != TURN_SILENT ||
        !recovery_trial_suffices(&device->recovery) || pdu_exception(&frame->pdu) == EXCEPTION_BUSY)
        return;
    struct settlement found = ledger_find(&bus->ledger, frame);
    if (found.count > 1 && settlement_fits_current(&found) &&
        pace_is_prompt(&device->pace, time_max(began_at - turn->sent_at, 0))) {
        ledger_strike(&bus->ledger, device->address, turn->serial - 1, now);
        device->counters.timed_resyncs++;
    }
}

/* "Busy" is passed on only if it settles the last frame of a request. Otherwise a retry has drawn
 * it, and the device is still at work on the first try. */
static struct reply settle(struct device *device, const struct frame *frame, time_us began_at,
                           time_us now)
{
    struct ledger *ledger = &device->bus->ledger;
    time_us unordered_us =
        time_max(ANNOUNCE_TIMEOUTS * device_timeout_us(device), 2 * device->pace.announced_us);
    judge_trial(device, frame, began_at, now);
    struct reply reply = {device, .settlement = ledger_settle(ledger, frame, unordered_us, now),
                          .began_at = began_at};
    const struct settlement *found = &reply.settlement;
    bool is_busy = pdu_exception(&frame->pdu) == EXCEPTION_BUSY;
    /* A device with a backlog began on this frame only after its last reply. One that gives the
     * same size to every read may be answering a guess. */
    const struct turn *turn = device->bus->line.turn;
    bool may_answer_guess = turn->device == device && turn->kind == TURN_GUESS &&
                            turn->result == TURN_SILENT &&
                            turn->frame.pdu.bytes[0] == frame->pdu.bytes[0];
    time_us asked_at = may_answer_guess ? turn->sent_at : found->newest.sent_at;
    if (device->repeats.last_exception != EXCEPTION_BUSY && !device->takes_company)
        asked_at = time_max(asked_at, device->pace.heard_at);
    reply.took_us = time_max(began_at - asked_at, 0);
    reply.is_prompt = settlement_fits_current(found) && !is_busy &&
                      (found->ends_turn || pace_is_prompt(&device->pace, reply.took_us));
    /* What seems relabelled may be a long-forgotten reply, whose ID a neighbour has used again. */
    reply.is_answer = found->is_certain && !found->was_relabelled &&
                      !(is_busy && ledger_awaits_request(ledger, found->oldest.request_id));
    return reply;
}

struct match identify_frame(struct bus *bus, const struct frame *heard, time_us began_at,
                            time_us now)
{
    struct device *device = speaker_of(bus, heard);
    if (!device || device->is_broadcast)
        return (struct match){.kind = MATCH_NOBODY};
    if (answers_broadcast(device, &heard->pdu))
        return (struct match){.kind = MATCH_BROADCAST, .device = device};

    struct frame frame = *heard;
    frame.address = device->address;
    const struct repeats *repeats = &device->repeats;
    bool like_last = began_at <= repeats->last_at + device_timeout_us(device) &&
                     repeats_fit(repeats, &bus->ledger, &frame);
    struct match match = {.kind = MATCH_REPEAT, .device = device};
    /* On a pty, a reply is complete sooner than its baud rate allows, and `began_at` too early. */
    const struct turn *turn = bus->line.turn;
    bool asked_since = device == turn->device && turn->started_at >= repeats_until(repeats);
    bool is_due = began_at < repeats_until(repeats) && !asked_since;
    if (like_last && (is_due || repeats_refusal(device, &frame.pdu)))
        return match;

    match.reply = settle(device, &frame, began_at, now);
    match.reply.frame = heard;
    /* A device that is late with one read, and cuts its reply short, has repeated nothing. */
    bool may_be_cut_short =
        device != turn->device && device->pace.asked_at > repeats->last_at &&
        ledger_awaits_function(&bus->ledger, device->address, frame.pdu.bytes[0]);
    if (match.reply.settlement.count > 0)
        match.kind = MATCH_REPLY;
    else if (!like_last || may_be_cut_short || answers_later_frame(device, &frame, began_at))
        match.kind = MATCH_NOBODY;
    return match;
}

/* True if the bytes become a valid frame once the start that is expected is put in their place; or,
 * where that start is the whole reply, if only one byte of the CRC is wrong. */
static bool can_be_repaired(const uint8_t *bytes, size_t length, const struct expected_reply *reply)
{
    const struct expectation *expected = &reply->expectation;
    struct frame frame = {.address = reply->address};
    pdu_set(&frame.pdu, bytes + 1, length - framing_rtu.overhead);
    memcpy(frame.pdu.bytes, expected->start, expected->start_length);
    uint8_t repaired[FRAME_MAX];
    framing_rtu.encode(&frame, repaired);
    unsigned crc_errors =
        (repaired[length - 2] != bytes[length - 2]) + (repaired[length - 1] != bytes[length - 1]);
    if (memcmp(repaired, bytes, length - 2) != 0)
        return crc_errors == 0;
    return crc_errors == 1 && expected->start_length == frame.pdu.length;
}

bool identify_damaged_reply(const struct bus *bus)
{
    const struct line *line = &bus->line;
    const struct turn *turn = line->turn;
    const struct device *device = turn->device;
    uint8_t function = turn->frame.pdu.bytes[0];
    size_t echo = turn->heard_copy ? turn->length : 0;
    size_t length = framing_rtu.overhead + expectation_longest(&turn->frame.pdu, false);
    if (turn->heard_length != echo + length || bus->framing != &framing_rtu ||
        turn->result > TURN_DAMAGED || turn->heard_request)
        return false;

    /* A reply of another shape, an echo or an older reply may be damaged at just this length too,
     * so each of those must be ruled out. */
    if (function >= 32 || !(device->quirks.usual_functions >> function & 1) ||
        (!turn->heard_copy && (line->echo.state != ECHO_ABSENT || bus->config.wire.echo)))
        return false;
    struct expected_reply expected = device_expected_reply(device, &turn->frame), any = expected;
    expectation_loosen(&any.expectation);
    return ledger_first_overlap(&bus->ledger, &any) == turn->serial &&
           (turn->heard_damage || can_be_repaired(turn->heard + echo, length, &expected));
}
