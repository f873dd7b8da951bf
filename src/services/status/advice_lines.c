#include "src/services/status/advice_lines.h"

#include "src/base/printable.h"

#include <string.h>

struct collector {
    const struct gateway *gateway;
    const struct settings *settings;
    struct advice_line *lines;
    size_t count;
};

/* A device that no unit ID leads to takes its keys from its bus, and so do its neighbours. Most
 * keys only slow those down, but these would silence the ones that answer today. */
static bool would_harm_neighbours(const struct collector *collector, const struct advice *advice)
{
    static const char *const keys[] = {"reply_address", "crc_order", "write_function"};
    bool exact = false;
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        exact |= strcmp(advice->key, keys[i]) == 0;
    const struct bus *bus = gateway_bus(collector->gateway, advice->bus);
    for (int address = 0; exact && address < UNIT_COUNT; address++) {
        const struct device *other = bus_device(bus, (uint8_t)address);
        if (other && address != advice->address && device_stats(other).counters.replies > 0)
            return true;
    }
    return false;
}

static void insert(struct collector *collector, const struct advice_line *line)
{
    bool repeatable = strcmp(line->key, "reply_length") == 0;
    size_t place = collector->count;
    for (size_t i = 0; i < collector->count; i++) {
        const struct advice_line *other = &collector->lines[i];
        if (strcmp(other->section, line->section) != 0)
            continue;
        if (strcmp(other->key, line->key) == 0 &&
            (!repeatable || strcmp(other->value, line->value) == 0))
            return;
        place = i + 1;
    }
    memmove(&collector->lines[place + 1], &collector->lines[place],
            (collector->count++ - place) * sizeof *line);
    collector->lines[place] = *line;
}

static void take(void *context, const struct advice *advice)
{
    struct collector *collector = context;
    if (collector->count == ADVICE_LINES_MAX)
        return;
    int unit = NONE;
    if (advice->address != NONE) {
        struct route device = {(int)advice->bus, (uint8_t)advice->address};
        unit = settings_unit_for_key(collector->settings, device, advice->key);
    }
    if (unit == NONE && advice->address != NONE &&
        (advice->needs_consent || would_harm_neighbours(collector, advice)))
        return;

    struct advice_line line = {
        .unit = unit, .key = advice->key, .needs_consent = advice->needs_consent};
    const char *bus = collector->settings->gateway.buses[advice->bus].name;
    if (unit != NONE)
        snprintf(line.section, sizeof line.section, "unit %d", unit);
    else if (strpbrk(bus, "#;"))
        snprintf(line.section, sizeof line.section, "bus \"%s\"", bus);
    else
        snprintf(line.section, sizeof line.section, "bus %s", bus);
    printable_copy(line.value, sizeof line.value, advice->value);
    printable_copy(line.reason, sizeof line.reason, advice->reason);
    insert(collector, &line);
}

size_t advice_lines_collect(struct advice_line lines[ADVICE_LINES_MAX],
                            const struct gateway *gateway, const struct settings *settings,
                            time_us now)
{
    struct collector collector = {gateway, settings, lines, 0};
    gateway_advise(gateway, (struct adviser){take, &collector}, now);
    return collector.count;
}
