#include "gateway/bus/device.h"

#include "gateway/bus/bus.h"

#include <stdlib.h>

struct device *device_create(struct bus *bus, uint8_t address)
{
    struct device *device = calloc(1, sizeof *device);
    if (!device)
        return NULL;
    device->bus = bus;
    device->address = address;
    device->last_asked_at = device->ready_at = device->loopback_ignored_at = LONG_AGO;
    health_init(&device->health);
    return device;
}

void device_configure(struct device *device, const struct device_config *config, time_us now)
{
    const struct bus_config *bus = &device->bus->config;
    device->is_broadcast = bus->broadcast && device->address == 0;
    if (config->max_read != device->config.max_read)
        cache_empty(&device->cache); /* its long blocks were cut in other places */
    device->ready_at += config->interval_us - device->config.interval_us;
    device->config = *config;
    device->config.gap_us = time_max(config->gap_us, wire_gap_us(&bus->wire));
    device->config.cache = NULL;
    device->config.cache_count = 0;
    if (config->resync == RESYNC_OFF)
        device->config.late_window_us = 0;
    if (!cache_configure(&device->cache, config->cache, config->cache_count))
        device_report(device, (struct fault){.kind = FAULT_NO_CACHE_MEMORY}, now);
}

void device_destroy(struct device *device)
{
    cache_free(&device->cache);
    free(device);
}

bool device_is_online(const struct device *device)
{
    return device->bus->port != PORT_DOWN && device->health.has_answered && !device->health.offline;
}

struct claim device_claim(const struct device *device, const struct frame *frame)
{
    const struct framing *framing = device->bus->framing;
    struct claim claim = {
        .address = device->address,
        .numbered = framing->numbered && !device->config.any_transaction_id,
        .expectation = expectation_of(&frame->pdu),
    };
    claim.tag = claim.numbered ? frame->tag : NO_TAG;

    bool brings_data = pdu_brings_data(frame->pdu.bytes[0]);
    if (framing->translator)
        claim.tag = framing->translator->expect(&frame->pdu, &claim.expectation);
    else if (brings_data ? device->config.any_byte_count : device->config.any_acknowledgement)
        expectation_loosen(&claim.expectation);
    return claim;
}

unsigned device_read_limit(const struct device *device, enum table table)
{
    if (device->bus->framing->translator)
        return 1;
    return table_read_limit(table, device->config.max_read);
}

time_us device_estimate_us(const struct device *device, unsigned bytes)
{
    const struct framing *framing = device->bus->framing;
    size_t characters = 2 * framing->overhead + bytes * framing->characters_per_byte;
    return device->config.gap_us + device->typical_us +
           wire_time_us(&device->bus->config.wire, characters);
}

void device_note_response(struct device *device, time_us response_us)
{
    histogram_add(&device->response_times, response_us);
    time_us typical_us =
        device->typical_us ? (7 * device->typical_us + response_us) / 8 : response_us;
    device->typical_us = time_max(typical_us, 1);
}

void device_report(struct device *device, struct fault fault, time_us now)
{
    fault.device = device;
    bus_report(device->bus, fault, now);
}
