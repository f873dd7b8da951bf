#include "tests/simulation/world.h"

#include <stdlib.h>
#include <string.h>

#define MS MILLISECONDS

const struct bus_config *port_config(const struct plan *plan, const struct port *port)
{
    return &plan->buses[port->index];
}

const struct device_config *slave_config(const struct plan *plan, const struct slave *slave)
{
    return &plan->devices[slave->port->index][slave->index];
}

const struct cache_range *slave_ranges(const struct plan *plan, const struct slave *slave)
{
    return plan->ranges[slave->port->index][slave->index];
}

size_t plan_bus_index(const struct world *world, const struct plan *plan, size_t port_index)
{
    return (port_index + plan->rotation) % world->port_count;
}

static const struct span merge_spans[] = {
    {TABLE_COIL, 0, 300}, {TABLE_HOLDING, 2, 140}, {TABLE_INPUT, 0, 30}};

static size_t draw_ranges(struct random *random, struct cache_range *ranges)
{
    static const struct span spans[RANGES_MAX] = {{TABLE_COIL, 0, 400},
                                                  {TABLE_HOLDING, 0, 24},
                                                  {TABLE_HOLDING, 24, 150},
                                                  {TABLE_INPUT, 4, 170}};
    size_t count = 0;
    for (size_t i = 0; i < RANGES_MAX; i++) {
        if (chance(random, 25))
            continue;
        ranges[count].span = spans[i];
        ranges[count].age_us = ONE_OF(random, 20, 200, 500, 1000, 5000) * MS;
        ranges[count++].keep = chance(random, 30);
    }
    return count;
}

/* The timeout always leaves a healthy device the time to answer. */
static void draw_device(struct random *random, const struct slave *slave,
                        struct device_config *config, struct cache_range *ranges)
{
    config->timeout_us =
        ONE_OF(random, 120, 200, 500, 1000) * MS + characters_us(&slave->port->wire, 48);
    config->uart = slave->uart;
    config->gap_us = ONE_OF(random, 0, 0, 0, 1, 10, 40) * MS;
    if (slave->port->takes_several && chance(random, 80))
        config->gap_us = 0;
    config->interval_us = ONE_OF(random, 0, 0, 0, 0, 20, 200) * MS;
    config->max_silence_us = ONE_OF(random, 0, 0, 100, 2000) * MS;
    config->late_window_us = slave->has_late_window ? slave->late_window_us : 0;
    config->settle_us = ONE_OF(random, 0, 100, 500) * MS;
    config->retries = ONE_OF(random, 0, 1, 1, 1, 3);

    config->timeout_kind =
        ONE_OF(random, TIMEOUT_FIXED, TIMEOUT_FIXED, TIMEOUT_AUTO, TIMEOUT_LEARNT, TIMEOUT_LEARNT);
    if (config->timeout_kind == TIMEOUT_LEARNT)
        config->timeout_us = TIMEOUT_LEAST_US;
    config->merges = merge_spans;
    config->merge_count = !slave->is_broadcast && chance(random, 35) ? COUNT_OF(merge_spans) : 0;
    config->share_reads = chance(random, 85);
    config->resync = chance(random, 80) ? RESYNC_PROBE : RESYNC_WAIT;
    config->probe = ONE_OF(random, PROBE_AUTO, PROBE_AUTO, PROBE_AUTO, PROBE_LOOPBACK, PROBE_READ);
    config->probe_span = (struct span){TABLE_HOLDING, PROBE_REGISTER, 1};
    config->length_rules[0] = (struct length_rule){VENDOR_FUNCTION, 2, 1};
    config->length_rule_count = slave->has_length_rule;
    config->cache_count =
        !slave->is_broadcast && chance(random, 45) ? draw_ranges(random, ranges) : 0;
}

static void draw_bus(struct random *random, const struct port *port, struct bus_config *config)
{
    config->name[0] = (char)('0' + port->index);
    config->wire = port->wire;
    config->max_wait_us = ONE_OF(random, 400, 2000, 2000, 10000) * MS;
    config->connect_delay_us = ONE_OF(random, 0, 0, 0, port->idle_timeout_us ? 100 : 1500) * MS;
    config->in_flight = port->takes_several ? ONE_OF(random, 1, 2, 4, 8, FLYING_MAX) : 1;
    config->idle_timeout_us = port->idle_timeout_us;
    config->pause_after_timeout_us = ONE_OF(random, 0, 0, 0, 300) * MS;
    config->broadcast_pause_us = ONE_OF(random, 100, 200) * MS;
    config->broadcast = port->has_broadcast;
}

static void draw_rights(struct world *world, struct rights *rights)
{
    struct random *random = &world->random;
    rights->matched = chance(random, 97);
    rights->read_only = chance(random, 10);
    rights->writable = (struct span){TABLE_HOLDING, 2, chance(random, 15) ? 20 : 0};
    rights->barred = chance(random, 15) ? &world->ports[0].slaves[0] : NULL;
    rights->priority = between(random, PRIORITY_HIGH, PRIORITY_LOW);
}

