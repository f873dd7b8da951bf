/* The times that follow from a device's configuration alone. config.h declares them. */
#include "gateway/config.h"

#include "gateway/modbus/framing.h"

time_us config_longest_frame_us(const struct bus_config *bus, const struct device_config *device)
{
    struct wire_config wire = wire_at(&bus->wire, device->uart);
    return wire_time_us(&wire, framing_of(wire.framing)->longest);
}

time_us config_try_overhead_us(const struct bus_config *bus, const struct device_config *device)
{
    return time_max(device->gap_us, device->interval_us) + bus->wire.turnaround_us +
           config_longest_frame_us(bus, device) + bus->pause_after_timeout_us;
}

time_us config_all_tries_us(const struct bus_config *bus, const struct device_config *device)
{
    return (1 + device->retries) * (device->timeout_us + config_try_overhead_us(bus, device) +
                                    config_longest_frame_us(bus, device));
}
