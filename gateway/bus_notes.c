/* What every part of a bus may do to it: report, trace, wake it, and note a write. */
#include "gateway/core.h"

void bus_report(struct bus *bus, struct fault fault, time_us now)
{
    fault.bus = bus;
    fault_report(bus->gateway, fault, now);
}

void device_report(struct device *device, struct fault fault, time_us now)
{
    fault.device = device;
    bus_report(device->bus, fault, now);
}

bool device_is_online(const struct device *device)
{
    return device->bus->port != PORT_DOWN && device->presence.has_answered &&
           !presence_is_offline(&device->presence);
}

void bus_wake(struct bus *bus)
{
    list_append(&bus->gateway->ready_buses, &bus->in_ready);
}

void bus_trace(const struct bus *bus, struct trace trace, time_us at)
{
    const struct observer *observer = &bus->gateway->observer;
    trace.bus = bus;
    trace.at = at;
    if (observer->trace)
        observer->trace(observer->context, &trace);
}

void bus_note_write(struct device *target, const struct pdu *write, time_us now)
{
    unsigned last = target->is_broadcast ? UNIT_COUNT - 1 : target->address;
    for (unsigned address = target->address; address <= last; address++) {
        struct device *device = target->bus->devices[address];
        if (!device)
            continue;
        cache_note_write(&device->cache, write);
        cache_note_settling(&device->cache, write, now + device->config.settle_us, now);
    }
}
