#include "src/config/draft.h"

#include <string.h>

struct range bus_addresses(const struct bus_draft *bus)
{
    if (bus->port.protocol == PROTOCOL_ISO1745)
        return (struct range){1, ISO1745_ADDRESS_MAX};
    bool takes_zero = bus->config.broadcast || !(bus->port.traits & TRAIT_SERIAL);
    return (struct range){takes_zero ? 0 : 1, UNIT_COUNT - 1};
}

/* Why no device on `bus` can have `address`, or NULL. */
static const char *address_problem(const struct bus_draft *bus, unsigned address)
{
    struct range valid = bus_addresses(bus);
    if (address >= valid.first && address <= valid.last)
        return NULL;
    if (bus->port.protocol == PROTOCOL_ISO1745)
        return "iso1745 addresses run from 1 to 30";
    return "address 0 on a serial bus is a broadcast, and the bus does not have broadcast = yes; "
           "a device that really has address 0 needs slave = 0 in its [unit] section";
}

/* The bus that the section's `bus` key names; or NONE, reported. */
static int find_bus(struct draft *draft, const struct section *section, const char *name)
{
    const char *names[BUSES_MAX];
    for (size_t i = 0; i < draft->bus_count; i++) {
        names[i] = draft->buses[i]->section->name;
        if (strcasecmp(names[i], name) == 0)
            return (int)i;
    }
    section_error(section, "bus", "there is no such bus%s",
                  source_suggest(&draft->source, name, names, draft->bus_count));
    return NONE;
}

/* True if no bus lists any of these IDs, and no section has one. */
static bool are_free(const struct draft *draft, struct range ids)
{
    for (unsigned id = ids.first; id <= ids.last; id++)
        if (draft->units[id] || (int)id == draft->gateway.status_unit)
            return false;
    for (size_t bus = 0; bus < draft->bus_count; bus++) {
        const struct array *ranges = &draft->buses[bus]->units;
        for (size_t i = 0; i < ranges->count; i++) {
            struct range listed = ((const struct unit_range *)ranges->items)[i].ids;
            if (listed.first <= ids.last && ids.first <= listed.last)
                return false;
        }
    }
    return true;
}

/* Two buses often have the same addresses. Adding tens keeps the unit IDs easy to remember. */
static const char *suggest_other_ids(struct draft *draft, const struct unit_range *range)
{
    enum {
        STEP = 10
    };
    unsigned first = range->address, last = first + range->ids.last - range->ids.first;
    for (unsigned offset = STEP; last + offset <= SERIAL_ADDRESS_MAX; offset += STEP)
        if (are_free(draft, (struct range){first + offset, last + offset}))
            return arena_format(
                &draft->arena,
                "write \"%s as %s\" here to give this bus other unit IDs for those addresses, and "
                "use the new IDs in its [unit] headers",
                phrase_range(first + offset, last + offset).text, phrase_range(first, last).text);
    return "list only the units that each bus has; \"13 as 3\" leads unit 13 to address 3";
}

/* `lines` holds, for each unit ID, the line that claimed it. */
static void claim_range(struct draft *draft, int bus, const struct unit_range *range,
                        unsigned lines[UNIT_COUNT])
{
    bool reported = false;
    for (unsigned id = range->ids.first; id <= range->ids.last; id++) {
        struct route *route = &draft->settings.gateway.units[id];
        unsigned address = range->address + id - range->ids.first;
        const char *problem = address_problem(draft->buses[bus], address);
        if (!problem && route->bus != NONE && (route->bus != bus || route->address != address))
            problem = reported ? ""
                               : arena_format(&draft->arena,
                                              "unit %u is already claimed by bus %s on line %u; %s",
                                              id, draft->buses[route->bus]->section->name,
                                              lines[id], suggest_other_ids(draft, range));
        if (!problem) {
            *route = (struct route){bus, (uint8_t)address};
            lines[id] = range->entry->line;
        } else if (!reported) {
            reported = !entry_error(range->entry, "%s", problem);
        }
    }
}

static void route_section(struct draft *draft, unsigned id, const struct unit_draft *unit)
{
    struct route *route = &draft->settings.gateway.units[id];
    int bus = route->bus;
    if (unit_is_virtual(unit)) {
        route->bus = NONE;
        bit_set(draft->settings.gateway.virtual_units.bits, id);
        return;
    }
    if (section_find(unit->section, "bus"))
        bus = unit->bus ? find_bus(draft, unit->section, unit->bus) : NONE;
    else if (bus == NONE && draft->bus_count == 1)
        bus = 0;
    else if (bus == NONE)
        section_error(unit->section, NULL, "needs bus = NAME, as no bus lists it in its units");

    const struct entry *slave = section_find(unit->section, "slave");
    unsigned address = slave ? unit->slave : bus == route->bus ? route->address : id;
    route->bus = NONE;
    if (bus == NONE || (slave && !slave->valid))
        return;
    /* Most serial devices obey address 0 as a broadcast, so only `slave = 0` can lead there. */
    bool spelt_out = slave && draft->buses[bus]->port.protocol != PROTOCOL_ISO1745;
    const char *problem = spelt_out ? NULL : address_problem(draft->buses[bus], address);
    if (problem)
        section_error(unit->section, "slave", "%s", problem);
    else
        *route = (struct route){bus, (uint8_t)address};
}

