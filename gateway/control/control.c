#include "gateway/control/control.h"

#include "gateway/bus.h"
#include "gateway/control/owner.h"
#include "gateway/control/ownership.h"
#include "gateway/queue/written.h"

bool control_prepare(struct bus *bus, const struct bus_config *config, time_us now)
{
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        const struct device_config *wanted = config->devices[address];
        if (wanted && !(ownership_prepare(bus->devices[address], wanted, now) &&
                        skip_prepare(bus->devices[address], wanted, now)))
            return false;
    }
    return true;
}

void control_inherit(struct bus *bus, const struct bus *former, const struct bus_config *kept)
{
    for (size_t i = 0; i < former->shared_count; i++) {
        const struct device *from = former->devices[former->shared[i]];
        struct device *to = bus->devices[from->address];
        const struct device_config *staying = kept ? kept->devices[from->address] : NULL;
        if (staying && staying->ownership.owner_count > 0)
            continue;
        if (from->ownership && to && to->ownership)
            ownership_inherit(to->ownership, from->ownership);
        if (to)
            written_inherit(to, from);
    }
}

void control_configure(struct bus *bus, time_us now)
{
    bus->shared_count = 0;
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        struct device *device = bus->devices[address];
        if (!device || !(device->ownership || device->comparison.master))
            continue;
        bus->shared[bus->shared_count++] = (uint8_t)address;
        if (device->ownership)
            ownership_configure(device, bus->config.devices[address], now);
    }
}

void control_review(struct bus *bus, time_us now)
{
    for (size_t i = 0; i < bus->shared_count; i++)
        if (bus->devices[bus->shared[i]]->ownership)
            owner_review(bus->devices[bus->shared[i]], now);
}

void control_destroy(struct bus *bus)
{
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        if (!bus->devices[address])
            continue;
        ownership_destroy(bus->devices[address]->ownership);
        skip_free(&bus->devices[address]->comparison);
    }
}

void control_note_end(const struct request *request, time_us now)
{
    struct bus *bus = request->device->bus;
    if (bus->shared_count == 0)
        return;
    owner_note_end(request, now);
    bus_wake(bus);
}

time_us control_step(struct bus *bus, time_us now)
{
    time_us deadline = NEVER;
    for (size_t i = 0; i < bus->shared_count; i++) {
        struct device *device = bus->devices[bus->shared[i]];
        deadline = time_min(deadline, owner_step(device, now));
        deadline = time_min(deadline, skip_step(device, now));
    }
    return deadline;
}
