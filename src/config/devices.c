/* A device's settings come in layers: the defaults, its bus, its profile, and the [unit] sections
 * of all the unit IDs that lead to it. */
#include "gateway/points/stops.h"
#include "src/config/cache_ranges.h"
#include "src/config/device_options.h"
#include "src/config/draft.h"
#include "src/config/profile/load.h"

#include <string.h>

/* The [unit] sections of one device. */
struct aliases {
    const struct unit_draft *at[UNIT_COUNT];
    size_t count;
    const struct profile *profile;
};

static bool same_route(struct route a, struct route b)
{
    return a.bus == b.bus && a.address == b.address;
}

static void apply_section(const struct section *section, struct device_config *device)
{
    for (size_t i = 0; i < section->entry_count; i++)
        options_apply(device_options, &section->entries[i], device);
}

static time_us least_gap_us(const struct bus_draft *bus, const struct device_config *device)
{
    struct wire_config wire = wire_at(&bus->config.wire, device->uart);
    return bus->port.traits ? wire_gap_us(&wire) : 0;
}

static void warn_of_short_gap(const struct section *section, time_us gap_us, time_us least_us)
{
    const struct entry *entry = section_find(section, "gap");
    if (entry && entry->valid && !keyword_is(entry->value, "t3.5") && gap_us < least_us)
        section_warn(section, "gap", "raised to t3.5, which is %s on this bus",
                     phrase_duration(least_us).text);
}

/* A profile serves every kind of bus, so it may hold keys that mean nothing on this one. */
static void fit_to_bus(const struct bus_draft *bus, struct device_config *device)
{
    device->gap_us = time_max(device->gap_us, least_gap_us(bus, device));
    if (!(bus->port.traits & TRAIT_RTU))
        device->crc_high_first = false;
    if (!(bus->port.traits & TRAIT_MBAP)) {
        device->any_length = false;
        device->transaction_ids = (struct id_range){0};
    }
}

static void report_conflict(const struct aliases *aliases, const struct entry *entry)
{
    for (size_t i = aliases->count; i-- > 0;) {
        const struct section *other = aliases->at[i]->section;
        if (section_find(other, entry->key)) {
            entry_error(entry, "[unit %s] on line %u sets this otherwise for the same device",
                        other->name, other->line);
            return;
        }
    }
}

/* Once all are applied, an entry that would still change something was overridden by another. */
static void find_conflicts(const struct aliases *aliases, const struct device_config *device)
{
    for (size_t i = 0; i < aliases->count; i++) {
        const struct section *section = aliases->at[i]->section;
        for (size_t j = 0; j < section->entry_count; j++) {
            union {
                struct device_config device;
                unsigned char bytes[sizeof *device];
            } before, after;
            memcpy(before.bytes, device, sizeof *device);
            memcpy(after.bytes, device, sizeof *device);
            options_apply(device_options, &section->entries[j], &after.device);
            if (memcmp(before.bytes, after.bytes, sizeof *device) != 0)
                report_conflict(aliases, &section->entries[j]);
        }
    }
}

static bool same_format(struct uart_setting a, struct uart_setting b)
{
    a.baud = b.baud;
    return uart_setting_equal(a, b);
}

/* The rate and format of a device whose [unit] sections give other ones than its bus. */
static void resolve_uart(const struct bus_draft *bus, const struct aliases *aliases,
                         struct device_config *device)
{
    if (!(bus->port.traits & TRAIT_SERIAL))
        return;
    struct uart_setting of_bus = bus->port.settings.serial.uart, uart = of_bus;
    for (size_t i = 0; i < aliases->count; i++) {
        struct uart_setting own = aliases->at[i]->uart;
        unsigned baud = own.baud ? own.baud : uart.baud;
        uart = own.data_bits ? own : uart;
        uart.baud = baud;
    }
    if (!uart_setting_equal(uart, of_bus))
        device->uart = uart;