static bool is_listened_to(const struct draft *draft, int bus)
{
    for (size_t i = 0; i < draft->listener_count; i++)
        if (draft->listeners[i]->config.bus == bus)
            return true;
    return false;
}

/* Whether any master can reach one of the bus's addresses from 0 to `last`. */
static bool is_reached(const struct draft *draft, int bus, unsigned last)
{
    const struct route *routes = draft->settings.gateway.units;
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        if (routes[id].bus == bus && routes[id].address <= last)
            return true;
    return is_listened_to(draft, bus);
}

static void route_broadcast(struct draft *draft)
{
    struct route *route = &draft->settings.gateway.units[0];
    int chosen = NONE, count = 0;
    for (size_t i = 0; i < draft->bus_count; i++) {
        if (draft->buses[i]->config.broadcast) {
            chosen = (int)i;
            count++;
        }
    }
    if (count == 1 && route->bus == NONE)
        *route = (struct route){chosen, 0};
}

static void route_status_unit(struct draft *draft)
{
    int id = draft->gateway.status_unit;
    if (id == NONE)
        return;
    if (draft->units[id])
        section_error(draft->gateway.section, "status_unit",
                      "this unit ID is taken by [unit %d] on line %u", id,
                      draft->units[id]->section->line);
    draft->settings.gateway.units[id].bus = NONE;
}

static void check_default_unit(const struct draft *draft, const struct listener_draft *listener)
{
    int id = listener->config.default_unit, bus = listener->config.bus;
    if (id == NONE || id == draft->gateway.status_unit)
        return;
    const char *problem = bus == NONE ? NULL : address_problem(draft->buses[bus], (unsigned)id);
    const struct gateway_config *gateway = &draft->settings.gateway;
    if (!listener->bus && gateway->units[id].bus == NONE &&
        !bit_get(gateway->virtual_units.bits, (unsigned)id))
        problem = "this unit ID is not mapped to any bus";
    if (problem)
        section_error(listener->section, "default_unit", "%s", problem);
}

static void warn_of_unreached(const struct draft *draft, int index)
{
    const struct bus_draft *bus = draft->buses[index];
    if (!is_reached(draft, index, UNIT_COUNT - 1))
        section_warn(bus->section, NULL, "no unit ID leads here; add a line such as units = 1-31");
    else if (bus->config.broadcast && !is_reached(draft, index, 0))
        section_warn(bus->section, "broadcast",
                     "no unit ID leads to address 0 of this bus; "
                     "add units = 0, or a listener with bus = %s",
                     bus->section->name);
}

static void warn_of_address_zero(const struct draft *draft, unsigned id)
{
    const struct route *routes = draft->settings.gateway.units;
    int bus = routes[id].bus;
    if (bus == NONE || !address_problem(draft->buses[bus], routes[id].address))
        return;
    for (unsigned other = 0; other < UNIT_COUNT; other++) {
        if (routes[other].bus == bus && routes[other].address != 0) {
            section_warn(draft->units[id]->section, "slave",
                         "the other devices on this bus may obey its writes as broadcasts");
            return;
        }
    }
}

void routes_resolve(struct draft *draft)
{
    unsigned lines[UNIT_COUNT] = {0};
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        draft->settings.gateway.units[id].bus = NONE;
    for (size_t bus = 0; bus < draft->bus_count; bus++) {
        const struct array *ranges = &draft->buses[bus]->units;
        for (size_t i = 0; i < ranges->count; i++)
            claim_range(draft, (int)bus, (const struct unit_range *)ranges->items + i, lines);
    }
    route_broadcast(draft);
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        if (draft->units[id])
            route_section(draft, id, draft->units[id]);
    route_status_unit(draft);
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        if (draft->units[id])
            warn_of_address_zero(draft, id);

    for (size_t i = 0; i < draft->listener_count; i++) {
        struct listener_draft *listener = draft->listeners[i];
        listener->config.bus =
            listener->bus ? find_bus(draft, listener->section, listener->bus) : NONE;
        check_default_unit(draft, listener);
    }
    for (size_t bus = 0; bus < draft->bus_count && !draft->source.error_count; bus++)
        warn_of_unreached(draft, (int)bus);
}
