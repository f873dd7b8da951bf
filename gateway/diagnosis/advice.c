#include "gateway/diagnosis/advice.h"

#include "gateway/base/number.h"
#include "gateway/core.h"
#include "gateway/diagnosis/figures.h"
#include "gateway/modbus/names.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define TIMEOUT_STEP_US (100 * MILLISECONDS)
#define WORTH_SAVING 0.2 /* of a line */
#define TIMEOUT_MAX_US (60 * SECONDS)
enum {
    STEADY_REPLIES = 3
};

/* Whom the advice at hand is for. */
struct subject {
    struct adviser adviser;
    const struct bus *bus;
    const struct device *device; /* NULL for the bus itself */
    time_us now;
    bool needs_consent;
};

struct value {
    char text[ADVICE_VALUE_MAX];
};

static struct value duration(time_us duration_us)
{
    struct value value;
    snprintf(value.text, sizeof value.text, "%" PRId64 "ms",
             (duration_us + MILLISECONDS - 1) / MILLISECONDS);
    return value;
}

__attribute__((format(printf, 4, 5))) static void
give(const struct subject *subject, const char *key, const char *value, const char *reason, ...)
{
    struct advice advice = {.bus = subject->bus->index,
                            .address = subject->device ? subject->device->address : NONE,
                            .key = key,
                            .needs_consent = subject->needs_consent};
    snprintf(advice.value, sizeof advice.value, "%s", value);
    va_list arguments;
    va_start(arguments, reason);
    vsnprintf(advice.reason, sizeof advice.reason, reason, arguments);
    va_end(arguments);
    subject->adviser.take(subject->adviser.context, &advice);
}

/* Returns true if the timeout is too short. The device then gets no other advice, since its other
 * faults may all follow from that. */
static bool advise_on_timeout(const struct subject *subject)
{
    const struct device *device = subject->device;
    const struct clue *late = &device->clues.late;
    const struct bus_config *bus = &subject->bus->config;
    struct device_config learnt = device->config;
    learnt.timeout_us = TIMEOUT_LEAST_US;
    time_us learnt_us =
        time_min(TIMEOUT_LONGEST_US, bus->max_wait_us + config_all_tries_us(bus, &learnt));
    time_us limit_us = device_learns_timeout(device) ? learnt_us : device->config.timeout_us;
    if (!clue_holds(late, subject->now) || late->value < limit_us)
        return false;
    time_us timeout_us = (late->value * 3 / 2 / TIMEOUT_STEP_US + 1) * TIMEOUT_STEP_US;
    struct value value = duration(time_min(timeout_us, TIMEOUT_MAX_US));
    give(subject, "timeout", late->value * 11 / 10 < learnt_us ? "learnt" : value.text,
         "%u replies came late, the slowest after %s", late->count, duration(late->value).text);
    return true;
}

static void advise_on_gap(const struct subject *subject)
{
    const struct pause *own = &subject->device->pauses[AFTER_OWN_REPLY];
    const struct pause *pause = &subject->device->pauses[AFTER_NEIGHBOUR];
    if (pause_is_proven(own) && (!pause_is_proven(pause) || own->length_us > pause->length_us))
        pause = own;
    if (pause_is_proven(pause) && pause->length_us > subject->device->config.gap_us)
        give(subject, "gap", duration(pause->length_us).text,
             "it misses a request that comes %s after other traffic, but answers when it is given "
             "this pause",
             duration(pause->missed_us).text);
}

/* True if a reply with this address could be told for this device's and no other's. */
static bool is_its_own(const struct device *device, int address, time_us now)
{
    for (unsigned i = 0; i < UNIT_COUNT; i++) {
        const struct device *other = device->bus->devices[i];
        if (!other || other == device)
            continue;
        const struct clue *clue = &other->clues.misfits[MISFIT_ADDRESS];
        if (other->quirks.replied_as == address ||
            (clue_holds(clue, now) && clue->value == address) ||
            (other->config.has_reply_address && other->config.reply_address == address))
            return false;
    }
    return true;
}

static void advise_on_address(const struct subject *subject)
{
    const struct device *device = subject->device;
    const struct device_config *config = &device->config;
    const struct clue *clue = &device->clues.misfits[MISFIT_ADDRESS];
    bool numbered = device->bus->framing->numbered;
    /* With any_reply_address, a neighbour's late reply can pass for this device's. */
    bool could_be_exact = config->any_reply_address && !config->has_reply_address && !numbered &&
                          device->clues.same_senders >= STEADY_REPLIES &&
                          device->quirks.replied_as != device->address &&
                          device->bus->faults[FAULT_LATE_REPLY].count > 0;
    int address = could_be_exact ? device->quirks.replied_as : (int)clue->value;
    if (!could_be_exact && (!clue_holds(clue, subject->now) || config->any_reply_address ||
                            (config->has_reply_address && config->reply_address == address)))
        return;

    struct value value;
    snprintf(value.text, sizeof value.text, "%d", address);
    if (address != ADDRESS_VARIES && (numbered || is_its_own(device, address, subject->now)))
        give(subject, "reply_address", value.text, "its replies come from address %d", address);
    else if (!could_be_exact && !config->has_reply_address)
        give(subject, "any_reply_address", "yes",
             "its replies come from an address that is not its own");
}

