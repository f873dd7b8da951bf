#include "gateway/device/device.h"

#include <stdlib.h>

struct device *device_create(struct bus *bus, uint8_t address)
{
    struct device *device = calloc(1, sizeof *device);
    if (!device)
        return NULL;
    device->bus = bus;
    device->address = address;
    device->quirks.replied_as = NONE;
    pace_init(&device->pace);
    repeats_init(&device->repeats);
    recovery_init(&device->recovery);
    tolerance_init(&device->merging);
    device->absence = ABSENCE_AT_FIRST;
    device->stops.arrived_at = device->stops.due_at = LONG_AGO;
    device->record = RECORD_AT_FIRST;
    device->quality = QUALITY_AT_FIRST;
    return device;
}

void device_destroy(struct device *device)
{
    cache_free(&device->cache);
    free(device->unconfirmed);
    free(device);
}

bool device_suits_company(const struct device *device)
{
    const struct device_config *config = &device->config;
    return device->framing->numbered && !config->any_transaction_id &&
           config->transaction_ids.count == 0 && config->gap_us == 0;
}

bool device_configure(struct device *device, const struct device_config *config,
                      const struct bus_config *bus)
{
    device->is_broadcast = bus->broadcast && device->address == 0;
    if (config->max_read != device->config.max_read)
        cache_empty(&device->cache); /* Its long blocks were cut in other places. */
    device->config = *config;
    device->wire = wire_at(&bus->wire, config->uart);
    device->framing = framing_of(bus->wire.framing);
    device->config.gap_us = time_max(config->gap_us, wire_gap_us(&device->wire));
    if (bus->listens) /* It waits for other masters' replies, whose timeouts it cannot change. */
        device->config.timeout_kind = TIMEOUT_FIXED;
    device->takes_company = config_in_flight(bus) > 1 && device_suits_company(device);
    device->config.cache = NULL;
    device->config.cache_count = 0;
    return cache_configure(&device->cache, config->cache, config->cache_count);
}

const struct length_rule *device_length_rule(const struct device *device, uint8_t function)
{
    for (size_t i = 0; i < device->config.length_rule_count; i++)
        if (device->config.length_rules[i].function == function)
            return &device->config.length_rules[i];
    return NULL;
}

/* A reply of another shape may not have the usual fields where they usually are. */
static void follow_rule(struct expectation *expectation, const struct length_rule *rule)
{
    bool has_count = pdu_brings_data(rule->function) && expectation->start_length == 2;
    expectation->length = 0;
    if (has_count && rule->count_at > 1) {
        unsigned length = rule->base + expectation->start[1];
        expectation_loosen(expectation);
        expectation->length = (uint8_t)(length <= PDU_MAX ? length : 0);
    } else if (rule->count_at == 0 && rule->base < expectation->start_length) {
        expectation_loosen(expectation);
    }
}

struct expected_reply device_expected_reply(const struct device *device, const struct frame *frame)
{
    const struct framing *framing = device->framing;
    const struct device_config *config = &device->config;
    bool tagged = framing->numbered && !config->any_transaction_id;
    struct expected_reply expected = {
        .address = device->address,
        .has_unique_tag = tagged && config->transaction_ids.count == 0,
        .may_be_relabelled = tagged && config->resync != RESYNC_OFF &&
                             device->quirks.tags != TAGS_KEPT && !device->takes_company,
        .tag = tagged ? frame->tag : NO_TAG,
        .expectation = expectation_of(&frame->pdu),
    };

    uint8_t function = frame->pdu.bytes[0];
    const struct length_rule *rule = device_length_rule(device, function);
    if (framing->translator)
        expected.tag = framing->translator->expect(&frame->pdu, &expected.expectation);
    else if (pdu_brings_data(function) ? config->any_byte_count : config->any_acknowledgement)
        expectation_loosen(&expected.expectation);
    else if (rule)
        follow_rule(&expected.expectation, rule);
    else if (config->wide_registers)
        expectation_allow_wide(&expected.expectation);
    return expected;
}

unsigned device_read_limit(const struct device *device, enum table table)
{
    if (device->framing->translator)
        return 1;
    return table_read_limit(table, device->config.max_read);
}

time_us device_estimate_us(const struct device *device, unsigned bytes)
{
    const struct framing *framing = device->framing;
    size_t characters = 2 * framing->overhead + bytes * framing->characters_per_byte;
    return device->config.gap_us + device->pace.typical_us +
           wire_time_us(&device->wire, characters);
}

time_us device_timeout_us(const struct device *device)
{
    return device_learns_timeout(device) ? pace_timeout_for(device->pace.replies.most_us)
                                         : device->config.timeout_us;
}

time_us device_late_window_us(const struct device *device)
{
    return device->config.late_window_us > 0 ? device->config.late_window_us : LATE_WINDOW_USUAL_US;
}

bool device_is_watched(const struct device *device)
{
    const struct device_config *config = &device->config;
    return config->max_silence_us > 0 || config->ownership.owner_count > 0;
}

void device_note_in_step(struct device *device)
{
    recovery_step(&device->recovery, RECOVERY_IN_STEP);
    device->probes.spell_guesses = 0;
}

static void lengthen(struct rest *rest, time_us from, time_us length_us, enum rest_reason reason)
{
    if (length_us > 0 && from + length_us > rest->until)
        *rest = (struct rest){from + length_us, length_us, reason};
}

/* The rhythm keeps the gateway's own frames as far apart as the masters' are, so that a slow device
 * is not hurried. It is dropped in two cases. After two lost frames the device is not at work, or
 * it is asleep and needs a second frame soon after the first. And if the device has needed a pause
 * after its own replies, its masters ask too soon, so their rhythm is no guide. */
struct rest device_rest(const struct device *device, bool keeps_rhythm, bool may_fail)
{
    const struct pace *pace = &device->pace;
    const struct repeats *repeats = &device->repeats;
    struct rest rest = {LONG_AGO, 0, REST_NONE};
    lengthen(&rest, time_max(pace->ended_at, pace->heard_at), device->config.interval_us,
             REST_INTERVAL);
    lengthen(&rest, pace->heard_at, pause_before(&device->pauses[AFTER_OWN_REPLY], may_fail),
             REST_DEAFNESS);
    if (repeats_until(repeats) != LONG_AGO)
        lengthen(&rest, repeats->last_at + repeats->held_us, repeats->window_us, REST_REPEATS);
    bool is_asked_too_soon = device->pauses[AFTER_OWN_REPLY].length_us > 0;
    if (keeps_rhythm && device->presence.lost_frames <= 1 && !is_asked_too_soon)
        lengthen(&rest, time_max(pace->asked_at, pace->heard_at), pace_rhythm_us(pace),
                 REST_RHYTHM);
    return rest;
}
