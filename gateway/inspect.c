#include "gateway/inspect.h"

#include "gateway/core.h"
#include "gateway/diagnosis/figures.h"

#include <assert.h>

struct bus *gateway_bus(const struct gateway *gateway, size_t index)
{
    assert(index < gateway->bus_count);
    return gateway->buses[index];
}

const struct device *bus_device(const struct bus *bus, uint8_t address)
{
    return bus->config.devices[address] ? bus->devices[address] : NULL;
}

const struct master *gateway_master_after(const struct gateway *gateway,
                                          const struct master *master)
{
    struct link *next = master ? master->in_gateway.next : gateway->masters.next;
    return next == &gateway->masters ? NULL : CONTAINER_OF(next, struct master, in_gateway);
}

void bus_set_context(struct bus *bus, void *context)
{
    bus->context = context;
}

void *bus_context(const struct bus *bus)
{
    return bus->context;
}

void *master_context(const struct master *master)
{
    return master->context;
}

enum port_state bus_port_state(const struct bus *bus)
{
    return bus->port;
}

size_t bus_queue_length(const struct bus *bus)
{
    return bus->queue.length;
}

bool bus_needs_port(const struct bus *bus)
{
    return bus->queue.length > 0 || bus->listening;
}

uint64_t bus_fault_count(const struct bus *bus, enum fault_kind kind)
{
    assert(kind < FAULT_BUS_KINDS);
    return bus->faults[kind].count;
}

int bus_asked_address(const struct bus *bus)
{
    const struct link *turns = &bus->line.turns;
    return list_empty(turns) ? NONE
                             : CONTAINER_OF(turns->next, struct turn, in_line)->device->address;
}

unsigned bus_asked_count(const struct bus *bus)
{
    return bus->flight.frames;
}

static bool maps_to(const struct trace *trace, int unit)
{
    struct route route = trace->bus->gateway->config->units[unit];
    return route.bus == (int)trace->bus->index && route.address == trace->address;
}

struct trace_origin trace_origin(const struct trace *trace)
{
    struct trace_origin origin = {trace->bus->index, trace->bus->config.name, NULL, NONE};
    if (trace->request) {
        origin.master_name = trace->request->master->peer.name;
        origin.unit = trace->request->unit;
    }
    for (int unit = 0; unit < UNIT_COUNT && origin.unit == NONE; unit++)
        if (maps_to(trace, unit))
            origin.unit = unit;
    return origin;
}

bool trace_concerns_unit(const struct trace *trace, uint8_t unit)
{
    return maps_to(trace, unit) || (trace->request && trace->request->unit == unit);
}

static void copy_faults(uint64_t *counts, const struct fault_tally *tallies, size_t kinds)
{
    for (size_t kind = 0; kind < kinds; kind++)
        counts[kind] = tallies[kind].count;
}

struct gateway_stats gateway_stats(const struct gateway *gateway, time_us now)
{
    struct gateway_stats stats = {
        .uptime_us = now - gateway->started_at,
        .requests = gateway->requests.total,
        .request_rate = meter_rate(&gateway->requests, now),
        .masters = gateway->master_count,
    };
    copy_faults(stats.faults, gateway->faults, FAULT_KINDS);
    return stats;
}

time_us gateway_fault_time(const struct gateway *gateway, enum fault_kind kind)
{
    return gateway->faults[kind].count > 0 ? gateway->faults[kind].last_at : LONG_AGO;
}

struct bus_stats bus_stats(const struct bus *bus, time_us now)
{
    struct bus_stats stats = {
        .state = bus->port,
        .load = bus_load(bus, now),
        .silent_load = bus_silent_load(bus, now),
        .waits_in_vain = bus_waits_in_vain(bus, now),
        .quality = bus->quality,
        .queue = bus->queue.length,
        .busy_us = bus->busy_us.total,
        .bytes_sent = bus->bytes_sent,
        .bytes_received = bus->bytes_received,
        .junk_bytes = bus->junk_bytes,
        .counters = bus_counters(bus),
        .answer_times = bus->answer_times,
    };
    copy_faults(stats.faults, bus->faults, FAULT_BUS_KINDS);
    return stats;
}

static enum device_state state_of(const struct device *device)
{
    if (device->bus->port == PORT_DOWN)
        return DEVICE_UNREACHABLE;
    if (device->is_broadcast)
        return DEVICE_BROADCAST;
    if (presence_is_offline(&device->presence))
        return DEVICE_OFFLINE;
    return device_is_online(device) ? DEVICE_ONLINE : DEVICE_UNKNOWN;
}

/* A rhythm holds back only the gateway's own frames, so any other reason comes first. */
static struct rest rest_of(const struct device *device)
{
    struct rest rest = device_rest(device, false, false);
    for (int kind = 0; kind < MOMENT_KINDS; kind++)
        if (device->pauses[kind].length_us > rest.length_us)
            rest =
                (struct rest){.length_us = device->pauses[kind].length_us, .reason = REST_DEAFNESS};
    return rest.reason != REST_NONE ? rest : device_rest(device, true, false);
}

struct device_stats device_stats(const struct device *device)
{
    struct rest rest = rest_of(device);
    struct device_stats stats = {
        .state = state_of(device),
        .offline = presence_is_offline(&device->presence),
        .typical_us = device->pace.typical_us,
        .timeout_us = device_timeout_us(device),
        .timeout_reason = !device_learns_timeout(device) ? TIMEOUT_CONFIGURED
                          : pace_is_known(&device->pace) ? TIMEOUT_MEASURED
                                                         : TIMEOUT_UNMEASURED,
        .rest_us = rest.length_us,
        .rest_reason = rest.reason,
        .skipped_writes = device->comparison.skipped,
        .record = device->record,
        .quality = device->quality,
        .counters = device->counters,
        .response_times = device->response_times,
    };
    copy_faults(stats.faults, device->faults, FAULT_DEVICE_KINDS);
    return stats;
}

struct master_stats master_stats(const struct master *master, time_us now)
{
    return (struct master_stats){
        .shut_out = master_is_shut_out(master),
        .priority = master_priority(master),
        .connected_us = now - master->opened_at,
        .requests = master->requests.total,
        .pending = master->slots_busy,
        .request_rate = meter_rate(&master->requests, now),
        .line_share = meter_rate(&master->line_us, now) / SECONDS,
    };
}

struct master_names master_names(const struct master *master)
{
    return (struct master_names){master->peer.name, master->peer.role, master->listener.name,
                                 master->rule ? master->rule->name : NULL};
}