    for (size_t i = 0; i < aliases->count; i++) {
        const struct section *section = aliases->at[i]->section;
        struct uart_setting own = aliases->at[i]->uart;
        if (own.baud && own.baud != uart.baud)
            report_conflict(aliases, section_find(section, "baud"));
        if (own.data_bits && !same_format(own, uart))
            report_conflict(aliases, section_find(section, "format"));
        if (own.data_bits == 7 && bus->port.traits & TRAIT_RTU)
            section_warn(section, "format", "RTU needs 8 data bits");
        if (device->uart.baud && bus->config.broadcast && (own.baud || own.data_bits))
            section_warn(section, own.baud ? "baud" : "format",
                         "a broadcast goes out once, at one rate and format; devices at another "
                         "will not hear it");
    }
}

static void add_range(struct arena *arena, struct array *ranges, struct cache_range like,
                      struct span span)
{
    like.span = span;
    *(struct cache_range *)array_add(arena, ranges, sizeof like) = like;
}

static void add_cache_line(struct arena *arena, struct array *ranges, const struct cache_line *line,
                           const struct profile *profile)
{
    if (!line->read_only) {
        add_range(arena, ranges, line->range, line->range.span);
        return;
    }
    add_range(arena, ranges, line->range, (struct span){TABLE_DISCRETE, 0, TABLE_SIZE});
    add_range(arena, ranges, line->range, (struct span){TABLE_INPUT, 0, TABLE_SIZE});
    for (size_t i = 0; profile && i < profile->read_only_count; i++) {
        struct span span = profile->read_only[i];
        if (table_is_writable(span.table))
            add_range(arena, ranges, line->range, span);
    }
}

static void resolve_cache(struct arena *arena, const struct aliases *aliases,
                          struct device_config *device)
{
    struct array ranges = {0};
    for (size_t i = 0; i < aliases->count; i++) {
        const struct unit_draft *unit = aliases->at[i];
        for (size_t j = 0; j < unit->cache.count; j++) {
            add_cache_line(arena, &ranges, (const struct cache_line *)unit->cache.items + j,
                           aliases->profile);
            if (ranges.count > CACHE_LINES_MAX) {
                section_error(unit->section, NULL, "a device can have at most %d cache ranges",
                              CACHE_LINES_MAX);
                return;
            }
        }
    }
    struct array flat = cache_ranges_flatten(arena, ranges.items, ranges.count);
    device->cache = flat.items;
    device->cache_count = flat.count;
}

static void resolve_merges(struct arena *arena, const struct aliases *aliases,
                           struct device_config *device)
{
    struct array spans = {0};
    for (size_t i = 0; i < aliases->count; i++) {
        const struct unit_draft *unit = aliases->at[i];
        for (size_t j = 0; j < unit->merges.count; j++)
            *(struct span *)array_add(arena, &spans, sizeof(struct span)) =
                ((const struct span *)unit->merges.items)[j];
        if (spans.count > MERGE_RANGES_MAX) {
            section_error(unit->section, "merge", "a device can have at most %d of these",
                          MERGE_RANGES_MAX);
            return;
        }
    }
    device->merges = spans.items;
    device->merge_count = spans.count;
}

static void resolve_stops(struct arena *arena, const struct profile *profile,
                          struct device_config *device)
{
    size_t count = profile ? profile_stops(profile, NULL) : 0;
    if (count == 0)
        return;
    struct pattern *stops = arena_alloc(arena, count, sizeof *stops);
    device->stop_count = profile_stops(profile, stops);
    device->stops = stops;
}

static void load_profile(struct draft *draft, unsigned id)
{
    struct unit_draft *unit = draft->units[id];
    for (unsigned earlier = 0; earlier < id; earlier++) {
        const struct unit_draft *other = draft->units[earlier];
        if (other && other->profile_name && strcmp(other->profile_name, unit->profile_name) == 0) {
            unit->profile = other->profile;
            return;
        }
    }
    draft->profiles[id] = profile_load_named_by(section_find(unit->section, "profile"));
    unit->profile = draft->profiles[id];
}

static void choose_profile(struct aliases *aliases)
{
    for (size_t i = aliases->count; i-- > 0;) {
        const struct unit_draft *unit = aliases->at[i];
        if (!aliases->profile)
            aliases->profile = unit->profile;
        else if (unit->profile && strcmp(unit->profile->name, aliases->profile->name) != 0)
            report_conflict(aliases, section_find(unit->section, "profile"));
    }
}

