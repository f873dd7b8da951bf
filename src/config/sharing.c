/* The keys for masters that share a device: mode = listen, owner and skip_unchanged. */
#include "gateway/points/profile.h"
#include "src/config/draft.h"

#include <string.h>

static void check_listening_bus(struct bus_draft *bus)
{
    const struct section *section = bus->section;
    enum framing_kind framing = bus->config.wire.framing;
    bus->config.listens = bus->port.listens;
    if (!bus->config.listens || !bus->port.traits)
        return;
    bus->port.settings.dial_in.takeover_us = bus->config.max_age_us;
    if (framing != FRAMING_RTU && framing != FRAMING_ASCII)
        section_error(section, "mode", "only RTU and ASCII frames can be listened to");
    else if (bus->port.protocol == PROTOCOL_RTU_OVER_UDP)
        section_error(section, "mode", "over UDP nothing comes unasked; use rtu-over-tcp");
    if (bus->config.broadcast)
        section_error(section, "broadcast", "a bus with mode = listen sends nothing");
    if (bus->config.idle_timeout_us > 0)
        section_error(section, "idle_timeout", "a bus with mode = listen must stay connected");
}

static void check_listening_unit(const struct section *section)
{
    static const char *const keys[] = {"owner", "skip_unchanged"};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (section_find(section, keys[i]))
            section_error(section, keys[i], "its bus has mode = listen, and takes no writes");
    if (section_find(section, "baud") || section_find(section, "format"))
        section_error(section, section_find(section, "baud") ? "baud" : "format",
                      "a bus with mode = listen hears at one rate and format; set them there");
    if (section_find(section, "cache"))
        section_warn(section, "cache", "this has no effect with mode = listen; see max_age");
}

static void check_owner(const struct section *section, const struct client_draft *client,
                        unsigned id)
{
    const char *name = client->section->name;
    bool reaches = client->units.count == 0 || client->listeners.count > 0;
    for (size_t i = 0; i < client->units.count; i++) {
        struct range ids = ((const struct unit_range *)client->units.items)[i].ids;
        reaches |= id >= ids.first && id <= ids.last;
    }
    if (client->access != CLIENT_READ_WRITE || !reaches)
        section_warn(section, "owner",
                     "[client %s] may not write to this unit, so while it is alive nobody can",
                     name);
    if (client->from.count + client->roles.count + client->listeners.count == 0)
        section_warn(section, "owner",
                     "[client %s] has no from, role or listen, so any logger or console that it "
                     "matches keeps it alive",
                     name);
}

/* Gives each name the spelling of its section's header. */
static void resolve_owners(struct draft *draft, unsigned id, struct ownership_config *ownership)
{
    const struct unit_draft *unit = draft->units[id];
    const char *known[CLIENTS_MAX], **names = unit->owners.items;
    for (size_t i = 0; i < draft->client_count; i++)
        known[i] = draft->clients[i]->section->name;
    if (unit->owners.count > OWNERS_MAX) {
        section_error(unit->section, "owner", "there can be at most %d", OWNERS_MAX);
        return;
    }
    for (size_t i = 0; i < unit->owners.count; i++) {
        size_t at = 0;
        while (at < draft->client_count && strcasecmp(known[at], names[i]) != 0)
            at++;
        if (at == draft->client_count) {
            section_error(unit->section, "owner", "there is no [client %.63s]%s", names[i],
                          source_suggest(&draft->source, names[i], known, draft->client_count));
            continue;
        }
        names[i] = known[at];
        for (size_t earlier = 0; earlier < i; earlier++)
            if (names[earlier] == names[i])
                section_error(unit->section, "owner", "%s is named twice", names[i]);
        check_owner(unit->section, draft->clients[at], id);
    }
    *ownership = (struct ownership_config){.owners = names,
                                           .owner_count = unit->owners.count,
                                           .timeout_us = unit->owner_timeout_us,
                                           .unit = (uint8_t)id};
}

static void resolve_ownership(struct draft *draft, unsigned id, struct device_config *device)
{
    const struct section *section = draft->units[id]->section;
    const struct entry *fallback = section_find(section, "on_owner_lost");
    struct route route = draft->settings.gateway.units[id];
    if (!section_find(section, "owner")) {
        if (fallback || section_find(section, "owner_timeout"))
            section_error(section, fallback ? "on_owner_lost" : "owner_timeout",
                          "this needs owner = CLIENT in the same section");
        return;
    }
    if (device->ownership.owner_count > 0) {
        section_error(section, "owner", "[unit %u] gives the same device an owner already",
                      device->ownership.unit);
        return;
    }
    if (route.address == 0 && draft->buses[route.bus]->config.broadcast)
        section_error(section, "owner", "this unit is a broadcast; give each device its owner");
    resolve_owners(draft, id, &device->ownership);
    if (fallback && fallback->valid)
        fallback_resolve(fallback, draft->settings.units[id].profile, &device->ownership);
    if (device->stop_count == 0 && !draft->source.error_count)
        section_warn(section, "owner",
                     "no write counts as a stop, so no other master can stop the device while it "
                     "is owned; give it a profile that has a command with motor = stop");
}

