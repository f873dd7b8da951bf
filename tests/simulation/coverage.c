#include "tests/simulation/coverage.h"
#include "gateway/diagnosis/figures.h"

#include <inttypes.h>
#include <stdio.h>

void coverage_add_core(struct coverage *coverage, const struct gateway *gateway)
{
    uint64_t *events = coverage->events;
    for (size_t i = 0; i < gateway->bus_count; i++) {
        struct counters counters = bus_counters(gateway->buses[i]);
        events[EVENT_CORE_PROBE] += counters.probes;
        events[EVENT_CORE_RETRY] += counters.retries;
        events[EVENT_CORE_SHARED] += counters.shared;
        events[EVENT_CORE_HIT] += counters.cache_hits;
        events[EVENT_CORE_REFRESH] += counters.refreshes;
        events[EVENT_CORE_WIDENED] += counters.widened;
    }
    events[EVENT_CORE_LATE_REPLY] += gateway->faults[FAULT_LATE_REPLY].count;
    events[EVENT_CORE_DOUBT] += gateway->faults[FAULT_DOUBT].count;
    events[EVENT_CORE_WIDENING_REFUSED] += gateway->faults[FAULT_WIDENING_REFUSED].count;
    events[EVENT_CORE_OVERDUE] += gateway->faults[FAULT_OVERDUE].count;
    events[EVENT_CORE_OFFLINE] += gateway->faults[FAULT_OFFLINE].count;
}

unsigned coverage_print(const struct coverage *coverage)
{
#define X(name, text) text,
    static const char *const names[] = {EVENTS(X)};
#undef X
    unsigned missing = 0;
    for (size_t i = 0; i < EVENT_KINDS; i++) {
        printf("%11" PRIu64 " %s\n", coverage->events[i], names[i]);
        missing += coverage->events[i] == 0;
    }
    static const char *const limits[] = {
        [LIMIT_GOOD_CRC] = "noise with a good CRC",
        [LIMIT_FIRST_REPEAT] = "a device's first repeat",
        [LIMIT_OUTLASTED_SILENCE] = "a reply that was later than a silence",
        [LIMIT_TIME_ERRED] = "a wrong decision by time",
    };
    for (size_t i = 0; i < LIMIT_KINDS; i++)
        printf("%11" PRIu64 " seeds cut short by %s\n", coverage->limits[i], limits[i]);
    return missing;
}
