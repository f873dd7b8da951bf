#include "src/config/print.h"

#include "gateway/modbus/framing.h"
#include "gateway/points/profile.h"
#include "src/config/device_options.h"
#include "src/config/draft.h"
#include "src/config/values.h"

struct printer {
    FILE *out;
    bool is_short;
    bool has_begun;
};

/* `target` is a section's draft, of `size` bytes. Each kind starts with its section. */
static void print_section(struct printer *printer, const char *kind, const struct option_row *table,
                          const void *target, size_t size, unsigned traits)
{
    const struct section *section = *(const struct section *const *)target;
    const char *name = section ? section->name : "";
    fprintf(printer->out, "%s[%s%s%s]\n", printer->has_begun ? "\n" : "", kind, *name ? " " : "",
            name);
    printer->has_begun = true;
    if (!printer->is_short) {
        options_print(table, target, section, traits, printer->out);
        return;
    }
    struct arena arena = {0};
    void *defaults = arena_alloc(&arena, 1, size);
    options_reset(table, &(struct source){.arena = &arena}, defaults);
    options_print_unusual(table, target, defaults, section, traits, printer->out);
    arena_free(&arena);
}

static void print_sections(const struct draft *draft, bool is_short, FILE *out)
{
    struct printer printer = {.out = out, .is_short = is_short};
    if (draft->gateway.section || !is_short)
        print_section(&printer, "gateway", gateway_options, &draft->gateway, sizeof draft->gateway,
                      0);
    for (size_t i = 0; i < draft->listener_count; i++) {
        const struct listener_draft *listener = draft->listeners[i];
        print_section(&printer, "listen", listener_options, listener, sizeof *listener,
                      listener->port.traits);
    }
    for (size_t i = 0; i < draft->bus_count; i++) {
        const struct bus_draft *bus = draft->buses[i];
        print_section(&printer, "bus", bus_options, bus, sizeof *bus, bus->port.traits);
    }
    for (size_t i = 0; i < draft->client_count; i++) {
        const struct client_draft *client = draft->clients[i];
        print_section(&printer, "client", client_options, client, sizeof *client, 0);
    }
    if (draft->http.section)
        print_section(&printer, "http", http_options, &draft->http, sizeof draft->http, 0);
    if (draft->mqtt.section)
        print_section(&printer, "mqtt", mqtt_options, &draft->mqtt, sizeof draft->mqtt, 0);
}

static void print_unit(const struct draft *draft, unsigned id, bool is_short, FILE *out)
{
    const struct settings *settings = &draft->settings;
    struct route route = settings->gateway.units[id];
    const struct bus_config *bus = &settings->gateway.buses[route.bus];
    const struct device_config *device = bus->devices[route.address];
    fprintf(out, "\n[unit %u]\nbus = %s\n", id, bus->name);
    if (!is_short || route.address != id)
        fprintf(out, "slave = %u\n", route.address);
    if (settings->units[id].name)
        fprintf(out, "name = %s\n", settings->units[id].name);
    if (settings->units[id].profile)
        fprintf(out, "profile = %s\n", settings->units[id].profile->name);
    const struct uart_setting *uart = &device->uart;
    if (uart->baud)
        fprintf(out, "baud = %u\nformat = %u%c%u\n", uart->baud, uart->data_bits, uart->parity,
                uart->stop_bits);
    const struct bus_draft *parent = draft->buses[route.bus];
    options_print_unusual(device_options, device, is_short ? &parent->device : NULL, NULL,
                          parent->port.traits, out);
    if (draft->units[id])
        sharing_print_keys(draft, id, device, out);
    for (size_t i = 0; i < device->merge_count; i++)
        fprintf(out, "merge = %s\n", phrase_span(device->merges[i]).text);
    for (size_t i = 0; i < device->cache_count; i++) {
        const struct cache_range *range = &device->cache[i];
        fprintf(out, "cache = %s %s%s\n", phrase_span(range->span).text,
                phrase_duration(range->age_us).text, range->keep ? " keep" : "");
    }
}

static void print_virtual_unit(const struct unit_draft *unit, unsigned id, FILE *out)
{
    fprintf(out, "\n[unit %u]\n", id);
    if (unit->profile_name)
        fprintf(out, "profile = %s\n", unit->profile->name);
    if (unit->name)
        fprintf(out, "name = %s\n", unit->name);
}

static bool is_broadcast(const struct gateway_config *gateway, struct route route)
{
    return route.address == 0 && gateway->buses[route.bus].broadcast;
}

/* The last of the unit IDs from `first` on that lead to consecutive addresses of one bus. */
static unsigned end_of_run(const struct gateway_config *gateway, unsigned first)
{
    const struct route *routes = gateway->units;
    unsigned last = first;
    while (last + 1 < UNIT_COUNT && !is_broadcast(gateway, routes[first]) &&
           routes[last + 1].bus == routes[first].bus &&
           routes[last + 1].address == routes[last].address + 1)
        last++;
    return last;
}

