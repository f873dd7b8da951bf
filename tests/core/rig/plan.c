#include "tests/core/rig/rig.h"

#include <stdlib.h>
#include <string.h>

static const struct wire_config serial = {FRAMING_RTU, MEDIUM_SERIAL, 19200, 11, 0, false};

void plan_init(struct plan *plan)
{
    const struct device_config device = {.timeout_us = TIMEOUT_US,
                                         .late_window_us = 10 * SECONDS,
                                         .retries = 1,
                                         .max_read = 125,
                                         .share_reads = true};
    plan->config = (struct gateway_config){
        .bus_count = RIG_BUSES, .listener_count = WHO_COUNT, .status_unit = NONE, .version = "1.2"};
    plan->buses[DRIVES] = (struct bus_config){.name = "drives", .port = "first"};
    plan->buses[METERS] = (struct bus_config){.name = "meters", .port = "second"};
    for (size_t bus = 0; bus < RIG_BUSES; bus++) {
        plan->buses[bus].wire = serial;
        plan->buses[bus].max_wait_us = 2 * SECONDS;
        plan->buses[bus].broadcast_pause_us = 150 * MS;
        for (unsigned address = 0; address < UNIT_COUNT; address++)
            plan->devices[bus][address] = device;
    }
    for (unsigned unit = 0; unit < UNIT_COUNT; unit++) {
        plan->config.units[unit].bus = NONE;
        if (unit >= 1 && unit <= 31)
            map_unit(unit, DRIVES, unit);
        if (unit >= 111 && unit <= 119)
            map_unit(unit, METERS, unit - 100);
    }
    for (int who = 0; who < WHO_COUNT; who++) {
        plan->listeners[who] = (struct listener_config){.name = {'A' + who},
                                                        .wire = serial,
                                                        .bus = NONE,
                                                        .default_unit = NONE,
                                                        .reply_deadline_us = 1 * SECONDS};
        memset(&plan->listeners[who].units, 0xFF, sizeof(struct unit_set));
    }
}

struct plan *plan_copy(const struct plan *plan)
{
    struct plan *copy = malloc(sizeof *copy);
    if (!copy)
        test_fail("out of memory");
    *copy = *plan;
    copy->config.buses = copy->buses;
    copy->config.listeners = copy->listeners;
    copy->config.clients = copy->clients;
    copy->devices[DRIVES][1].cache = copy->cache;
    for (size_t bus = 0; bus < RIG_BUSES; bus++)
        for (unsigned address = 0; address < UNIT_COUNT; address++)
            if (copy->in_use[bus][address])
                copy->buses[bus].devices[address] = &copy->devices[bus][address];
    return copy;
}

struct bus_config *bus_plan(void)
{
    return &rig.plan.buses[rig.bus];
}

struct device_config *device_plan(uint8_t address)
{
    return &rig.plan.devices[rig.bus][address];
}

void map_unit(uint8_t unit, int bus, uint8_t address)
{
    rig.plan.config.units[unit] = (struct route){bus, address};
    if (bus != NONE)
        rig.plan.in_use[bus][address] = true;
}

void use_network(enum framing_kind framing, enum medium medium)
{
    bus_plan()->wire = (struct wire_config){.framing = framing, .medium = medium};
}

void allow_broadcast(void)
{
    bus_plan()->broadcast = true;
    map_unit(0, (int)rig.bus, 0);
}

void add_cache(struct cache_range range)
{
    rig.plan.cache[rig.plan.devices[DRIVES][1].cache_count++] = range;
}

struct client_rule *add_client(void)
{
    struct client_rule *rule = &rig.plan.clients[rig.plan.config.client_count++];
    *rule = (struct client_rule){.name = "rule", .priority = PRIORITY_NORMAL};
    memset(&rule->units, 0xFF, sizeof rule->units);
    return rule;
}

void give_priority(enum who who, enum priority priority)
{
    static const char *const names[WHO_COUNT] = {"A", "B", "C", "D"};
    while (rig.plan.config.client_count < WHO_COUNT) {
        const char *const *name = &names[rig.plan.config.client_count];
        struct client_rule *rule = add_client();
        rule->listeners = name;
        rule->listener_count = 1;
    }
    rig.plan.clients[who].priority = priority;
}

struct model *add_model(uint8_t address)
{
    struct model *model = &rig.models.at[address];
    model->present = true;
    model->delay_us = RESPONSE_US;
    return model;
}