static void advise_on_shapes(const struct subject *subject)
{
    const struct device *device = subject->device;
    for (size_t i = 0; i < CLUE_SHAPES; i++) {
        struct length_rule rule = device->clues.rules[i];
        const struct length_rule *given = device_length_rule(device, rule.function);
        const struct echo *echo = &device->bus->line.echo;
        bool may_be_echo = rule.count_at == 5 && echo->state != ECHO_ABSENT &&
                           !echo_is_present(echo) && !device->wire.echo &&
                           !device->framing->numbered;
        if (!clue_holds(&device->clues.shapes[i], subject->now) || may_be_echo ||
            (given && given->base == rule.base && given->count_at == rule.count_at))
            continue;
        char value[LENGTH_RULE_TEXT_MAX];
        length_rule_describe(rule, value);
        give(subject, "reply_length", value,
             "its replies to function %u are whole, but not of the usual length", rule.function);
    }
}

static void advise_on_switches(const struct subject *subject)
{
    const struct device_config *config = &subject->device->config;
    const struct clues *clues = &subject->device->clues;
    const struct {
        const struct clue *clue;
        bool is_set;
        const char *key, *value, *reason;
    } switches[] = {
        {&clues->misfits[MISFIT_CRC_ORDER], config->crc_high_first, "crc_order", "high-first",
         "the two bytes of its CRC are swapped"},
        {&clues->misfits[MISFIT_SIZE], config->any_byte_count, "any_byte_count", "yes",
         "its replies hold more or less data than was asked for"},
        {&clues->misfits[MISFIT_ACKNOWLEDGEMENT], config->any_acknowledgement,
         "any_acknowledgement", "yes", "its reply to a write does not repeat what was written"},
        {&clues->misfits[MISFIT_TRANSACTION], config->any_transaction_id, "any_transaction_id",
         "yes", "its replies do not carry the transaction ID of the request"},
        {&clues->misfits[MISFIT_HEADER_LENGTH], config->any_length, "any_length", "yes",
         "the length in the header of its replies is wrong"},
        {&clues->id_zero, config->transaction_ids.count > 0 || clues->id_zero.value > UINT8_MAX,
         "transaction_ids", clues->id_zero.value > 0 ? "1-255" : "0",
         "it answers only requests whose transaction ID fits this setting"},
        {&clues->busy, config->retry_busy, "retry_busy", "yes",
         "it has answered reads with \"busy\""},
    };
    for (size_t i = 0; i < COUNT_OF(switches); i++)
        if (!switches[i].is_set && clue_holds(switches[i].clue, subject->now))
            give(subject, switches[i].key, switches[i].value, "%s", switches[i].reason);
}

/* write_function = 16 converts both function 5 and function 6, so it is not advised if the device
 * takes one of those and has never taken 15 or 16. The advice needs consent unless the device has
 * both refused a single write and taken a multiple one. */
static void advise_on_writes(struct subject subject)
{
    const struct clues *clues = &subject.device->clues;
    if (subject.device->config.writes_many || !clue_holds(&clues->single_write, subject.now) ||
        (clues->takes_single_writes && !clues->takes_many_writes))
        return;
    subject.needs_consent = !clues->refuses_single_write || !clues->takes_many_writes;
    give(&subject, "write_function", "16", "it %s function 5 or 6, which writes a single value%s",
         clues->refuses_single_write ? "refuses" : "does not answer",
         subject.needs_consent
             ? "; use this setting only if its manual lists function 16, and not function 6"
             : "");
}

static bool is_declared(const struct device_config *config, struct span span)
{
    bool declared = false;
    for (size_t i = 0; i < config->cache_count; i++)
        declared |= span_overlaps(config->cache[i].span, span);
    for (size_t i = 0; i < config->merge_count; i++)
        declared |= span_overlaps(config->merges[i], span);
    return declared;
}

/* True if it was given. */
static bool give_range(struct subject subject, const char *key, const struct saving *saving,
                       double least_share, const char *reason)
{
    const struct device *device = subject.device;
    struct span span = saving->span;
    double share = saving_share(saving, subject.now);
    if (share <= least_share || !device_is_online(device) ||
        device_read_limit(device, span.table) == 1 || device->config.any_byte_count ||
        is_declared(subject.bus->config.devices[device->address], span))
        return false;
    struct value value;
    snprintf(value.text, sizeof value.text, "%s %u-%u%s", table_name(span.table), span.first,
             span_end(span) - 1, strcmp(key, "cache") == 0 ? " 1s" : "");
    subject.needs_consent = true;
    give(&subject, key, value.text,
         "%s, which takes %.0f%% of the line; use this setting only if reading these addresses has "
         "no side effect",
         reason, 100 * share);
    return true;
}

