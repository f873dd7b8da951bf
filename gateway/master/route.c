#include "gateway/master/route.h"

#include "gateway/core.h"

static struct device *device_at(const struct gateway *gateway, int bus, uint8_t address)
{
    if (bus == NONE || !gateway->config->buses[bus].devices[address])
        return NULL;
    return gateway->buses[bus]->devices[address];
}

struct device *route_device(const struct gateway *gateway, uint8_t unit)
{
    struct route route = gateway->config->units[unit];
    return unit == gateway->config->status_unit ? NULL
                                                : device_at(gateway, route.bus, route.address);
}

struct target route_find(const struct master *master, uint8_t unit)
{
    const struct gateway_config *config = master->gateway->config;
    const struct listener_config *listener = &master->listener;
    if ((unit == 0 || unit == 255) && listener->default_unit != NONE)
        unit = (uint8_t)listener->default_unit;

    struct target target = {.unit = unit};
    target.device = master->surveyed;
    if (master->surveyed || !bit_get(listener->units.bits, unit))
        return target;
    if (listener->bus != NONE) {
        target.device = device_at(master->gateway, listener->bus, unit);
    } else {
        target.device = route_device(master->gateway, unit);
        target.is_local = unit == config->status_unit || bit_get(config->virtual_units.bits, unit);
    }
    return target;
}
