#include "gateway/diagnosis/figures.h"

#include "gateway/base/number.h"
#include "gateway/bus.h"

bool device_is_online(const struct device *device)
{
    return device->bus->port != PORT_DOWN && device->presence.has_answered &&
           !presence_is_offline(&device->presence);
}

double bus_load(const struct bus *bus, time_us now)
{
    double load = meter_rate(&bus->busy_us, now) / SECONDS;
    return load < 1 ? load : 1;
}

double bus_silent_load(const struct bus *bus, time_us now)
{
    return number_min(meter_rate(&bus->quality.silent_us, now) / SECONDS, 1);
}

bool bus_waits_in_vain(const struct bus *bus, time_us now)
{
    return 5 * bus_silent_load(bus, now) > bus_load(bus, now);
}

struct counters bus_counters(const struct bus *bus)
{
    struct counters sum = {0};
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        if (!bus->devices[address])
            continue;
        const struct counters *counters = &bus->devices[address]->counters;
        sum.requests += counters->requests;
        sum.cache_hits += counters->cache_hits;
        sum.cache_misses += counters->cache_misses;
        sum.shared += counters->shared;
        sum.frames += counters->frames;
        sum.retries += counters->retries;
        sum.probes += counters->probes;
        sum.refreshes += counters->refreshes;
        sum.timed_resyncs += counters->timed_resyncs;
        sum.widened += counters->widened;
        sum.replies += counters->replies;
        sum.exceptions += counters->exceptions;
    }
    return sum;
}