/* The bus's gap may be there for another reason than the device, so a profile cannot lower it. */
static void apply_profile(const struct profile *profile, struct device_config *device)
{
    time_us bus_gap_us = device->gap_us;
    if (profile && profile->device_section)
        apply_section(profile->device_section, device);
    device->gap_us = time_max(device->gap_us, bus_gap_us);
}

/* A longer read is split, and an exponent could then change between the parts. */
static void check_exponents(const struct aliases *aliases, const struct device_config *device)
{
    const struct profile *profile = aliases->profile;
    unsigned longest = 0;
    for (size_t i = 0; profile && i < profile->point_count; i++)
        if (profile->points[i].scale.is_exponent)
            longest = count_max(longest, profile->points[i].read_span.count);
    if (longest > device->max_read)
        section_error(aliases->at[0]->section, "max_read",
                      "its profile needs max_read = %u or more, to read each value in one request "
                      "with its scale factor",
                      longest);
}

static const struct device_config *make_device(struct draft *draft, struct route route)
{
    const struct bus_draft *bus = draft->buses[route.bus];
    struct aliases aliases = {.count = 0};
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        if (draft->units[id] && same_route(draft->settings.gateway.units[id], route))
            aliases.at[aliases.count++] = draft->units[id];
    if (aliases.count == 0)
        return &bus->device;

    struct device_config *device = arena_alloc(&draft->arena, 1, sizeof *device);
    options_reset(device_options, &draft->source, device);
    apply_section(bus->section, device);
    choose_profile(&aliases);
    apply_profile(aliases.profile, device);
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        if (same_route(draft->settings.gateway.units[id], route))
            draft->settings.units[id].profile = aliases.profile;

    resolve_uart(bus, &aliases, device);

    size_t errors_before = draft->source.error_count;
    for (size_t i = 0; i < aliases.count; i++) {
        const struct unit_draft *unit = aliases.at[i];
        apply_section(unit->section, device);
        warn_of_short_gap(unit->section, unit->device.gap_us, least_gap_us(bus, device));
        if (bus->port.traits)
            port_report_useless_keys(unit->section, unit_options, bus->port.traits);
        if (unit->name && !*device->name)
            snprintf(device->name, sizeof device->name, "%s", unit->name);
    }
    if (draft->source.error_count == errors_before)
        find_conflicts(&aliases, device);
    fit_to_bus(bus, device);
    check_exponents(&aliases, device);
    resolve_cache(&draft->arena, &aliases, device);
    resolve_merges(&draft->arena, &aliases, device);
    resolve_stops(&draft->arena, aliases.profile, device);
    return device;
}

void devices_resolve(struct draft *draft)
{
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        if (draft->units[id] && draft->units[id]->profile_name)
            load_profile(draft, id);
    for (size_t i = 0; i < draft->bus_count; i++) {
        struct bus_draft *bus = draft->buses[i];
        warn_of_short_gap(bus->section, bus->device.gap_us, least_gap_us(bus, &bus->device));
        fit_to_bus(bus, &bus->device);
    }
    for (unsigned id = 0; id < UNIT_COUNT; id++) {
        struct route route = draft->settings.gateway.units[id];
        if (route.bus == NONE)
            continue;
        const struct device_config **devices = draft->buses[route.bus]->config.devices;
        if (!devices[route.address])
            devices[route.address] = make_device(draft, route);
        if (draft->units[id])
            draft->settings.units[id].name = draft->units[id]->name;
    }
    for (size_t i = 0; i < draft->listener_count; i++) {
        if (draft->listeners[i]->config.bus == NONE)
            continue;
        struct bus_draft *bus = draft->buses[draft->listeners[i]->config.bus];
        struct range valid = bus_addresses(bus);
        for (unsigned address = valid.first; address <= valid.last; address++)
            if (!bus->config.devices[address])
                bus->config.devices[address] = &bus->device;
    }
}

int settings_unit_for_key(const struct settings *settings, struct route device, const char *key)
{
    const struct draft *draft = (const struct draft *)settings;
    int best = NONE, best_rank = 0;
    for (int id = 0; id < UNIT_COUNT; id++) {
        const struct unit_draft *unit = draft->units[id];
        int rank = !unit ? 1 : !section_find(unit->section, key) ? 2 : 3;
        if (same_route(settings->gateway.units[id], device) && rank > best_rank) {
            best = id;
            best_rank = rank;
        }
    }
    return best;
}
