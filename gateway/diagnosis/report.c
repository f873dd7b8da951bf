#include "gateway/diagnosis/report.h"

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

void bus_trace(const struct bus *bus, struct trace trace, time_us at)
{
    const struct observer *observer = &bus->gateway->observer;
    trace.bus = bus;
    trace.at = at;
    if (observer->trace)
        observer->trace(observer->context, &trace);
}
