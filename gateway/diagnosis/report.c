#include "gateway/diagnosis/report.h"

#include "gateway/core.h"
#include "gateway/diagnosis/figures.h"

void bus_report(struct bus *bus, struct fault fault, time_us now)
{
    fault.bus = bus;
    if (fault.kind == FAULT_BUSY && bus_waits_in_vain(bus, now))
        fault.hint = HINT_BEHIND_TIMEOUTS;
    else if (fault.kind == FAULT_BUSY)
        bus->quality.crowded_at = now;
    else if (fault.kind == FAULT_PORT_LOST)
        bus->quality.port_lost_at = now;
    else if (fault.kind == FAULT_OFFLINE && bus->config.listens)
        quality_note_silence(fault.device, true, now);
    fault_report(bus->gateway, fault, now);
}

void device_report(struct device *device, struct fault fault, time_us now)
{
    fault.device = device;
    bus_report(device->bus, fault, now);
}

void bus_trace(const struct bus *bus, struct trace trace, time_us at)
{
    const struct observer *observer = &bus->gateway->observer;
    trace.bus = bus;
    trace.at = at;
    if (observer->trace)
        observer->trace(observer->context, &trace);
}