/* Draws each part of the plan anew with that chance. */
static void redraw(struct world *world, struct plan *plan, unsigned percent)
{
    struct random *random = &world->random;
    for (size_t i = 0; i < world->port_count; i++) {
        const struct port *port = &world->ports[i];
        if (chance(random, percent))
            draw_bus(random, port, &plan->buses[i]);
        for (size_t j = 0; j < port->slave_count + port->has_broadcast; j++) {
            if (chance(random, percent))
                draw_device(random, &port->slaves[j], &plan->devices[i][j], plan->ranges[i][j]);
            if (chance(random, percent)) /* on its own, so that a cache outlives the change */
                plan->devices[i][j].max_read = ONE_OF(random, 125, 125, 125, 32, 9, 4);
            if (world->unprobeable) {
                plan->devices[i][j].resync = RESYNC_PROBE;
                plan->devices[i][j].probe = PROBE_LOOPBACK;
                plan->devices[i][j].cache_count = 0;
            }
            habits_configure(&port->slaves[j].habits, port->slaves[j].address,
                             &plan->devices[i][j]);
        }
        /* A new bus would have to notice an echo all over again. */
        bool moves = port->echoes == port->wire.echo && chance(random, 10);
        plan->port_paths[i][0] = (char)((moves ? 'A' : 'a') + i);
    }
    plan->rotation = between(random, 0, PORTS_MAX);
    plan->has_rules = chance(random, 60);
    plan->rights[0] = (struct rights){.matched = true};
    for (size_t i = 1; i < world->client_count; i++)
        if (chance(random, percent))
            draw_rights(world, &plan->rights[i]);
}

void plan_draw(struct world *world)
{
    struct random *random = &world->random;
    world->port_count = world->unprobeable ? 1 : ONE_OF(random, 1, 1, 2, PORTS_MAX);
    for (size_t i = 0; i < world->port_count; i++)
        port_draw(world, &world->ports[i], i);
    world->client_count = between(random, 2, world->unprobeable ? 3 : CLIENTS_MAX);
    for (size_t i = 0; i < world->client_count; i++)
        client_draw(world, &world->clients[i], i);

    redraw(world, &world->plans[0], 100);
    world->plans[1] = world->plans[0];
    redraw(world, &world->plans[1], 50);
    world->reload_spacing_us = ONE_OF(random, 0, 0, 10, 60) * SECONDS;
}

static void install_bus(const struct world *world, struct installation *installation,
                        const struct port *port)
{
    struct plan *plan = &installation->plan;
    size_t index = plan_bus_index(world, plan, port->index);
    struct bus_config *bus = &installation->buses[index];
    *bus = plan->buses[port->index];
    bus->port = plan->port_paths[port->index];
    for (size_t i = 0; i < port->slave_count + port->has_broadcast; i++) {
        const struct slave *slave = &port->slaves[i];
        plan->devices[port->index][i].cache = slave_ranges(plan, slave);
        bus->devices[slave->address] = slave_config(plan, slave);
        struct route route = {(int)index, slave->address};
        installation->config.units[slave->unit] = route;
        installation->config.units[slave->unit + ALIAS_OFFSET] = route;
    }
}

static void bar_unit(struct unit_set *units, unsigned unit)
{
    units->bits[unit / 8] &= ~(1U << unit % 8);
}

static void install_client(struct installation *installation, const struct client *client)
{
    const struct rights *rights = &installation->plan.rights[client->index];
    installation->listeners[client->index] = client->listener;
    installation->listener_names[client->index] = installation->listeners[client->index].name;
    if (!installation->plan.has_rules || !rights->matched)
        return;
    struct client_rule *rule = &installation->rules[installation->config.client_count++];
    *rule = (struct client_rule){
        .name = "rule",
        .listeners = &installation->listener_names[client->index],
        .listener_count = 1,
        .units = client->listener.units,
        .read_only = rights->read_only,
        .writable = &rights->writable,
        .writable_count = rights->writable.count > 0,
        .priority = rights->priority,
    };
    if (rights->barred) {
        bar_unit(&rule->units, rights->barred->unit);
        bar_unit(&rule->units, rights->barred->unit + ALIAS_OFFSET);
    }
}

struct installation *plan_install(const struct world *world, const struct plan *plan)
{
    struct installation *installation = malloc(sizeof *installation);
    if (!installation)
        abort();
    installation->plan = *plan;
    installation->config = (struct gateway_config){
        .buses = installation->buses,
        .bus_count = world->port_count,
        .listeners = installation->listeners,
        .listener_count = world->client_count,
        .clients = installation->rules,
        .status_unit = NONE,
        .version = "simulated",
    };
    for (size_t unit = 0; unit < UNIT_COUNT; unit++)
        installation->config.units[unit].bus = NONE;
    for (size_t i = 0; i < world->port_count; i++)
        install_bus(world, installation, &world->ports[i]);
    for (size_t i = 0; i < world->client_count; i++)
        install_client(installation, &world->clients[i]);
    return installation;
}
