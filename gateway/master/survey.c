/* A survey looks for devices on a bus that is in use, for the console's scan. gateway.h gives the
 * rules. The queue and the line make their allowances for it where they test `master->surveyed` or
 * `turn->is_survey`. */
#include "gateway/core.h"
#include "gateway/diagnosis/figures.h"

/* An address that has no device yet gets one with these settings. That device stays until the bus
 * is freed, and keeps what it has learnt if a reload configures it. */
static const struct device_config unknown_device = {
    .timeout_us = TIMEOUT_LEAST_US, .max_read = READ_REGISTERS_MAX, .resync = RESYNC_OFF};

struct master *master_open_survey(struct bus *bus, uint8_t address, void *context, time_us now)
{
    if (!bus->devices[address]) {
        struct device *device = bus->devices[address] = device_create(bus, address);
        if (!device)
            return NULL;
        device_configure(device, &unknown_device, &bus->config);
        bus->least_gap_us = time_min(bus->least_gap_us, device->config.gap_us);
    }
    struct master *master = master_open_poller(bus->gateway, context, now);
    if (master)
        master->surveyed = bus->devices[address];
    return master;
}

bool bus_has_heard(const struct bus *bus, uint8_t address)
{
    return bus->devices[address] && device_is_online(bus->devices[address]);
}
