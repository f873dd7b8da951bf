#include "gateway/bus.h"

#include "gateway/control/control.h"
#include "gateway/core.h"
#include "gateway/line/hear.h"
#include "gateway/line/listen/listening.h"
#include "gateway/master/deliver.h"
#include "gateway/queue/finish.h"
#include "gateway/queue/intake.h"
#include "gateway/queue/write_slot.h"

#include <assert.h>
#include <stdlib.h>

struct bus *bus_create(struct gateway *gateway, time_us now)
{
    struct bus *bus = calloc(1, sizeof *bus);
    if (!bus)
        return NULL;
    bus->gateway = gateway;
    bus->quality = BUS_QUALITY_AT_FIRST;
    line_init(&bus->line);
    if (!line_prepare(&bus->line, 1) ||
        !(bus->refresher = master_open_inside(bus, "the cache", now))) {
        line_free(&bus->line);
        free(bus);
        return NULL;
    }
    list_init(&bus->in_ready);
    queue_init(&bus->queue);
    bus->flight.wary_until = LONG_AGO;
    test_budget_init(&bus->tests);
    ledger_init(&bus->ledger);
    return bus;
}

bool bus_prepare(struct bus *bus, const struct bus_config *config, time_us now)
{
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        if (config->devices[address] && !bus->devices[address] &&
            !(bus->devices[address] = device_create(bus, (uint8_t)address)))
            return false;
    }
    if (config->listens && !bus->listening && !(bus->listening = listening_create(bus)))
        return false;
    return line_prepare(&bus->line, config_in_flight(config)) && control_prepare(bus, config, now);
}

/* A reload has turned `broadcast` on or off, so the waiting requests to address 0 fail. A write
 * that was meant for one device must not go to all, nor pass for a broadcast that succeeded. */
static void retire_address_zero(struct bus *bus, time_us now)
{
    if (bus->devices[0]->flight.frames > 0)
        line_break(bus, now);
    queue_fail_device(bus->devices[0], now);
}

static void configure_device(struct device *device, const struct device_config *config, time_us now)
{
    struct bus *bus = device->bus;
    /* If the new keys make transaction IDs unreliable, the replies that the device still owes can
     * no longer be recognised by their IDs. */
    bool reuses_ids =
        config->transaction_ids.count > 0 && device->config.transaction_ids.count == 0;
    if ((config->any_transaction_id || reuses_ids) && bus->framing->numbered) {
        if (device->takes_company)
            turn_cut_off(bus, device, now);
        ledger_forget_tags(&bus->ledger, device->address);
    }
    if (!device_configure(device, config, &bus->config))
        device_report(device, (struct fault){.kind = FAULT_NO_CACHE_MEMORY}, now);
    if (device->takes_company)
        ledger_trust_tags(&bus->ledger, device->address);
    intake_wake_held(device);
}

static bool has_owned_device(const struct bus_config *config)
{
    for (unsigned address = 1; address < UNIT_COUNT; address++)
        if (config->devices[address] && config->devices[address]->ownership.owner_count > 0)
            return true;
    return false;
}

void bus_configure(struct bus *bus, const struct bus_config *config, size_t index, time_us now)
{
    if (bus->devices[0] && bus->config.broadcast != config->broadcast)
        retire_address_zero(bus, now);
    if (!bus->framing)
        receiver_init(&bus->line.receiver, &config->wire);
    if (bus->config.wire.echo != config->wire.echo)
        bus->line.echo = (struct echo){0};
    bus->line.receiver.wire = wire_at(&config->wire, bus->line.uart);
    bus->framing = framing_of(config->wire.framing);
    bus->config = *config;
    bus->index = index;
    opening_note_change(&bus->opening);

    time_us greatest_gap_us = wire_gap_us(&config->wire);
    bus->least_gap_us = NEVER;
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        struct device *device = bus->devices[address];
        if (!device)
            continue;
        struct device_config former = device->config;
        configure_device(device, config->devices[address] ? config->devices[address] : &former,
                         now);
        bus->least_gap_us = time_min(bus->least_gap_us, device->config.gap_us);
        greatest_gap_us = time_max(greatest_gap_us, device->config.gap_us);
    }
    if (bus->devices[0] && bus->devices[0]->is_broadcast)
        bus->devices[0]->config.gap_us = greatest_gap_us;
    if (bus->devices[0])
        bus->devices[0]->reaches_all = config->broadcast || has_owned_device(config);
    control_configure(bus, now);
    if (bus->listening)
        listening_configure(bus);
    bus_wake(bus);
}

