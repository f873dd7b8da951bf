#include "tests/fuzz/harness/harness.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void property_broken(const char *property, const char *file, int line)
{
    fprintf(stderr, "%s:%d: this does not hold: %s\n", file, line, property);
    abort();
}

struct script script_of(const uint8_t *data, size_t size)
{
    return (struct script){data, data + (size < SCRIPT_MAX ? size : SCRIPT_MAX)};
}

uint8_t script_byte(struct script *script)
{
    return script->at < script->end ? *script->at++ : 0;
}

size_t script_bytes(struct script *script, const uint8_t **bytes)
{
    size_t length = script_byte(script);
    length = count_min(length, script->end - script->at);
    *bytes = script->at;
    script->at += length;
    return length;
}

time_us script_duration_us(struct script *script)
{
    uint8_t value = script_byte(script);
    return (time_us)(value & 0xF) * 8 << (value >> 4);
}

void site_init(struct site *site, enum framing_kind framing, enum medium medium)
{
    *site = (struct site){
        .config = {.buses = &site->bus, .bus_count = 1, .status_unit = NONE, .version = ""},
        .bus = {.port = "port",
                .wire = {.framing = framing, .medium = medium, .baud = 19200, .character_bits = 11},
                .max_wait_us = 2 * SECONDS,
                .devices = {[1] = &site->device, [2] = &site->device}},
        .device = {.timeout_us = TIMEOUT_US, .late_window_us = 1 * SECONDS, .max_read = 125},
        .listener = {.bus = NONE, .default_unit = NONE, .reply_deadline_us = 1 * SECONDS},
    };
    memset(&site->listener.units, 0xFF, sizeof site->listener.units);
    for (unsigned unit = 0; unit < UNIT_COUNT; unit++)
        site->config.units[unit] = (struct route){site->bus.devices[unit] ? 0 : NONE, unit};
}

static void describe(void *context, const struct fault *fault)
{
    (void)context;
    char text[FAULT_TEXT_MAX];
    fault_describe(fault, text);
    for (const char *at = text; *at; at++)
        REQUIRE(*at >= ' ' && *at <= '~');
}

struct gateway *site_start(const struct site *site)
{
    struct gateway *gateway =
        gateway_create(&site->config, (struct observer){.fault = describe}, START_US);
    REQUIRE(gateway);
    bus_set_port(gateway->buses[0], PORT_UP, START_US);
    return gateway;
}

void history_add(struct history *history, enum framing_kind framing, const uint8_t *bytes,
                 size_t length)
{
    REQUIRE(history->length + length <= HISTORY_SIZE);
    for (size_t i = 0; i < length; i++)
        history->bytes[history->length++] = framing == FRAMING_ASCII ? toupper(bytes[i]) : bytes[i];
}

size_t history_count(const struct history *history, size_t from, const uint8_t *bytes,
                     size_t length)
{
    size_t count = 0;
    for (size_t at = from; at + length <= history->length; at++)
        count += history->bytes[at] == bytes[0] && memcmp(history->bytes + at, bytes, length) == 0;
    return count;
}

size_t history_count_frame(const struct history *history, size_t from, enum framing_kind framing,
                           const struct frame *frame)
{
    uint8_t wire[FRAME_MAX];
    size_t length = framing_of(framing)->encode(frame, wire);
    size_t header = framing == FRAMING_MBAP ? 6 : 0;
    return history_count(history, from, wire + header, length - header);
}