static void advise_on_savings(const struct subject *subject, double lost_share)
{
    const struct device *device = subject->device;
    const struct device_config *config = &device->config;
    const struct savings *savings = &device->savings;
    /* A quick retry suits a device that has never been slow, and is polled without a pause. */
    if (lost_share >= WORTH_SAVING && saving_share(&savings->lost, subject->now) > 0 &&
        config->timeout_kind != TIMEOUT_AUTO && config->retries > 0 &&
        config->timeout_us > 4 * savings->slowest_us + TIMEOUT_STEP_US &&
        pace_rhythm_us(&device->pace) < TIMEOUT_STEP_US) {
        char value[ADVICE_VALUE_MAX];
        snprintf(value, sizeof value, "auto %.32s", duration(config->timeout_us).text);
        give(subject, "timeout", value,
             "waiting for replies that were lost takes %.0f%% of the line", 100 * lost_share);
    }
    if (!give_range(*subject, "merge", &savings->merged, WORTH_SAVING,
                    "several masters read nearby addresses in separate requests") &&
        !give_range(*subject, "cache", &savings->repeated, WORTH_SAVING,
                    "masters read the same addresses again within a second"))
        give_range(*subject, "cache", &savings->swept, 0,
                   "a master reads these addresses one by one");
}

static double lost_share_of(const struct bus *bus, time_us now)
{
    double share = 0;
    for (unsigned address = 0; address < UNIT_COUNT; address++)
        if (bus->config.devices[address])
            share += saving_share(&bus->devices[address]->savings.lost, now);
    return share;
}

/* Nothing that the gateway hears shows whether a device takes several requests at once. */
static void advise_on_in_flight(struct subject subject)
{
    const struct bus *bus = subject.bus;
    double share = meter_rate(&bus->flight.queued_us, subject.now) / SECONDS;
    if (config_in_flight(&bus->config) > 1 || share < WORTH_SAVING)
        return;
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        const struct device *device = bus->config.devices[address] ? bus->devices[address] : NULL;
        if (device && (!device_suits_company(device) || device->config.interval_us > 0 ||
                       device->quirks.tags == TAGS_RELABELLED))
            return;
    }
    subject.needs_consent = true;
    give(&subject, "in_flight", "8",
         "requests wait for one another %.0f%% of the time; use this setting only if the device "
         "takes "
         "several requests at once, and copies their transaction IDs into its replies",
         100 * number_min(share, 1));
}

static void pass_on_port_advice(struct subject subject)
{
    const struct advice *advice = subject.bus->port_advice;
    if (!advice || !advice->key)
        return;
    subject.needs_consent = advice->needs_consent;
    give(&subject, advice->key, advice->value, "%s", advice->reason);
}

static void advise_on_bus(const struct subject *subject)
{
    const struct bus *bus = subject->bus;
    const struct line *line = &bus->line;
    if (line->echo.state == ECHO_PRESENT && !bus->config.wire.echo)
        give(subject, "echo", "yes", "the adapter echoes what is sent");
    if (bus->config.wire.echo && echo_has_ceased(&line->echo))
        give(subject, "echo", "no", "replies come with no echo before them");
    if (opening_holds(&bus->opening) && bus->opening.delay_us > bus->config.connect_delay_us)
        give(subject, "connect_delay", duration(bus->opening.delay_us).text,
             "requests are lost just after the port opens, and answered from then on");

    const struct device *deafest = NULL;
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        const struct device *device = bus->devices[address];
        if (device && pause_is_proven(&device->pauses[AFTER_TIMEOUT]) &&
            device->pauses[AFTER_TIMEOUT].length_us >
                (deafest ? deafest->pauses[AFTER_TIMEOUT].length_us
                         : bus->config.pause_after_timeout_us))
            deafest = device;
    }
    if (deafest)
        give(subject, "pause_after_timeout",
             duration(deafest->pauses[AFTER_TIMEOUT].length_us).text,
             "device %u misses a request that comes soon after a neighbour's timeout",
             deafest->address);
}

void gateway_advise(const struct gateway *gateway, struct adviser adviser, time_us now)
{
    for (size_t i = 0; i < gateway->bus_count; i++) {
        struct subject subject = {adviser, gateway->buses[i], NULL, now, false};
        double lost_share = lost_share_of(subject.bus, now);
        pass_on_port_advice(subject);
        advise_on_bus(&subject);
        advise_on_in_flight(subject);
        for (unsigned address = 0; address < UNIT_COUNT; address++) {
            subject.device = subject.bus->devices[address];
            if (!subject.bus->config.devices[address] || advise_on_timeout(&subject))
                continue;
            advise_on_gap(&subject);
            advise_on_address(&subject);
            advise_on_shapes(&subject);
            advise_on_switches(&subject);
            advise_on_writes(subject);
            advise_on_savings(&subject, lost_share);
        }
    }
}