void bus_destroy(struct bus *bus, time_us now)
{
    bus_set_port(bus, PORT_DOWN, now);
    master_free(bus->refresher);
    control_destroy(bus);
    free(bus->listening);
    line_free(&bus->line);
    list_remove(&bus->in_ready);
    for (unsigned address = 0; address < UNIT_COUNT; address++)
        if (bus->devices[address])
            device_destroy(bus->devices[address]);
    free(bus);
}

static void empty_caches(struct bus *bus)
{
    for (unsigned address = 0; address < UNIT_COUNT; address++)
        if (bus->devices[address])
            cache_empty(&bus->devices[address]->cache);
}

void bus_set_port(struct bus *bus, enum port_state state, time_us now)
{
    bus->port = state;
    line_break(bus, now);
    bus->line.is_sending = false;
    if (bus->listening)
        listening_reset(bus, now);
    if (state == PORT_UP) {
        line_open(bus, now);
        opening_note_start(&bus->opening, now);
    } else if (state == PORT_DOWN) {
        queue_fail_all(bus, now);
        empty_caches(bus); /* Other devices may be there when it returns. */
    }
    deliver_finished(bus->gateway, now);
}

void bus_note_move(struct bus *bus, const char *detail, time_us now)
{
    empty_caches(bus);
    LIST_EACH (at, &bus->queue.waiting)
        transaction_forget_parts(CONTAINER_OF(at, struct request, in_queue));
    bus_report(bus, (struct fault){.kind = FAULT_PORT_LOST, .detail = detail}, now);
}

void bus_lend_advice(struct bus *bus, const struct advice *advice)
{
    bus->port_advice = advice;
}

void bus_wind_down(struct bus *bus)
{
    bus->line.is_closing = true;
    bus_wake(bus);
}

void bus_begin_sending(struct bus *bus)
{
    assert(bus->line.turn->device && !bus->line.is_sending);
    bus->line.is_sending = true;
}

void bus_end_sending(struct bus *bus, time_us sent_at)
{
    if (bus->line.is_sending)
        turn_note_sent(bus, sent_at);
    bus->line.is_sending = false;
}

void bus_receive(struct bus *bus, const uint8_t *bytes, size_t length, time_us now)
{
    if (bus->port == PORT_UP && bus->listening)
        listening_receive(bus, bytes, length, now);
    else if (bus->port == PORT_UP)
        hear_bytes(bus, bytes, length, now);
    deliver_finished(bus->gateway, now);
}

struct bus_action bus_step(struct bus *bus, time_us now)
{
    struct bus_action action = {.kind = BUS_WAIT, .deadline = NEVER};
    time_us control_at = control_step(bus, now);
    write_slots_step(bus, now);
    deliver_finished(bus->gateway, now);
    if (bus->listening)
        control_at = time_min(control_at, listening_step(bus, now));
    if (bus->port == PORT_UP && !bus->listening)
        action = line_step(bus, now);
    else if (bus->port == PORT_IDLE && bus->queue.length > 0)
        action.kind = BUS_REOPEN;
    if (action.kind == BUS_REOPEN || action.kind == BUS_CLOSE)
        bus_set_port(bus, action.kind == BUS_CLOSE ? PORT_IDLE : PORT_OPENING, now);
    queue_expire(bus, now);
    deliver_finished(bus->gateway, now);
    action.deadline = time_min(action.deadline, time_min(control_at, bus->queue.next_expiry));
    return action;
}
