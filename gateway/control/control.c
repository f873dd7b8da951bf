#include "gateway/control/control.h"

#include "gateway/bus.h"
#include "gateway/control/owner.h"
#include "gateway/line/listen/listening.h"

#include <stdlib.h>

bool control_prepare(struct bus *bus, const struct bus_config *config, time_us now)
{
    if (config->listens && !bus->listening && !(bus->listening = listening_create(bus)))
        return false;
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        const struct device_config *wanted = config->devices[address];
        if (wanted && !(owner_prepare(bus->devices[address], wanted, now) &&
                        skip_prepare(bus->devices[address], wanted, now)))
            return false;
    }
    return true;
}

void control_configure(struct bus *bus, time_us now)
{
    bus->shared_count = 0;
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        struct device *device = bus->devices[address];
        if (!device || !(device->ownership || device->comparison.master))
            continue;
        bus->shared[bus->shared_count++] = (uint8_t)address;
        owner_configure(device, bus->config.devices[address], now);
    }
    if (bus->listening)
        listening_configure(bus);
}

void control_destroy(struct bus *bus)
{
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        if (!bus->devices[address])
            continue;
        owner_destroy(bus->devices[address]->ownership);
        skip_free(&bus->devices[address]->comparison);
    }
    free(bus->listening);
}

time_us control_step(struct bus *bus, time_us now)
{
    time_us deadline = bus->listening ? listening_step(bus, now) : NEVER;
    for (size_t i = 0; i < bus->shared_count; i++) {
        struct device *device = bus->devices[bus->shared[i]];
        deadline = time_min(deadline, owner_step(device, now));
        deadline = time_min(deadline, skip_step(device, now));
    }
    return deadline;
}