static void check_skipped_range(const struct section *section, const struct profile *profile,
                                struct span range)
{
    for (size_t i = 0; i < profile->point_count; i++) {
        const struct point *point = &profile->points[i];
        if (point->access == ACCESS_WRITE_ONLY && span_overlaps(point->span, range)) {
            section_error(section, "skip_unchanged",
                          "%s includes the point %s, which does not read as it was written",
                          phrase_span(range).text, point->caption.name);
            return;
        }
    }
    for (size_t i = 0; i < profile->command_count; i++) {
        const struct command *command = &profile->commands[i];
        for (size_t step = 0; step < command->step_count; step++) {
            if (span_overlaps(command->steps[step].point->span, range)) {
                section_warn(section, "skip_unchanged",
                             "the command %s writes within %s; given twice, it may run only once",
                             command->caption.name, phrase_span(range).text);
                return;
            }
        }
    }
}

static void resolve_skipping(struct draft *draft, unsigned id, struct device_config *device)
{
    const struct unit_draft *unit = draft->units[id];
    const struct profile *profile = draft->settings.units[id].profile;
    const struct span *own = unit->skip_unchanged.items;
    if (unit->skip_unchanged.count == 0)
        return;
    size_t count = device->skip_count + unit->skip_unchanged.count;
    if (count > SKIP_RANGES_MAX) {
        section_error(unit->section, "skip_unchanged", "a device can have at most %d such ranges",
                      SKIP_RANGES_MAX);
        return;
    }
    struct span *ranges = arena_alloc(&draft->arena, count, sizeof *ranges);
    for (size_t i = 0; i < count; i++)
        ranges[i] =
            i < device->skip_count ? device->skip_unchanged[i] : own[i - device->skip_count];
    for (size_t i = 0; profile && i < unit->skip_unchanged.count; i++)
        check_skipped_range(unit->section, profile, own[i]);
    device->skip_unchanged = ranges;
    device->skip_count = count;
}

/* A broadcast is one frame, so it cannot have another function for some devices. */
static void check_broadcast(const struct draft *draft, unsigned id, const struct bus_config *bus,
                            const struct device_config *device)
{
    if (bus->broadcast && device->writes_many && device != bus->devices[0] &&
        !bus->devices[0]->writes_many)
        section_warn(
            draft->units[id]->section, "write_function",
            "this unit will miss a broadcast of function 5 or 6; broadcast with function 15 or 16, "
            "or put write_function = 16 in [bus %s] if all its devices take that",
            bus->name);
}

void sharing_resolve(struct draft *draft)
{
    for (size_t i = 0; i < draft->bus_count; i++)
        check_listening_bus(draft->buses[i]);
    for (unsigned id = 0; id < UNIT_COUNT; id++) {
        struct route route = draft->settings.gateway.units[id];
        if (!draft->units[id] || route.bus == NONE)
            continue;
        const struct bus_config *bus = &draft->buses[route.bus]->config;
        /* A device with a [unit] section has a configuration of its own, in the draft's arena. */
        struct device_config *device = (struct device_config *)bus->devices[route.address];
        if (bus->listens) {
            check_listening_unit(draft->units[id]->section);
        } else {
            resolve_ownership(draft, id, device);
            resolve_skipping(draft, id, device);
            check_broadcast(draft, id, bus, device);
        }
    }
}

void sharing_print_keys(const struct draft *draft, unsigned id, const struct device_config *device,
                        FILE *out)
{
    const struct unit_draft *unit = draft->units[id];
    const struct ownership_config *ownership = &device->ownership;
    for (size_t i = 0; i < unit->owners.count; i++)
        fprintf(out, "owner = %s\n", ownership->owners[i]);
    if (unit->owners.count > 0)
        fprintf(out, "owner_timeout = %s\n", phrase_duration(ownership->timeout_us).text);
    if (unit->on_owner_lost)
        fprintf(out, "on_owner_lost = %s\n", unit->on_owner_lost);
    for (size_t i = 0; i < unit->skip_unchanged.count; i++)
        fprintf(out, "skip_unchanged = %s\n",
                phrase_span(((const struct span *)unit->skip_unchanged.items)[i]).text);
}

static void print_stop(const struct pattern *stop, FILE *out)
{
    fprintf(out, "    %s =", phrase_span(stop->span).text);
    for (unsigned i = 0; i < stop->span.count; i++) {
        bool is_coil = table_holds_bits(stop->span.table);
        unsigned mask = is_coil ? bit_get(stop->mask, i) : word_get(stop->mask + 2 * i);
        unsigned value = is_coil ? bit_get(stop->data, i) : word_get(stop->data + 2 * i);
        if (mask == 0)
            fputs(" anything", out);
        else if (is_coil)
            fprintf(out, " %u", value);
        else if (mask == UINT16_MAX)
            fprintf(out, " 0x%04X", value);
        else
            fprintf(out, " 0x%04X in the bits 0x%04X (it may set the others as it likes)",
                    value & mask, mask);
    }
    fputc('\n', out);
}

void sharing_print_stops(const struct draft *draft, FILE *out)
{
    const char *heading = "\nStops: the writes that pass from a master without control\n";
    for (unsigned id = 0; id < UNIT_COUNT; id++) {
        if (!draft->units[id] || draft->units[id]->owners.count == 0)
            continue;
        struct route route = draft->settings.gateway.units[id];
        const struct device_config *device = draft->buses[route.bus]->config.devices[route.address];
        fprintf(out, "%s  unit %u%s\n", heading, id, device->stop_count ? "" : ": none");
        heading = "";
        for (size_t i = 0; i < device->stop_count; i++)
            print_stop(&device->stops[i], out);
    }
}
