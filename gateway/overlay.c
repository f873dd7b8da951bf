/* What the overlay may ask of devices. */
#include "gateway/core.h"
#include "gateway/master/route.h"

void gateway_set_overlay(struct gateway *gateway, struct overlay overlay)
{
    gateway->overlay = overlay;
}

const struct device *gateway_device(const struct gateway *gateway, uint8_t unit)
{
    return route_device(gateway, unit);
}

uint64_t device_outages(const struct device *device)
{
    return device->faults[FAULT_OFFLINE].count + device->bus->faults[FAULT_PORT_LOST].count;
}

bool device_was_written(const struct device *device)
{
    return bit_get(device->bus->queue.written.bits, device->address);
}