static void print_unit_map(const struct gateway_config *gateway, FILE *out)
{
    fputs("\nUnit map\n", out);
    for (unsigned id = 0; id < UNIT_COUNT; id++) {
        struct route route = gateway->units[id];
        if ((int)id == gateway->status_unit)
            fprintf(out, "  unit %-7u -> the gateway's own status\n", id);
        if (bit_get(gateway->virtual_units.bits, id))
            fprintf(out, "  unit %-7u -> a virtual unit\n", id);
        if (route.bus == NONE)
            continue;
        unsigned last = end_of_run(gateway, id);
        fprintf(out, "  unit %-7s -> bus %s, address %s%s\n", phrase_range(id, last).text,
                gateway->buses[route.bus].name,
                phrase_range(route.address, gateway->units[last].address).text,
                is_broadcast(gateway, route) ? " (broadcast)" : "");
        id = last;
    }
    for (size_t i = 0; i < gateway->listener_count; i++) {
        const struct listener_config *listener = &gateway->listeners[i];
        if (listener->bus != NONE)
            fprintf(out, "  on listener %s, each unit ID -> that address on bus %s\n",
                    listener->name, gateway->buses[listener->bus].name);
    }
}

static struct phrase rounded_up(time_us duration_us)
{
    return phrase_duration((duration_us + MILLISECONDS - 1) / MILLISECONDS * MILLISECONDS);
}

static void print_wait(const struct bus_config *bus, const struct device_config *slowest, FILE *out)
{
    bool found = false;
    if (bus->listens) {
        fprintf(out, "  bus %s: none, as it listens\n", bus->name);
        return;
    }
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        const struct device_config *device = bus->devices[address];
        if (device &&
            (!found || config_all_tries_us(bus, device) > config_all_tries_us(bus, slowest))) {
            slowest = device;
            found = true;
        }
    }
    time_us reply_us = config_longest_frame_us(bus, slowest);
    fprintf(out, "  bus %s: %s = max_wait %s + %u x (timeout %s + %s of sending and pauses",
            bus->name, rounded_up(bus->max_wait_us + config_all_tries_us(bus, slowest)).text,
            phrase_duration(bus->max_wait_us).text, 1 + slowest->retries,
            phrase_duration(slowest->timeout_us).text,
            rounded_up(config_try_overhead_us(bus, slowest)).text);
    if (reply_us)
        fprintf(out, " + reply %s", rounded_up(reply_us).text);
    fputs(")\n", out);
}

static bool learns_a_timeout(const struct gateway_config *gateway)
{
    for (const struct bus_config *bus = gateway->buses; bus < gateway->buses + gateway->bus_count;
         bus++)
        for (unsigned address = 0; address < UNIT_COUNT && !bus->listens; address++)
            if (bus->devices[address] && bus->devices[address]->timeout_kind == TIMEOUT_LEARNT)
                return true;
    return false;
}

static void print_waits(const struct draft *draft, bool is_short, FILE *out)
{
    if (draft->bus_count == 0)
        return;
    fputs("\nLongest wait for an answer, with the slowest device and the longest frames\n", out);
    for (size_t i = 0; i < draft->bus_count; i++)
        print_wait(&draft->settings.gateway.buses[i], &draft->buses[i]->device, out);
    if (learns_a_timeout(&draft->settings.gateway))
        fprintf(
            out,
            "  A learnt timeout counts as %s. A slow device gets more, but within that total.\n",
            phrase_duration(TIMEOUT_LEAST_US).text);
    if (is_short)
        return;
    fputs(
        "  A probe that times out uses up a try, and a late reply can add one. A split read\n"
        "  (max_read, iso1745) takes its tries for each part. On a busy line, each further frame\n"
        "  of a request (a retry, a probe, a part) may wait up to max_wait for its turn.\n",
        out);
}

static bool print_keys(const struct settings *settings, unsigned id, bool is_short, FILE *out)
{
    const struct draft *draft = (const struct draft *)settings;
    const struct unit_draft *unit = draft->units[id];
    struct route route = settings->gateway.units[id];
    if (unit && unit_is_virtual(unit))
        print_virtual_unit(unit, id, out);
    else if (route.bus != NONE && settings->gateway.buses[route.bus].devices[route.address])
        print_unit(draft, id, is_short, out);
    else
        return false;
    if (unit)
        values_print(draft, id, out);
    return true;
}

bool settings_print_unit(const struct settings *settings, unsigned id, bool is_short, FILE *out)
{
    bool is_known = print_keys(settings, id, is_short, out);
    values_print_map(settings, id, is_short, out);
    return is_known;
}

static void print_all(const struct settings *settings, bool is_short, FILE *out)
{
    const struct draft *draft = (const struct draft *)settings;
    print_sections(draft, is_short, out);
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        if (draft->units[id])
            print_keys(settings, id, is_short, out);
    print_unit_map(&settings->gateway, out);
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        values_print_map(settings, id, is_short, out);
    sharing_print_stops(draft, out);
    print_waits(draft, is_short, out);
}

void settings_print(const struct settings *settings, FILE *out)
{
    print_all(settings, false, out);
}

void settings_print_short(const struct settings *settings, FILE *out)
{
    print_all(settings, true, out);
}
